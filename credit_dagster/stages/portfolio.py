"""Expected loss and capital for the exposures file, today and under each stress scenario."""

import numpy as np
import pandas as pd

from credit_dagster.models import migration, portfolio
from credit_dagster.models.scale import DEFAULT, STATES
from credit_dagster.stages.stage import Batch, Stage, Tables

_CURVE = [f"default_probability_{years}y" for years in range(1, 6)]
_EXPOSURES = f"""
    WITH exposures AS (
        SELECT row_number() OVER (ORDER BY sheet, row) AS exposure, ticker, amount, lgd,
            coalesce(maturity_years, (maturity_date - $day) / 365.25) AS years, least(coalesce(start,
                $day - 365), $day) AS start
        FROM (FROM raw.exposures JOIN raw.files USING (file_id)
            WHERE in_use QUALIFY precedence = max(precedence) OVER ())
    )
    SELECT exposure, ticker, amount, lgd, years, scenario, first_state,
        CASE WHEN in_default THEN 21 ELSE s.state END AS state,
        s.expected_state, today.expected_state AS base_state, {", ".join(_CURVE)}
    FROM exposures
    CROSS JOIN (SELECT unnest($scenarios) AS scenario)
    LEFT JOIN marts.stress_issuers s USING (ticker, scenario)
    LEFT JOIN (FROM marts.credit_states WHERE date = $day) today USING (ticker)
    LEFT JOIN (
        SELECT exposure, coalesce(arg_max(state, date) FILTER (date <= start), arg_min(state, date)) AS first_state
        FROM exposures JOIN marts.credit_states USING (ticker) WHERE date <= $day GROUP BY 1
    ) USING (exposure)
    LEFT JOIN (  -- An issuer in default has often lost its share price, and with it its state.
        SELECT ticker, arg_max(in_default, known_on) AS in_default
        FROM intermediate.agency_ratings WHERE known_on <= $day GROUP BY 1
    ) USING (ticker)
    ORDER BY scenario, exposure
"""


def portfolio_risk(batch: Batch) -> Tables:
    warehouse, config = batch.warehouse, batch.settings.portfolio
    rows = warehouse.frame(_EXPOSURES, day=batch.end, scenarios=["base", *batch.settings.stress])
    if rows.empty:
        return {"marts.portfolio_risk": rows}
    rates = warehouse.frame(
        "FROM marts.rating_transitions WHERE date BETWEEN $first AND $last ORDER BY from_state, to_state",
        first=batch.end.replace(day=1),
        last=batch.end,
    )
    by_state = -np.log1p(
        -migration.default_curve(rates["agency_rate"].to_numpy().reshape(STATES, STATES))[:-1]
    )
    # A scenario scales the issuer's own hazard as its move in state scales the agencies'.
    now, then = (
        np.column_stack(
            [np.interp(rows[name], np.arange(1, STATES), np.log(hazards)) for hazards in by_state.T]
        )
        for name in ("base_state", "expected_state")
    )
    curves = np.maximum.accumulate(1 - (1 - rows[_CURVE].to_numpy(float)) ** np.exp(then - now), axis=1)
    state, years, loss = (
        rows["state"].to_numpy(float),
        rows["years"].to_numpy().clip(0),
        rows["amount"] * rows["lgd"],
    )
    curves[state == DEFAULT] = 1.0
    rate = warehouse.scalar("SELECT discount_rate FROM staging.macro WHERE date = $day", day=batch.end)
    stage = portfolio.staging(state, rows["first_state"].to_numpy(float), config.staging_notches)
    in_a_year, in_life = (
        loss * portfolio.expected_loss_rate(curves, span, rate) for span in (np.minimum(years, 1), years)
    )
    weight = portfolio.irb_risk_weight(curves[:, 0], rows["lgd"].to_numpy(), years, config.probability_floor)
    figures = pd.DataFrame(
        {
            "stage": stage,
            "default_probability": curves[:, 0],
            "loss_12m": in_a_year,
            "loss_lifetime": in_life,
            "allowance": np.where(stage == 1, in_a_year, in_life),
            "risk_weight": weight,
            "capital": 0.08 * weight * rows["amount"],
        }
    )
    status = np.where(
        np.isnan(state), "unrated", np.where((years == 0) & (state != DEFAULT), "matured", "ok")
    )
    kept = rows[["scenario", "exposure", "ticker", "amount", "lgd", "years", "state", "first_state"]]
    return {"marts.portfolio_risk": kept.join(figures[status == "ok"]).assign(status=status)}


STAGES = (
    Stage(
        ("marts.portfolio_risk",),
        (
            "raw.exposures",
            "intermediate.agency_ratings",
            "marts.stress_issuers",
            "marts.credit_states",
            "marts.rating_transitions",
            "staging.macro",
        ),
        portfolio_risk,
        ("portfolio", "stress"),
        kind="summary",
        group="risk",
    ),
)
