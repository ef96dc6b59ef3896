"""The statements, debt lines and market caps that no model may read, since they seem to be in another unit."""

from itertools import groupby
from operator import itemgetter

import pandas as pd

from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models.unit_jumps import MARKET_CAP_RISE, Report, jumps
from credit_dagster.statement_lines import ASSETS, LIABILITIES, LONG_DEBT, SHORT_DEBT

_FIELDS = {
    "market_cap": "CUR_MKT_CAP",
    "assets": ASSETS.mnemonic,
    "liabilities": LIABILITIES.mnemonic,
    "short_debt": SHORT_DEBT.mnemonic,
    "long_debt": LONG_DEBT.mnemonic,
}
_COLUMNS = ", ".join(
    f"arg_max(value, coalesce(months, 0)) FILTER (field = '{field}') AS {name}"
    for name, field in _FIELDS.items()
)
_REPORTS = f"""
WITH figures AS MATERIALIZED (
    SELECT * REPLACE (value_usd_mm AS value)
    FROM staging.statement_lines SEMI JOIN staging.issuers USING (ticker) WHERE list_contains($fields, field)
),
-- Only these can have a figure to withhold.
suspects AS (
    SELECT ticker FROM figures WHERE value > 0
    GROUP BY ticker, field HAVING max(value) >= {MARKET_CAP_RISE} * min(value)
),
reports AS (
    SELECT f.ticker, period_end, vendor, known_on, {_COLUMNS},
        coalesce(list(field) FILTER ((f.ticker, period_end, field) IN (
            SELECT ticker, date, field FROM staging.corrections WHERE NOT is_ambiguous
        )), []) AS accepted
    FROM figures f SEMI JOIN suspects USING (ticker)
    GROUP BY f.ticker, period_end, vendor, known_on
)
SELECT r.*, b.known_on AS firm_since
FROM reports r ASOF LEFT JOIN intermediate.identity_breaks b ON b.ticker = r.ticker AND r.known_on >= b.known_on
ORDER BY r.ticker, r.known_on, period_end, vendor
"""


def withheld_inputs(batch: Batch) -> Tables:
    withheld = []
    everyones = batch.warehouse.records(_REPORTS, fields=list(_FIELDS.values()))
    for _, group in groupby(everyones, itemgetter("ticker", "firm_since")):
        rows = list(group)
        reports = [
            Report(
                **{name: row[name] for name in _FIELDS},
                accepted=tuple(name for name, field in _FIELDS.items() if field in row["accepted"]),
            )
            for row in rows
        ]
        for position, name, earlier in jumps(reports):
            row = rows[position]
            key = {column: row[column] for column in ("ticker", "period_end", "vendor", "known_on")}
            withheld.append(key | {"field": _FIELDS[name], "value": row[name], "earlier_value": earlier})
    return {"intermediate.withheld_inputs": pd.DataFrame(withheld)}


STAGES = (
    Stage(
        ("intermediate.withheld_inputs",),
        ("staging.statement_lines", "staging.issuers", "staging.corrections", "intermediate.identity_breaks"),
        withheld_inputs,
        kind="input",
    ),
)
