"""Expected loss and capital for the exposures file, today and under each stress scenario."""

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models import default_rates, portfolio
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.scale import DEFAULT
from credit_dagster.stages.daily.ratings import cycle_curve


def _at_the_start(table: str, column: str) -> str:
    return f"""(
        SELECT exposure,
            coalesce(arg_max({column}, date) FILTER (date <= start), arg_min({column}, date)) AS first_{column}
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
            e.amount AS local_amount, coalesce(maturity_years, (maturity_date - $day) / 365.25) AS years
        FROM staging.exposures e
        LEFT JOIN rates own USING (currency) LEFT JOIN rates reporting ON reporting.currency = reporting_currency
    ),
    -- An issuer may be in default with no share price at all, and so with no state.
    defaulted AS (
        SELECT ticker FROM intermediate.defaults WHERE known_on <= $day GROUP BY 1 HAVING arg_max(in_default, known_on)
    )
    SELECT exposure, ticker, amount, lgd, years, scenario, first_state, first_market_state,
        exposures.currency, local_amount, reporting_currency,
        CASE WHEN ticker IN (FROM defaulted) THEN 21 ELSE s.state END AS state,
        CASE WHEN ticker IN (FROM defaulted) THEN 21 ELSE s.market_state END AS market_state,
        s.expected_state, base.expected_state AS base_state, latest.cycle_probability AS base_cycle_probability,
        if(bankruptcy_notice_on IS NULL, nullif(listing, 'trading'), 'bankruptcy_notice') AS warning,
        {", ".join(f"s.{column}" for column in CURVE_COLUMNS)}
    FROM exposures
    CROSS JOIN (SELECT unnest($scenarios) AS scenario)
    LEFT JOIN marts.stress_issuers s USING (ticker, scenario)
    LEFT JOIN (SELECT ticker, expected_state FROM marts.stress_issuers WHERE scenario = 'base') base USING (ticker)
    LEFT JOIN marts.latest USING (ticker)
    LEFT JOIN {_at_the_start("marts.credit_states", "state")} USING (exposure)
    LEFT JOIN {_at_the_start("marts.default_risk", "market_state")} USING (exposure)
    ORDER BY scenario, exposure
"""
_KEPT = [
    *("scenario", "exposure", "ticker", "amount", "lgd", "years"),
    *("state", "first_state", "market_state", "first_market_state", "warning"),
    *("currency", "local_amount", "reporting_currency"),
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
    market_state, years = rows["market_state"].to_numpy(float), rows["years"].to_numpy().clip(0)
    in_default, loss = market_state == DEFAULT, rows["amount"] * rows["lgd"]
    bankruptcy = rows[list(CURVE_COLUMNS)].to_numpy(float)
    curves = default_rates.any_default(bankruptcy, batch.settings.default_risk.bankruptcy_share)
    cycle_probability = _cycle_probability(batch, rows)
    curves[in_default], cycle_probability[in_default] = 1.0, 1.0

    rate = warehouse.scalar("SELECT discount_rate FROM staging.macro WHERE date = $day", day=batch.end)
    stage = portfolio.staging(
        market_state,
        rows["first_market_state"].to_numpy(float),
        config.staging_notches,
        rows["warning"].notna().to_numpy(),
    )
    in_a_year, in_life = (
        loss * portfolio.expected_loss_rate(curves, span, rate) for span in (np.minimum(years, 1), years)
    )
    weight = portfolio.irb_risk_weight(
        cycle_probability, rows["lgd"].to_numpy(), years, config.probability_floor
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
            "capital": 0.08 * weight * rows["amount"],
        }
    )
    has_ended = (rows["warning"] == "ended") & ~in_default
    status = np.select(
        [has_ended, rows["amount"].isna(), np.isnan(market_state), (years == 0) & ~in_default],
        ["ended", "no_exchange_rate", "unrated", "matured"],
        "ok",
    )
    return {"marts.portfolio_risk": rows[_KEPT].join(figures[status == "ok"]).assign(status=status)}


STAGES = (
    Stage(
        ("marts.portfolio_risk",),
        (
            "staging.exposures",
            "intermediate.defaults",
            "marts.latest",
            "marts.stress_issuers",
            "marts.credit_states",
            "marts.default_risk",
            "marts.rating_transitions",
            "staging.macro",
            "staging.exchange_rates",
        ),
        portfolio_risk,
        ("portfolio", "stress"),
        kind="summary",
        version=3,
        group="risk",
    ),
)
