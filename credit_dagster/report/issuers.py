"""Each issuer's picture: its latest figures, why it is at risk and rated so, and what drove its last change."""

import math
from collections import defaultdict
from typing import Any

from credit_dagster.models import default_forecast
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.default_risk import HORIZONS
from credit_dagster.models.rating_inputs import DRIVERS
from credit_dagster.report.sectors import Sectors
from credit_dagster.text.formats import probability
from credit_dagster.warehouse.database import Warehouse

Row = dict[str, Any]
MOST_FLAGS = 100
"""On the front page. An issuer's page has all of its own among them."""
_CHOSEN = "($only::VARCHAR IS NULL OR ticker = $only)"
_AT_LATEST = f"WHERE {_CHOSEN} AND (date, ticker) IN (SELECT as_of, ticker FROM marts.latest)"
_FROM_KMV = (
    *("equity_value_mm", "asset_value_mm", "asset_vol", "default_point_mm"),
    *("currency", "usd_rate", "rate_is_the_dollars"),
)
_CHANGED_STATES = f"""
WITH states AS NOT MATERIALIZED (
    SELECT ticker, date, blind_state FROM marts.credit_states WHERE {_CHOSEN} AND date >= $first
),
now AS (SELECT ticker, arg_max(blind_state, date) AS new_state FROM states GROUP BY 1),
old AS (
    SELECT ticker, new_state, max(date) AS until, arg_max(blind_state, date) AS old_state
    FROM states JOIN now USING (ticker) WHERE blind_state != new_state GROUP BY ALL
)
SELECT ticker, min(date) FILTER (date > until) AS date, new_state AS blind_state, old_state
FROM states JOIN old USING (ticker) GROUP BY ALL
"""
_NEWEST = (
    "QUALIFY row_number() OVER (PARTITION BY ticker ORDER BY date DESC, {0}) <= 6 ORDER BY date DESC, {0}"
)


def pictures(warehouse: Warehouse, only: str | None = None) -> list[Row]:
    """One for each issuer, riskiest first; or for the one ticker given."""

    def by_ticker(sql: str) -> dict[str, list[Row]]:
        groups = defaultdict(list)
        for row in warehouse.records(sql, only=only):
            groups[row["ticker"]].append(row)
        return groups

    def at_latest(table: str, *columns: str) -> dict[str, list[Row]]:
        return by_ticker(f"SELECT ticker, {', '.join(columns)} FROM {table} {_AT_LATEST}")

    issuers = warehouse.records(
        f"""
        SELECT l.*, name, sector, country, peer_group, industry, s AS statement,
            (SELECT max(period_end) FROM intermediate.statements WHERE ticker = l.ticker AND known_on <= $last)
                AS newest_period_end,
            (SELECT bool_and(is_public_float) FROM intermediate.market_caps m
                WHERE m.ticker = l.ticker AND m.as_of = l.market_cap_on) AS is_public_float
        FROM (FROM marts.latest WHERE {_CHOSEN}) l JOIN staging.issuers USING (ticker)
        LEFT JOIN intermediate.statements s ON s.ticker = l.ticker AND s.known_on = l.statement_known_on
        ORDER BY l.default_probability DESC NULLS LAST, l.ticker
        """,
        only=only,
        last=warehouse.scalar("SELECT max(as_of) FROM marts.latest"),
    )
    line_dates = by_ticker(
        f"""
        SELECT ticker, line, arg_max(period_end, known_on) AS period_end
        FROM intermediate.line_values JOIN marts.latest USING (ticker)
        WHERE {_CHOSEN} AND known_on <= statement_known_on AND (ticker, statement_known_on) IN (
            SELECT ticker, known_on FROM intermediate.statements WHERE carried_lines IS NOT NULL
        )
        GROUP BY ALL
        """
    )
    alerts = by_ticker(f"FROM marts.alerts WHERE {_CHOSEN} {_NEWEST.format('kind')}")
    flags = by_ticker(
        f"FROM marts.open_flags WHERE {_CHOSEN} "
        f"QUALIFY rank <= {MOST_FLAGS} OR row_number() OVER (PARTITION BY ticker ORDER BY rank) <= 6 ORDER BY rank"
    )
    stress = by_ticker(f"FROM marts.stress_issuers WHERE {_CHOSEN} ORDER BY scenario != 'base', scenario")
    state = "greatest(1, least(20, round(rating_index))) AS state"
    readings = at_latest("marts.rating_drivers", "rating_index", "baseline", *DRIVERS, state)
    risks = at_latest("marts.default_risk", "missing_inputs", "any_default_probability_1y", *HORIZONS)
    risk_drivers = at_latest("marts.default_drivers", "baseline", *default_forecast.DRIVERS)
    cycle = at_latest("marts.credit_states", *CURVE_COLUMNS)
    kmv, changes = at_latest("marts.kmv", *_FROM_KMV), _last_changes(warehouse, only)
    contracts = at_latest("intermediate.issuer_days", "cds_currency")
    curves = by_ticker(f"FROM marts.cds_curves WHERE {_CHOSEN} ORDER BY months")
    bonds = by_ticker(
        f"FROM marts.latest_bonds WHERE {_CHOSEN} AND status != 'matured' ORDER BY maturity, bond"
    )
    quoted = by_ticker(
        f"SELECT ticker, arg_max(currency, date) AS currency FROM staging.prices WHERE {_CHOSEN} "
        "AND date IN (SELECT last_traded_on FROM marts.latest) GROUP BY 1"
    )
    values, sectors = _driver_values(warehouse, only), Sectors(warehouse)
    for issuer in issuers:
        ticker = issuer["ticker"]
        issuer |= {
            "default_values": values[ticker, "default"],
            "rating_values": values[ticker, "rating"],
            "in_sector": sectors.place_of(issuer),
            "peers": sectors.peers_of(ticker),
            "line_dates": {row["line"]: row["period_end"] for row in line_dates[ticker]},
            "alerts": alerts[ticker],
            "flags": flags[ticker],
            "stress": {row["scenario"]: row for row in stress[ticker]},
            "reading": next((row | _largest({n: row[n] for n in DRIVERS}) for row in readings[ticker]), None),
            "kmv": next(iter(kmv[ticker]), None),
            "cds_currency": next((row["cds_currency"] for row in contracts[ticker]), None),
            "price_currency": next((row["currency"] for row in quoted[ticker]), None),
            "spread_curve": curves[ticker],
            "bonds": bonds[ticker],
            "change": changes.get(ticker),
            "risk": next((_risk(row, risk_drivers[ticker], cycle[ticker]) for row in risks[ticker]), None),
        }
    return issuers


def _driver_values(warehouse: Warehouse, only: str | None) -> dict[tuple[str, str], dict[str, list[float]]]:
    """By ticker and model, each driver's figure now, a month ago, and in the sector."""
    values: dict[tuple[str, str], dict[str, list[float]]] = defaultdict(dict)
    rows = warehouse.execute(
        f"SELECT ticker, model, driver, value, earlier_value, sector_median FROM marts.driver_values WHERE {_CHOSEN}",
        only=only,
    )
    for ticker, model, driver, *figures in rows.fetchall():
        values[ticker, model][driver] = figures
    return values


def _risk(row: Row, drivers: list[Row], cycle: list[Row]) -> Row:
    """A row of `marts.default_risk`, with its term structure and its reasons. An issuer in default has none."""
    missing = row["missing_inputs"].split(", ") if row["missing_inputs"] else []
    effects = [(name, found[name]) for found in drivers for name in default_forecast.DRIVERS]
    return row | {
        "missing": missing,
        "curve": [row[column] for column in HORIZONS],
        "cycle_curve": [
            cycle[0][column] if cycle and column in CURVE_COLUMNS else None for column in HORIZONS
        ],
        "explanation": _explanation(drivers[0]["baseline"], row["default_probability_1y"])
        if drivers
        else None,
        "drivers": sorted(
            (item for item in effects if abs(item[1]) >= 0.005), key=lambda item: -abs(item[1])
        ),
    }


def _explanation(baseline: float, chance: float) -> str:
    """The inputs multiply a hazard, which is well above the chance when that is high."""
    rate = -math.log1p(-min(chance, 1 - 1e-9))
    return (
        f"A firm with average inputs fails at a rate of {probability(math.exp(baseline))} a year. "
        f"Each input multiplies that rate, and it comes to {probability(rate)}. "
        f"That is a chance of {probability(chance)} within the year."
    )


def _largest(notches: dict[str, float]) -> Row:
    """The six largest effects and the sum of the rest, so that what is shown adds up."""
    ranked = sorted(notches.items(), key=lambda item: -abs(item[1]))
    shown = [*ranked[:6], ("all_others", sum(effect for _, effect in ranked[6:]))]
    return {"drivers": [(name, effect) for name, effect in shown if abs(effect) >= 0.005]}


def _last_changes(warehouse: Warehouse, only: str | None) -> dict[str, Row]:
    """The last change of `blind_state` in three years, with reasons that add up to it.

    The rating lags its inputs. So they are compared with the latest day on which they matched the old rating.
    """
    bounds = {"only": only, "first": warehouse.scalar("SELECT max(as_of) - 1096 FROM marts.latest")}
    drivers = f"(FROM marts.rating_drivers WHERE {_CHOSEN} AND date >= $first)"
    parts = ", ".join(f"now.{name} - was.{name} AS {name}" for name in (*DRIVERS, "baseline"))
    # In one query DuckDB would take each step's result to be large, and hash the history.
    with warehouse.using(changed=warehouse.arrow(_CHANGED_STATES, **bounds)):
        # Within a tenth of a notch, the later day wins.
        compared = warehouse.arrow(
            f"""
            SELECT c.*, arg_min(d.date, greatest(abs(rating_index - old_state), 0.1) + (c.date - d.date) / 1e5) AS since
            FROM {drivers} d JOIN changed c USING (ticker) WHERE d.date < c.date GROUP BY ALL
            """,
            **bounds,
        )
    with warehouse.using(compared=compared):
        rows = warehouse.records(
            f"""
            WITH drivers AS MATERIALIZED (
                FROM {drivers}
                SEMI JOIN (SELECT ticker, unnest([date, since]) AS date FROM compared) USING (ticker, date)
            )
            SELECT compared.*, {parts} FROM compared
            JOIN drivers now USING (ticker, date)
            JOIN drivers was ON was.ticker = compared.ticker AND was.date = since
            """,
            **bounds,
        )
    for row in rows:
        moves = {name: row[name] for name in DRIVERS[:-1]}
        shown = _largest(moves | {"macro_and_refits": row["macro"] + row["baseline"]})["drivers"]
        rest = row["blind_state"] - row["old_state"] - sum(round(effect, 2) for _, effect in shown)
        row["drivers"] = shown + [("smoothing_and_rounding", rest)] * (abs(rest) >= 0.005)
    return {row["ticker"]: row for row in rows}
