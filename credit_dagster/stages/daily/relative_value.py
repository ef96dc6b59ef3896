"""Each issuer's fair CDS spread, and the inputs that its bonds' fair spreads share."""

import numpy as np

from credit_dagster.arrays import Array, first_known, log
from credit_dagster.engine.stage import Batch, Panel, Stage, Tables
from credit_dagster.models import fair_spread
from credit_dagster.models.default_rates import YEARS
from credit_dagster.models.scale import DEFAULT

RISK_TABLES = (
    "marts.default_risk",
    "marts.credit_states",
    "intermediate.issuer_days",
    "staging.issuers",
    "staging.macro",
)
_USUAL_INDEX_BP = 80.0
_IS_IN_DOUBT = "coalesce(stale_inputs != 'statement lines', false)"


def issuer_risks(batch: Batch) -> tuple[Panel, Panel]:
    """The inputs of a fair spread, and what else is known of each issuer's day. An issuer in default has no inputs."""
    risk = batch.panel("marts.default_risk", ["default_probability_5y", "market_state", _IS_IN_DOUBT])
    states = batch.panel("marts.credit_states", ["agency_state", "index_without_cds"])
    known = batch.panel("intermediate.issuer_days", ["equity_value_mm", "book_equity_mm", "cds_spread_bp"])
    bankruptcy = np.where(risk["market_state"] < DEFAULT, risk["default_probability_5y"], np.nan)
    hazard = -log(1 - bankruptcy) / YEARS / batch.settings.default_risk.bankruptcy_share
    flags = (
        np.broadcast_to(batch.issuers[name].astype(float), hazard.shape)
        for name in ("is_financial", "is_utility")
    )
    size = first_known(known["equity_value_mm"], known["book_equity_mm"].clip(1))
    inputs = fair_spread.issuer_inputs(
        hazard, states["agency_state"], states["index_without_cds"], size, *flags
    )
    return inputs, {
        "expected_loss_bp": 1e4 * (1 - batch.settings.cds.recovery) * hazard,
        "in_default": risk["market_state"] == DEFAULT,
        "is_in_doubt": risk[_IS_IN_DOUBT] == 1,
        "cds_spread_bp": known["cds_spread_bp"],
    }


def cds_index(batch: Batch) -> Array:
    return np.nan_to_num(batch.macro()["index_spread_bp"][:, 0], nan=_USUAL_INDEX_BP)


def relative_value(batch: Batch) -> Tables:
    inputs, known = issuer_risks(batch)
    quoted, has_inputs = known["cds_spread_bp"], np.isfinite(inputs["default_risk"] + inputs["rating"])
    day, issuer = np.nonzero(has_inputs)
    fair = fair_spread.fair_spreads(
        fair_spread.Quotes(day, issuer, quoted[has_inputs]),
        {name: values[has_inputs] for name, values in inputs.items()},
        fair_spread.folds_of(batch.tickers),
        cds_index(batch),
    ).at_least(known["expected_loss_bp"][has_inputs])
    spread, is_shipped = np.full(quoted.shape, np.nan), np.zeros(quoted.shape, dtype=bool)
    spread[has_inputs], is_shipped[has_inputs] = fair.spread_bp, fair.is_shipped
    figures = {"fair_spread_bp": spread, "cds_spread_bp": quoted, "excess_spread": log(quoted / spread)}
    return {"marts.relative_value": batch.rows(has_inputs, **figures, uses_built_in_curve=is_shipped)}


STAGES = (
    Stage(
        ("marts.relative_value",),
        RISK_TABLES,
        relative_value,
        ("default_risk.bankruptcy_share", "cds.recovery"),
        version=2,
        group="ratings",
    ),
)
