"""The rating stage: HMM states, each input's contribution, and each month's parameters."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models import migration
from credit_dagster.models.default_forecast import MODELS
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.merton import solve_merton
from credit_dagster.models.rating_inputs import DRIVERS, INPUTS, LEAST_RATED_REVENUE_MM
from credit_dagster.models.rating_states import (
    LIVE,
    NOTCHES,
    FilteredMonth,
    FilterState,
    Observations,
    RatingModel,
    WalkForward,
    implied_states,
    within_band,
)
from credit_dagster.models.scale import DEFAULT, RATINGS, STATES
from credit_dagster.stages.daily import default_risk

OBSERVED_TABLES = (
    "intermediate.issuer_days",
    "intermediate.equity_stats",
    "marts.kmv",
    "staging.macro",
    "staging.issuers",
)
MIGRATION_TABLES = ("intermediate.agency_ratings", "staging.migration", "staging.issuers")
"""What the history of agency ratings is read from."""
_FROM_ISSUER_DAYS = (
    *("equity_value_mm", "short_debt_mm", "long_debt_mm", "assets_mm", "ebit_mm", "average_ebit_mm"),
    *("interest_mm", "revenue_mm", "cds_spread_bp", "last_spread_bp", "agency_state", "standing_mean"),
    *("best_state", "worst_state", "in_default", "is_unlisted", "price_weight"),
)
_NOT_FOR_FINANCIALS = (
    "distance_to_default",
    "short_debt_mm",
    "long_debt_mm",
    "ebit_mm",
    "average_ebit_mm",
    "interest_mm",
)
"""The index was fitted on other firms, for which these mean something else."""
_IS_THE_SPREAD = np.array(INPUTS) == "cds_spread"
_FROM_STATS = ("long_vol", "beta", "return_12m", "return_36m", "dividend_yield", "dollar_volume_mm")


def observations(batch: Batch, days: Array) -> Observations:
    """What the rating model reads. Financials and issuers in default are not trained on."""
    known = batch.panel("marts.kmv", ["distance_to_default"], days)
    known |= batch.panel("intermediate.equity_stats", _FROM_STATS, days)
    known |= batch.panel("intermediate.issuer_days", _FROM_ISSUER_DAYS, days)
    if (known["price_weight"] > 0).any():
        known |= _last_market_figures(batch, days, known)
    is_financial = batch.issuers["is_financial"].astype(bool)
    for name in _NOT_FOR_FINANCIALS:
        known[name][:, is_financial] = np.nan
    trainable = (known["in_default"] == 0) & ~is_financial
    labels = np.where(trainable, known["agency_state"], np.nan)
    return Observations(
        days, known, batch.macro(days), batch.issuers["is_utility"].astype(float), is_financial, labels
    )


def _last_market_figures(batch: Batch, days: Array, known: Panel) -> Panel:
    """With the market cap and distance to default that a firm's last price would give, if it is no longer listed."""
    last = default_risk.observations(batch, days)
    default_point = known["short_debt_mm"] + batch.settings.kmv.long_term_weight * known["long_debt_mm"]
    solved = solve_merton(last["equity_value_mm"], last["equity_vol"], default_point, last["risk_free_rate"])
    distance = np.where(known["price_weight"] > 0, solved.distance_to_default, known["distance_to_default"])
    return {"equity_value_mm": last["equity_value_mm"], "distance_to_default": distance}


def rating_history(batch: Batch) -> migration.History:
    """The agencies' record for the issuers covered, up to the batch's end."""
    actions = batch.warehouse.frame(
        "SELECT ticker, known_on, CASE WHEN in_default THEN 21 ELSE agency_state END::DOUBLE AS state "
        "FROM intermediate.agency_ratings JOIN staging.issuers USING (ticker) WHERE known_on <= $last ORDER BY ALL",
        last=batch.end,
    )
    uploaded = []
    for since, cells in batch.warehouse.frame("FROM staging.migration").groupby("known_on"):
        matrix = cells.pivot(index="from_state", columns="to_state", values="probability")
        matrix = matrix.reindex(matrix.columns)
        matrix.loc[DEFAULT] = 1.0 * (matrix.columns == DEFAULT)
        generator = migration.generator_from_matrix(matrix.columns.to_numpy(), matrix.to_numpy())
        uploaded.append((np.datetime64(since, "D"), generator))
    return migration.History(
        pd.factorize(actions["ticker"])[0],
        actions["known_on"].to_numpy("datetime64[D]"),
        actions["state"].to_numpy(float),
        uploaded,
    )


def stored_generators(batch: Batch) -> tuple[Array, Array] | None:
    """The agencies' and the filter's generators in the batch's last month; None before the first."""
    rates = batch.warehouse.frame(
        "FROM marts.rating_transitions "
        "WHERE date = (SELECT max(date) FROM marts.rating_transitions WHERE date <= $last) "
        "ORDER BY from_state, to_state",
        last=batch.end,
    )
    if rates.empty:
        return None
    agency, filtering = (
        rates[name].to_numpy().reshape(STATES, STATES) for name in ("agency_rate", "filter_rate")
    )
    return agency, filtering


def cycle_curve(batch: Batch) -> Array:
    """Each state's chance of default within one to five years, as it stood in the batch's last month."""
    month_start = trading_days.between(batch.end.replace(day=1), batch.end)[0]
    generators = stored_generators(batch)
    return migration.anchored_curve(rating_history(batch).prior(month_start), generators and generators[0])


def credit_states(batch: Batch) -> Tables:
    config, kept = batch.settings.ratings, batch.restore_fit()
    days = (
        batch.days if kept else batch.with_month_ends(max(config.training_months, config.baum_welch_months))
    )
    seen, history = observations(batch, days), len(days) - len(batch.days)
    saved = batch.restore()
    state = FilterState(**saved) if saved else FilterState.empty(len(batch.tickers))
    walk = WalkForward(seen, trading_days.month_ends(), rating_history(batch), config)
    states: Panel = {}
    drivers: Panel = {}
    models = {}
    for month in walk.months(history, state, RatingModel.from_arrays(kept, config.ridge) if kept else None):
        rows = slice(month.rows.start - history, month.rows.stop - history)
        for panels, columns in (
            (states, _states(month, seen, config.band_notches)),
            (drivers, _drivers(month)),
        ):
            for name, value in columns.items():
                panels.setdefault(name, np.empty((len(batch.days), len(batch.tickers))))[rows] = value
        models[batch.first_day_of(rows).item()] = month.model
        batch.save(days[month.rows.stop - 1], vars(state))
    batch.save_fit(month.model.as_arrays())
    states["outside_training"][:, batch.issuers["is_financial"].astype(bool)] = True
    present = seen.known["present"][history:] & np.isfinite(states["model"])
    has_unlisted = not batch.issuers["listed"].all()
    return {
        "marts.credit_states": batch.rows(
            present, {"rating": RATINGS, "model": MODELS}, rating=states["state"] - 1, **states
        ),
        "marts.rating_drivers": batch.rows(present & np.isfinite(drivers["rating_index"]), **drivers),
        "marts.rating_parameters": pd.DataFrame(
            [row for item in models.items() for row in _parameters(*item, has_unlisted)]
        ),
        "marts.rating_transitions": pa.concat_tables(_transitions(*item) for item in models.items()),
    }


def _states(month: FilteredMonth, seen: Observations, band: int) -> dict[str, Any]:
    known = {name: panel[month.rows] for name, panel in seen.known.items()}
    best = np.nan_to_num(known["best_state"] - band, nan=1).clip(1, LIVE)
    worst = np.nan_to_num(known["worst_state"] + band, nan=LIVE).clip(1, LIVE)
    in_default = known["in_default"] == 1
    is_unlisted, is_read = known["is_unlisted"] == 1, np.isfinite(month.blind_state)
    # An unlisted firm of which nothing else is known has the agencies' rating, or their last.
    agencies = np.floor(np.fmax(known["agency_state"], known["standing_mean"]) + 0.5).clip(1, LIVE)
    has_only_that = is_unlisted & ~is_read & (np.isfinite(agencies) | in_default)
    distribution = month.distribution.copy()
    distribution[has_only_that] = agencies[has_only_that, None] == NOTCHES
    banded = within_band(distribution, best, worst, in_default)
    chances = (banded @ month.model.default_curve).clip(0, 1)
    # The default model reads no other issuer, and so neither does its spread curve.
    is_quoted = np.isfinite(known["cds_spread_bp"])
    curve_ratings = np.where(is_quoted & (not month.model.is_default), known["agency_state"], np.nan)
    implied, built_in = implied_states(
        known["last_spread_bp"], curve_ratings, seen.macro["index_spread_bp"][month.rows]
    )
    return {
        "state": np.where(
            in_default, DEFAULT, np.where(is_read, month.blind_state, agencies).clip(best, worst)
        ),
        "model": np.select([is_read & ~is_unlisted, is_read, has_only_that], range(len(MODELS)), np.nan),
        "expected_state": (banded @ NOTCHES).clip(1, DEFAULT),
        "blind_state": month.blind_state,
        "blind_expected_state": month.distribution @ NOTCHES,
        "index_without_cds": month.model.index.index(np.where(_IS_THE_SPREAD, np.nan, month.inputs)),
        "agency_state": known["agency_state"],
        "implied_state": np.where(is_quoted, implied, np.nan),
        "last_implied_state": implied,
        "input_count": month.reading.input_count,
        "uses_defaults": month.model.is_default,
        "uses_built_in_curve": built_in & is_quoted,
        "outside_training": month.reading.is_outside_training
        | (is_unlisted & (known["revenue_mm"] < LEAST_RATED_REVENUE_MM)),
    } | dict(zip(CURVE_COLUMNS, np.moveaxis(chances, -1, 0), strict=True))


def _drivers(month: FilteredMonth) -> Panel:
    reading, own = month.reading, len(DRIVERS) - 1
    parts = [
        *np.moveaxis(reading.contributions[..., :own], -1, 0),
        reading.contributions[..., own:].sum(axis=-1),
    ]
    named = dict(zip(DRIVERS, parts, strict=True)) | {
        "baseline": reading.baseline,
        "index_variance": reading.variance,
    }
    return {name: values.round(6) for name, values in (named | {"rating_index": reading.index}).items()}


def _parameters(day: Any, model: RatingModel, has_unlisted: bool) -> list[dict[str, Any]]:
    return [
        {
            "date": day,
            "regression": name,
            "input": INPUTS[i],
            "coefficient": fit.coefficients[i],
            "input_mean": fit.means[i],
            "input_scale": fit.scales[i],
            "baseline": fit.baseline,
            "residual_sd": np.sqrt(fit.variance),
            "training_rows": fit.rows,
            "uses_defaults": model.is_default,
        }
        for name, fit in model.index.main_regressions(has_unlisted).items()
        for i in np.flatnonzero(fit.used)
    ]


def _transitions(day: Any, model: RatingModel) -> pa.Table:
    origin, target = np.divmod(np.arange(STATES**2), STATES)
    return pa.table(
        {
            "date": [day] * STATES**2,
            "from_state": origin + 1,
            "to_state": target + 1,
            "agency_rate": model.agency_generator.ravel(),
            "filter_rate": model.filter_generator.ravel(),
        }
    )


STAGES = (
    Stage(
        (
            "marts.credit_states",
            "marts.rating_drivers",
            "marts.rating_parameters",
            "marts.rating_transitions",
        ),
        (*OBSERVED_TABLES, *MIGRATION_TABLES),
        credit_states,
        ("ratings", "kmv.long_term_weight"),
        whole_months=True,
        monthly_outputs=("marts.rating_parameters", "marts.rating_transitions"),
        version=5,
        group="ratings",
    ),
)
