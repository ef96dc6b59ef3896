"""The downgrade probability, fitted each month on the outcomes that were known by then."""

from functools import cache

import numpy as np

from credit_dagster import trading_days
from credit_dagster.arrays import TRADING_DAYS, Array, month_slices
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models.downgrade import (
    HORIZON_DAYS,
    downgrade_probability,
    fit_downgrades,
    shipped_coefficients,
    warning_inputs,
)
from credit_dagster.models.scale import FIRST_CCC
from credit_dagster.stages.daily.ratings import MIGRATION_TABLES, rating_history

TRAINING_MONTHS = 120
_FROM_ISSUER_DAYS = (
    *("agency_mean", "standing_mean", "standing_count", "agency_watch", "agency_momentum", "in_default"),
    *("cds_spread_bp", "last_spread_bp", "ebit_mm", "average_ebit_mm", "assets_mm"),
)
_FROM_STATS = ("return_12m", "short_vol", "equity_vol", "long_vol")


def downgrades_after(batch: Batch, month_ends: Array) -> Array:
    """Whether the agencies' mean fell a notch within a year of each month end, so far as the batch knows."""
    return batch.panel(
        f"""(
            SELECT c.date, now.ticker, true AS fell
            FROM staging.calendar c
            JOIN (
                SELECT *, lead(known_on, 1, DATE '9999-01-01') OVER (PARTITION BY ticker ORDER BY known_on) AS until
                FROM intermediate.agency_ratings
            ) now ON c.date >= now.known_on AND c.date < now.until
            SEMI JOIN intermediate.agency_ratings later ON later.ticker = now.ticker
                AND later.known_on BETWEEN c.date + 1 AND least(c.date + {HORIZON_DAYS}, $last)
                AND later.agency_mean >= now.agency_mean + 1 - 1e-9
            WHERE c.is_month_end
        )""",
        ["fell"],
        month_ends,
    )["present"]


def observed_inputs(batch: Batch, days: Array, with_withdrawn: bool = False) -> tuple[Array, Array]:
    """The model's inputs, and which issuer-days are rated and not in default.

    `with_withdrawn` counts as rated those whose last ratings were CCC+ or worse, and were withdrawn.
    """
    known = batch.panel("intermediate.issuer_days", _FROM_ISSUER_DAYS, days)
    known |= batch.panel("intermediate.equity_stats", _FROM_STATS, days)
    at = np.searchsorted(trading_days.sessions(), days) - TRADING_DAYS
    earlier = batch.panel(
        "intermediate.issuer_days", ["last_spread_bp"], trading_days.sessions()[at[at >= 0]]
    )
    known["earlier_spread_bp"] = np.full(known["present"].shape, np.nan)
    known["earlier_spread_bp"][at >= 0] = earlier["last_spread_bp"]
    states = batch.panel("marts.credit_states", ["last_implied_state"], days)
    is_rated = np.isfinite(known["agency_mean"]) | (with_withdrawn & (known["standing_mean"] >= FIRST_CCC))
    return warning_inputs(known | states), is_rated & (known["in_default"] == 0) & states["present"]


def _monthly_fits(batch: Batch) -> list[dict[str, Array]]:
    """For each month of the batch, its `coefficients` (empty if there are none) and `uses_defaults`."""
    month_ends = np.intersect1d(batch.with_month_ends(TRAINING_MONTHS), trading_days.month_ends())
    inputs, usable = observed_inputs(batch, month_ends)
    fell, history = downgrades_after(batch, month_ends), rating_history(batch)
    least = batch.settings.warnings.least_downgrades

    @cache
    def fit(first: int, stop: int, prior: tuple[float, ...]) -> Array | None:
        rows = usable[first:stop]
        return fit_downgrades(
            inputs[first:stop][rows], fell[first:stop][rows], least, np.array(prior) if prior else None
        )

    fits = []
    for month in month_slices(batch.days):
        day = batch.days[month.start]
        settled_by = min(day - 1, history.covered_through(day))
        first = max(int(np.searchsorted(month_ends, day)) - TRAINING_MONTHS, 0)
        stop = int(np.searchsorted(month_ends + HORIZON_DAYS, settled_by, "right"))
        shipped = shipped_coefficients(day)
        prior = () if shipped is None else tuple(shipped)
        fitted = fit(first, max(stop, first), prior)
        coefficients = np.array(prior) if fitted is None else fitted
        fits.append({"coefficients": coefficients, "uses_defaults": np.array(fitted is None)})
    return fits


def early_warnings(batch: Batch) -> Tables:
    fits = [kept] if (kept := batch.restore_fit()) else _monthly_fits(batch)
    batch.save_fit(fits[-1])
    inputs, usable = observed_inputs(batch, batch.days, with_withdrawn=True)
    chances, uses_defaults = np.full(usable.shape, np.nan), np.zeros((len(batch.days), 1), dtype=bool)
    for month, fit in zip(month_slices(batch.days), fits, strict=True):
        uses_defaults[month] = fit["uses_defaults"]
        if len(fit["coefficients"]):
            chances[month] = downgrade_probability(inputs[month], fit["coefficients"])
    rows = batch.rows(
        usable & np.isfinite(chances), downgrade_probability=chances, uses_defaults=uses_defaults
    )
    return {"marts.early_warnings": rows}


STAGES = (
    Stage(
        ("marts.early_warnings",),
        (
            "marts.credit_states",
            "intermediate.issuer_days",
            "intermediate.equity_stats",
            "staging.calendar",
            *MIGRATION_TABLES,
        ),
        early_warnings,
        ("warnings.least_downgrades",),
        whole_months=True,
        version=4,
        group="ratings",
    ),
)
