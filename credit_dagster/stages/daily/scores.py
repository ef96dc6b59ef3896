"""The health score, the TOPSIS credit score and the signal."""

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array, month_slices
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models import health
from credit_dagster.models.topsis import credit_score
from credit_dagster.trading import signals

PCA_MONTHS = 36


def _health_weights(past_parts: Array) -> dict[str, Array]:
    fitted = health.pca_weights(past_parts.reshape(-1, len(health.PARTS)))
    equal = np.full(len(health.PARTS), 1 / len(health.PARTS))
    return {"weights": equal if fitted is None else fitted, "is_fitted": np.array(fitted is not None)}


def financial_health(batch: Batch) -> Tables:
    kept = batch.restore_fit()
    days = batch.days if kept else batch.with_month_ends(PCA_MONTHS)
    columns = [
        "ebit_mm",
        "interest_mm",
        "short_debt_mm + long_debt_mm",
        "assets_mm",
        "book_equity_mm",
        "equity_value_mm",
    ]
    known = batch.panel("intermediate.issuer_days", columns, days)
    parts = health.normalise(
        health.health_ratios(*(known[name] for name in columns)), batch.settings.health.tail
    )
    month_ends, own = np.flatnonzero(np.isin(days, trading_days.month_ends())), parts[-len(batch.days) :]
    scores, weights = np.empty(own.shape[:2]), []
    for month in month_slices(batch.days):
        past = month_ends[days[month_ends] < batch.days[month.start]][-PCA_MONTHS:]
        fit = kept or _health_weights(parts[past])
        scores[month] = health.health_score(own[month], fit["weights"])
        weights.append((batch.days[month.start].item(), *fit["weights"], bool(fit["is_fitted"])))
    batch.save_fit(fit)
    named = {f"{name}_score": own[..., i] for i, name in enumerate(health.PARTS)}
    return {
        "marts.financial_health": batch.rows(np.isfinite(scores), health_score=scores, **named),
        "marts.health_weights": pd.DataFrame(weights, columns=["date", *health.PARTS, "is_fitted"]),
    }


def credit_scores(batch: Batch) -> Tables:
    scores = credit_score(
        batch.panel("marts.financial_health", ["health_score"])["health_score"],
        batch.panel("marts.credit_states", ["expected_state"])["expected_state"],
        batch.settings.score.health_weight,
    )
    return {"marts.credit_scores": batch.rows(np.isfinite(scores), credit_score=scores)}


def daily_signals(batch: Batch) -> Tables:
    config, count = batch.settings.signal, len(batch.days)
    days = batch.with_history(config.z_days + config.history_days)
    scores = batch.panel("marts.credit_scores", ["credit_score"], days)["credit_score"]
    signal = signals.credit_vix_signal(scores, batch.macro(days)["vix"], config.z_days, config.score_weight)
    percentile = signals.own_percentile(signal, config.history_days)[-count:]
    held = batch.panel("marts.signals", ["position"], trading_days.before(batch.start, 1))["position"][0]
    views = signals.Views(np.nan_to_num(held), np.zeros(len(held)))
    position = np.array([views.update(today, config.lower, config.upper) for today in percentile])
    return {
        "marts.signals": batch.rows(
            np.isfinite(signal), signal=signal, percentile=percentile, position=position
        )
    }


STAGES = (
    Stage(
        ("marts.financial_health", "marts.health_weights"),
        ("intermediate.issuer_days",),
        financial_health,
        ("health",),
        whole_months=True,
        group="scores",
    ),
    Stage(
        ("marts.credit_scores",),
        ("marts.financial_health", "marts.credit_states"),
        credit_scores,
        ("score",),
        group="scores",
    ),
    Stage(
        ("marts.signals",),
        ("marts.credit_scores", "staging.macro"),
        daily_signals,
        ("signal",),
        group="trading",
    ),
)
