"""Expected loss and capital for the exposures file, today and under each stress scenario."""

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models import default_rates, portfolio
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.scale import DEFAULT
from credit_dagster.settings import Scenario
from credit_dagster.stages.daily.ratings import MIGRATION_TABLES, cycle_curve

WEIGHTED = "weighted"
_LARGE_FINANCIAL_MM = 100_000
"""Basel's threshold of total assets, in USD millions."""
_CAPITAL_RATIO = 0.08


def _at_the_start(table: str, column: str) -> str:
    return f"""(
        SELECT exposure,
            coalesce(arg_max({column}, date) FILTER (date <= start), arg_min({column}, date)) AS first_{column},
            bool_or(has_start AND date <= start) AS knows_first_{column}
        FROM exposures JOIN {table} USING (ticker) WHERE date <= $day GROUP BY 1
    )"""


_EXPOSURES = f"""
    WITH rates AS (
        SELECT currency, arg_max(usd_rate, known_on) AS usd_rate
        FROM staging.exchange_rates WHERE known_on <= $day GROUP BY 1
        UNION ALL SELECT 'USD', 1
    ),
    exposures AS (
        SELECT e.* REPLACE (
                least(coalesce(start, $day - 365), $day) AS start,
                amount * if(e.currency != reporting_currency, own.usd_rate / reporting.usd_rate, 1) AS amount
            ),
            start IS NOT NULL AS has_start,
            e.amount AS local_amount, coalesce(maturity_years, (maturity_date - $day) / 365.25) AS years
        FROM staging.exposures e
        LEFT JOIN rates own USING (currency) LEFT JOIN rates reporting ON reporting.currency = reporting_currency
    ),
    -- An issuer may be in default with no share price at all, and so with no state.
    defaulted AS (
        SELECT ticker FROM intermediate.defaults WHERE known_on <= $day GROUP BY 1 HAVING arg_max(in_default, known_on)
    )
    SELECT exposure, ticker, amount, lgd, years, scenario, first_state, first_market_state,
        exposures.currency, local_amount, reporting_currency, rate,
        coalesce(knows_first_market_state, false) AS knows_origin,
        coalesce(latest.is_financial AND coalesce(assets_mm >= {_LARGE_FINANCIAL_MM}, true), false)
            AS is_large_financial,
        CASE WHEN ticker IN (FROM defaulted) THEN 21 ELSE s.state END AS state,
        CASE WHEN ticker IN (FROM defaulted) THEN 21 ELSE s.market_state END AS market_state,
        s.expected_state, base.expected_state AS base_state, latest.cycle_probability AS base_cycle_probability,
        CASE WHEN bankruptcy_notice_on IS NOT NULL THEN 'bankruptcy_notice'
            WHEN listing NOT IN ('trading', 'unlisted') THEN listing
            WHEN years < 0 THEN 'past_maturity' END AS warning,
        {", ".join(f"s.{column}" for column in CURVE_COLUMNS)}
    FROM exposures
    CROSS JOIN (SELECT unnest($scenarios) AS scenario)
    LEFT JOIN marts.stress_issuers s USING (ticker, scenario)
    LEFT JOIN (SELECT ticker, expected_state FROM marts.stress_issuers WHERE scenario = 'base') base USING (ticker)
    LEFT JOIN marts.latest USING (ticker)
    LEFT JOIN (SELECT ticker, known_on AS statement_known_on, assets_mm FROM intermediate.statements)
        USING (ticker, statement_known_on)
    LEFT JOIN {_at_the_start("marts.credit_states", "state")} USING (exposure)
    LEFT JOIN {_at_the_start("marts.default_risk", "market_state")} USING (exposure)
    ORDER BY scenario, exposure
"""
_KEPT = [
    *("scenario", "exposure", "ticker", "amount", "lgd", "years"),
    *("state", "first_state", "market_state", "first_market_state", "warning"),
    *("currency", "local_amount", "reporting_currency", "is_large_financial"),
]


def _cycle_probability(batch: Batch, rows: pd.DataFrame) -> Array:
    """For one year. A scenario scales the issuer's own hazard as its move in state scales the agencies'."""
    by_state = default_rates.forward_hazards(cycle_curve(batch)[:-1])
    now, then = (
        default_rates.hazards_at(rows[name].to_numpy(float), by_state)[:, 0]
        for name in ("base_state", "expected_state")
    )
    return 1 - (1 - rows["base_cycle_probability"].to_numpy(float)) ** (then / now)


def portfolio_risk(batch: Batch) -> Tables:
    warehouse, config = batch.warehouse, batch.settings.portfolio
    rows = warehouse.frame(_EXPOSURES, day=batch.end, scenarios=["base", *batch.settings.stress])
    if rows.empty:
        return {"marts.portfolio_risk": rows}
    # A loan that is still listed at its maturity has not been repaid. It is taken to run for another year.
    market_state, years = (
        rows["market_state"].to_numpy(float),
        np.where(rows["years"] > 0, rows["years"], 1.0),
    )
    in_default, loss = market_state == DEFAULT, rows["amount"] * rows["lgd"]
    bankruptcy = rows[list(CURVE_COLUMNS)].to_numpy(float)
    curves = default_rates.any_default(bankruptcy, batch.settings.default_risk.bankruptcy_share)
    cycle_probability = _cycle_probability(batch, rows)
    curves[in_default], cycle_probability[in_default] = 1.0, 1.0

    treasury = warehouse.scalar("SELECT discount_rate FROM staging.macro WHERE date = $day", day=batch.end)
    rate = np.nan_to_num(np.log1p(rows["rate"].to_numpy(float)), nan=treasury)
    stage = portfolio.staging(
        market_state,
        rows["first_market_state"].to_numpy(float),
        config.staging_notches,
        rows["warning"].notna().to_numpy(),
        rows["knows_origin"].to_numpy(bool),
    )
    in_a_year, in_life = (
        loss * portfolio.expected_loss_rate(curves, span, rate) for span in (np.minimum(years, 1), years)
    )
    weight = portfolio.irb_risk_weight(
        cycle_probability,
        rows["lgd"].to_numpy(),
        years,
        config.probability_floor,
        rows["is_large_financial"].to_numpy(bool),
    )
    figures = pd.DataFrame(
        {
            "stage": stage,
            "default_probability": curves[:, 0],
            "cycle_probability": cycle_probability,
            "loss_12m": in_a_year,
            "loss_lifetime": in_life,
            "allowance": np.where(stage == 1, in_a_year, in_life),
            "risk_weight": weight,
            "capital": _CAPITAL_RATIO * weight * rows["amount"],
            "lgd_is_below_floor": rows["lgd"] < config.lgd_floor,
        }
    )
    has_ended = (rows["warning"] == "ended") & ~in_default
    status = np.select(
        [has_ended, rows["amount"].isna(), np.isnan(market_state)],
        ["ended", "no_exchange_rate", "unrated"],
        "ok",
    )
    risks = rows[_KEPT].join(figures[status == "ok"]).assign(status=status)
    return {"marts.portfolio_risk": pd.concat([risks, _weighted(risks, batch.settings.stress)])}


def _weighted(risks: pd.DataFrame, scenarios: dict[str, Scenario]) -> pd.DataFrame:
    """The base rows, with each loss and the allowance averaged over the scenarios. None unless some have weights."""
    weights = {name: scenario.weight for name, scenario in scenarios.items()}
    if not any(weights.values()):
        return risks[:0]
    weights["base"] = 1 - sum(weights.values())
    averaged = ["default_probability", "loss_12m", "loss_lifetime", "allowance"]
    parts = risks[averaged].mul(risks["scenario"].map(weights), axis=0)
    means = parts.groupby(risks["exposure"]).sum(min_count=1).clip(0)
    means["default_probability"] = means["default_probability"].clip(upper=1)
    base = risks[risks["scenario"] == "base"].drop(columns=averaged)
    return base.join(means, on="exposure").assign(scenario=WEIGHTED)


STAGES = (
    Stage(
        ("marts.portfolio_risk",),
        (
            "staging.exposures",
            "intermediate.defaults",
            "intermediate.statements",
            "marts.latest",
            "marts.stress_issuers",
            "marts.credit_states",
            "marts.default_risk",
            "marts.rating_transitions",
            "staging.macro",
            "staging.exchange_rates",
            *MIGRATION_TABLES,
        ),
        portfolio_risk,
        ("portfolio", "stress"),
        kind="summary",
        version=4,
        group="risk",
    ),
)
