"""Diagnostics of the models, and their agreement with outside references, on month ends."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from credit_dagster.arrays import divide, log, shift
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models.downgrade import HORIZON_DAYS
from credit_dagster.models.rating_inputs import INPUTS
from credit_dagster.models.scale import letter_grade
from credit_dagster.stages.daily.early_warnings import downgrades_after
from credit_dagster.stages.summaries.validation import SAMPLE_TABLES, MonthEnds
from credit_dagster.validation import diagnostics, refits
from credit_dagster.warehouse.drsk import drsk_distances

Metric = tuple[str, str, float, int]
"""What is measured, of what, its value, and the count behind it."""
_VARIED = {
    "ridge": (0.1, 10),
    "half_life_months": (1 / 3, 3),
    "tempering": (0.5, 10),
    "training_months": (0.2,),
}


def model_checks(batch: Batch) -> Tables:
    ends = MonthEnds(batch)
    references, (warning_metrics, calibration) = _kmv_references(ends), _warnings(ends)
    metrics = [*_residuals(ends), *_rank_correlations(ends), *warning_metrics, *_sensitivity(ends)]
    for reference, rows in references.groupby("reference"):
        metrics.append(
            ("DD, median correlation over time", str(reference), rows["correlation"].median(), len(rows))
        )
    frame = pd.DataFrame(metrics, columns=["metric", "subject", "value", "row_count"])
    return {
        "marts.validation_metrics": frame.dropna(),
        "marts.kmv_validation": references,
        "marts.warning_calibration": calibration,
        "marts.parameter_diagnostics": _parameters(ends),
    }


def _residuals(ends: MonthEnds) -> Iterator[Metric]:
    index = np.where(ends.judged, ends.panel("marts.rating_drivers", "rating_index")["rating_index"], np.nan)
    residual = ends.states["agency_state"] - index
    for months in (1, 12):
        yield (
            "residual autocorrelation",
            f"{months}-month lag",
            *diagnostics.correlation(residual, shift(residual, months)),
        )
    for letter, name in ((3, "A and above"), (4, "BBB"), (5, "BB and below")):
        values = residual[np.isfinite(residual) & (letter_grade(np.round(index)).clip(3, 5) == letter)]
        yield "residual standard deviation", name, values.std() if len(values) else np.nan, len(values)
    for last in np.flatnonzero(np.isfinite(residual).any(axis=1))[-1:]:
        statistic, p_value = diagnostics.breusch_pagan(residual[last], index[last])
        for subject, value in (("statistic", statistic), ("p-value", p_value)):
            yield "Breusch-Pagan, last month end", subject, value, np.isfinite(residual[last]).sum()
    blind = np.where(ends.judged, ends.states["blind_state"], np.nan)
    days = ends.days[ends.judged.any(axis=1)].tolist()
    if days:
        changes, count = ends.batch.warehouse.row(
            "SELECT count(*) FILTER (moved), count(moved) FROM (SELECT blind_state != lag(blind_state) "
            "OVER (PARTITION BY ticker ORDER BY date) AS moved FROM marts.credit_states WHERE date BETWEEN $a AND $b)",
            a=days[0],
            b=days[-1],
        )
        yield (
            "changes per issuer-year",
            "blind_state",
            float(divide(252 * changes, count)),
            np.isfinite(blind).sum(),
        )


def _rank_correlations(ends: MonthEnds) -> Iterator[Metric]:
    quality = np.where(ends.judged, -ends.states["agency_state"], np.nan)
    for table, column in (
        ("marts.financial_health", "health_score"),
        ("marts.credit_scores", "credit_score"),
        ("marts.kmv", "distance_to_default"),
    ):
        values = ends.panel(table, column)[column]
        yield (
            "rank correlation with agency quality",
            column,
            *diagnostics.mean_rank_correlation(values, quality),
        )
    distance, shown = ends.seen.known["distance_to_default"], (ends.days >= ends.first_day)[:, None]
    tightness = np.where(shown, -ends.seen.known["cds_spread_bp"], np.nan)
    yield (
        "DD, rank correlation across issuers",
        "cds",
        *diagnostics.mean_rank_correlation(distance, tightness),
    )
    pairs = _drsk_pairs(ends.batch)
    if len(pairs):
        latest = pairs.groupby("ticker").last()
        yield (
            "DD, rank correlation across issuers",
            "drsk",
            *diagnostics.correlation(latest["ours"].to_numpy(), latest["theirs"].to_numpy(), True),
        )
    excess = ends.panel("marts.relative_value", "excess_spread", "cds_spread_bp", "fair_spread_bp")
    yield (
        "log correlation of fair and quoted spreads",
        "all",
        *diagnostics.correlation(
            np.where(shown, log(excess["fair_spread_bp"]), np.nan), log(excess["cds_spread_bp"])
        ),
    )


def _drsk_pairs(batch: Batch) -> pd.DataFrame:
    with batch.warehouse.using(drsk=drsk_distances(batch.warehouse, batch.end)):
        return batch.warehouse.frame(
            "SELECT k.ticker, d.distance_to_default AS theirs, k.distance_to_default AS ours "
            "FROM drsk d ASOF JOIN staging.calendar c ON d.date::DATE >= c.date "
            "JOIN marts.kmv k ON k.date = c.date AND k.ticker = d.ticker::VARCHAR ORDER BY 1, d.date"
        )


def _kmv_references(ends: MonthEnds) -> pd.DataFrame:
    distance, tightness = ends.seen.known["distance_to_default"], -log(ends.seen.known["cds_spread_bp"])
    rows = [
        (t, "cds", *diagnostics.correlation(distance[:, i], tightness[:, i]))
        for i, t in enumerate(ends.batch.tickers)
    ]
    for ticker, pairs in _drsk_pairs(ends.batch).groupby("ticker"):
        rows.append(
            (ticker, "drsk", *diagnostics.correlation(pairs["ours"].to_numpy(), pairs["theirs"].to_numpy()))
        )
    return pd.DataFrame(rows, columns=["ticker", "reference", "correlation", "row_count"]).dropna()


def _warnings(ends: MonthEnds) -> tuple[list[Metric], pd.DataFrame]:
    probability = ends.panel("marts.early_warnings", "downgrade_probability")["downgrade_probability"]
    year = ends.seen.known["return_12m"]
    settled = (
        ends.judged
        & (ends.days + HORIZON_DAYS <= ends.covered_through)[:, None]
        & np.isfinite(probability + year + ends.states["agency_state"])
    )
    fell = downgrades_after(ends.batch, ends.days)[settled]
    metrics = [("downgrade rate", "issuer-months", float(divide(fell.sum(), len(fell))), len(fell))]
    gap = ends.states["blind_state"] - ends.states["agency_state"]
    for name, score in (
        ("downgrade_probability", probability),
        ("12-month stock return", -year),
        ("model less agency", gap),
    ):
        metrics.append(("downgrade AUC", name, diagnostics.auc(score[settled], fell), len(fell)))
    return metrics, diagnostics.calibration(probability[settled], fell)


def _sensitivity(ends: MonthEnds) -> Iterator[Metric]:
    if not ends.judged.any():
        return
    config, variants = ends.batch.settings.ratings, {}
    for name, factors in _VARIED.items():
        for value in (type(getattr(config, name))(getattr(config, name) * factor) or 1 for factor in factors):
            variants[f"{name} = {value:g}"] = config.model_copy(update={name: value})
    variants = {"as set": config} | variants
    run = partial(refits.refitted_states, ends.inputs, refits.month_moments(ends.inputs, ends.labels))
    for name, states in zip(variants, ends.batch.workers.map(run, variants.values()), strict=True):
        error = np.abs(states - ends.states["agency_state"])[ends.judged]
        count = np.isfinite(error).sum()
        yield "MAD in notches with yearly refits", name, float(divide(np.nansum(error), count)), count


def _parameters(ends: MonthEnds) -> pd.DataFrame:
    """Coefficients in notches per standard deviation of the input."""
    batch, config, tables = ends.batch, ends.batch.settings.ratings, []
    days = ends.days[ends.judged.any(axis=1)].tolist() or [batch.start]
    fits = batch.warehouse.frame(
        "SELECT *, coefficient * input_scale AS effect FROM marts.rating_parameters "
        "WHERE NOT uses_defaults AND date BETWEEN $first AND $last ORDER BY date, regression, input",
        first=days[0],
        last=days[-1],
    )
    for regression, rows in fits.groupby("regression"):
        latest = rows[rows["date"] == rows["date"].max()].set_index("input")
        past = np.flatnonzero(ends.days < np.datetime64(latest["date"].iloc[0], "D"))[
            -config.training_months :
        ]
        bounds = diagnostics.coefficient_intervals(
            ends.inputs[past],
            ends.labels[past],
            np.isin(INPUTS, latest.index),
            config.half_life_months,
            config.ridge,
            batch.settings.validation.bootstrap_draws,
        )
        low, high = (pd.Series(bound, INPUTS)[latest.index] * latest["input_scale"] for bound in bounds)
        effects = rows.groupby("input")["effect"]
        agrees = (
            (np.sign(rows["effect"]) == rows["input"].map(np.sign(latest["effect"])))
            .groupby(rows["input"])
            .mean()
        )
        columns = {
            "effect": latest["effect"],
            "effect_low": low,
            "effect_high": high,
            "same_sign_share": agrees,
        }
        table = pd.DataFrame(columns | {"refit_mean": effects.mean(), "refit_sd": effects.std()}).loc[
            latest.index
        ]
        tables.append(table.rename_axis("input").reset_index().assign(regression=regression))
    return pd.concat(tables) if tables else pd.DataFrame()


STAGES = (
    Stage(
        (
            "marts.validation_metrics",
            "marts.kmv_validation",
            "marts.warning_calibration",
            "marts.parameter_diagnostics",
        ),
        (
            *SAMPLE_TABLES,
            *(
                "marts.rating_drivers",
                "marts.rating_parameters",
                "marts.relative_value",
                "marts.early_warnings",
            ),
            *("marts.financial_health", "marts.credit_scores", "staging.drsk"),
        ),
        model_checks,
        ("validation", "ratings"),
        kind="monthly_summary",
        version=2,
        group="validation",
    ),
)
