"""The health score, the TOPSIS credit score and the signal."""

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.arrays import Array, month_slices, shift
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models import health
from credit_dagster.models.topsis import credit_score
from credit_dagster.trading import signals

PCA_MONTHS, CHANGE_DAYS = 36, 21
_LINES = ("ebit_mm", "interest_mm", "short_debt_mm + long_debt_mm", "assets_mm", "book_equity_mm")
_LEAST_SIZE_MM = 0.01


def book_size(book_equity_mm: Array) -> Array:
    return book_equity_mm.clip(_LEAST_SIZE_MM)


def health_inputs(batch: Batch, days: Array) -> Panel:
    """The arguments of `health_ratios`. A financial firm has none, since its ratios mean something else.

    An unlisted firm's size is its book equity, and for a time no more than its last market cap.
    """
    known = batch.panel("intermediate.issuer_days", (*_LINES, "equity_value_mm"), days)
    if not batch.issuers["listed"].all():
        rows = "(FROM intermediate.issuer_days WHERE is_unlisted)"
        unlisted, book = (
            batch.panel(rows, ["last_equity_value_mm", "price_weight"], days),
            book_size(known["book_equity_mm"]),
        )
        discount = np.nan_to_num(
            (unlisted["last_equity_value_mm"] / book).clip(max=1) ** unlisted["price_weight"], nan=1
        )
        known["equity_value_mm"] = np.where(unlisted["present"], book * discount, known["equity_value_mm"])
    is_financial = batch.issuers["is_financial"].astype(bool)
    return {name: np.where(is_financial, np.nan, known[name]) for name in (*_LINES, "equity_value_mm")}


def stored_weights(batch: Batch, days: Array) -> Array:
    """The health score's weights on each day."""
    rows = batch.warehouse.frame(
        "FROM marts.health_weights WHERE date <= $last ORDER BY date", last=batch.end
    )
    months = np.searchsorted(rows["date"].to_numpy("datetime64[D]"), days, "right") - 1
    return rows[list(health.PARTS)].to_numpy()[months]


def _health_weights(past_parts: Array) -> dict[str, Array]:
    fitted = health.pca_weights(past_parts.reshape(-1, len(health.PARTS)))
    equal = np.full(len(health.PARTS), 1 / len(health.PARTS))
    return {"weights": equal if fitted is None else fitted, "is_fitted": np.array(fitted is not None)}


def financial_health(batch: Batch) -> Tables:
    kept = batch.restore_fit()
    days = batch.days if kept else batch.with_month_ends(PCA_MONTHS)
    parts = health.normalise(
        health.health_ratios(*health_inputs(batch, days).values()), batch.settings.health.tail
    )
    month_ends, own = np.flatnonzero(np.isin(days, trading_days.month_ends())), parts[-len(batch.days) :]
    scores, weights = np.empty(own.shape[:2]), []
    for month in month_slices(batch.days):
        past = month_ends[days[month_ends] < batch.days[month.start]][-PCA_MONTHS:]
        fit = kept or _health_weights(parts[past])
        scores[month] = health.health_score(own[month], fit["weights"])
        weights.append((batch.first_day_of(month).item(), *fit["weights"], bool(fit["is_fitted"])))
    batch.save_fit(fit)
    named = {f"{name}_score": own[..., i] for i, name in enumerate(health.PARTS)}
    return {
        "marts.financial_health": batch.rows(np.isfinite(scores), health_score=scores, **named),
        "marts.health_weights": pd.DataFrame(weights, columns=["date", *health.PARTS, "is_fitted"]),
    }


def credit_scores(batch: Batch) -> Tables:
    days = batch.with_history(CHANGE_DAYS)
    states = batch.panel("marts.credit_states", ["expected_state"], days)["expected_state"]
    healths = batch.panel("marts.financial_health", ["health_score"], days)["health_score"]
    scores = credit_score(healths, states, batch.settings.score.health_weight)
    is_scored, change = np.isfinite(scores), scores - shift(scores, CHANGE_DAYS)
    # Scores are relative, so an issuer that comes or goes would move all the others.
    list_has_changed = (is_scored[CHANGE_DAYS:] != is_scored[:-CHANGE_DAYS]).any(axis=1)
    if len(earlier := np.flatnonzero(list_has_changed)):
        later = earlier + CHANGE_DAYS
        is_common = is_scored[earlier] & is_scored[later]
        now, before = (_scores_among(batch, days[rows], states[rows], is_common) for rows in (later, earlier))
        change[later] = now - before
    return {"marts.credit_scores": batch.rows(is_scored, credit_score=scores, score_change=change)}


def _scores_among(batch: Batch, days: Array, states: Array, is_counted: Array) -> Array:
    """The credit scores of some days, as they would be with only some issuers on each."""
    ratios = health.health_ratios(*health_inputs(batch, days).values())
    parts = health.normalise(np.where(is_counted[..., None], ratios, np.nan), batch.settings.health.tail)
    healths = health.health_score(parts, stored_weights(batch, days)[:, None])
    return credit_score(healths, states, batch.settings.score.health_weight)


def daily_signals(batch: Batch) -> Tables:
    batch = batch.with_a_market()
    config, count = batch.settings.signal, len(batch.days)
    days = batch.with_history(config.z_days)
    scores = batch.panel("marts.credit_scores", ["credit_score"], days)["credit_score"]
    signal = signals.credit_vix_signal(scores, batch.macro(days)["vix"], config.z_days, config.score_weight)
    earlier = batch.panel("marts.signals", ["signal"], trading_days.before(batch.start, config.history_days))
    signal = np.vstack([earlier["signal"], signal[-count:]])
    percentile = signals.own_percentile(signal, config.history_days, count)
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
        ("intermediate.issuer_days", "staging.issuers"),
        financial_health,
        ("health",),
        whole_months=True,
        monthly_outputs=("marts.health_weights",),
        version=3,
        group="measures",
    ),
    Stage(
        ("marts.credit_scores",),
        (
            "marts.financial_health",
            "marts.health_weights",
            "marts.credit_states",
            "intermediate.issuer_days",
            "staging.issuers",
        ),
        credit_scores,
        ("score", "health"),
        group="ratings",
    ),
    Stage(
        ("marts.signals",),
        ("marts.credit_scores", "staging.macro", "staging.issuers"),
        daily_signals,
        ("signal",),
        group="trading",
    ),
)
