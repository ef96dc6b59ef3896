"""The values on which two uploaded files disagree."""

from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import Query

_OF_VALUES = (
    "prices cds_quotes cds_sides cds_tenors market_caps statements macro exchange_rates drsk implied_ratings"
)
_SAID = {f"raw.{name}": "value" for name in _OF_VALUES.split()} | {
    "raw.rating_actions": "rating",
    "raw.issuers": "concat_ws(', ', name, sector, country, cik, currency)",
    "raw.corrections": "concat_ws(' ', action, value)",
    "raw.overrides": "concat_ws(' until ', notches, \"end\")",
}
# Downloads overlap by design, and so do a file and what is kept of its earlier versions.
_SHARED = r"""
uploads AS (
    SELECT file_id, path, vendor, precedence, regexp_replace(path, '^@history/(.*)\.\d+\.parquet$', '\1') AS upload
    FROM raw.files WHERE in_use AND NOT starts_with(path, '@feeds/')
),
shared AS MATERIALIZED (
    SELECT file_id, name, ticker FROM meta.coverage JOIN uploads USING (file_id)
    QUALIFY count(DISTINCT upload) OVER (PARTITION BY name, ticker, vendor) > 1
)
"""


def _conflicts_in(table: str, said: str) -> str:
    key = contracts()[table].key[1:]
    field = "field" if "field" in key else "agency" if "agency" in key else "''"
    day = "date" if "date" in key else "NULL::DATE"
    return f"""
    SELECT '{table}' AS table_name, ticker, {field} AS field, {day} AS observed_on,
        arg_max(path, precedence) OVER same AS used_file, arg_max({said}, precedence) OVER same::VARCHAR AS used,
        path AS other_file, {said}::VARCHAR AS other
    FROM {table} SEMI JOIN (FROM shared WHERE name = '{table}') USING (file_id, ticker) JOIN uploads USING (file_id)
    WINDOW same AS (PARTITION BY {", ".join(key)}, vendor)
    QUALIFY used != other AND upload != arg_max(upload, precedence) OVER same
    """


def file_conflicts(batch: Batch) -> Tables:
    conflicts = " UNION ALL ".join(_conflicts_in(table, said) for table, said in _SAID.items())
    return {"staging.file_conflicts": Query(f"WITH {_SHARED} {conflicts}")}


STAGES = (Stage(("staging.file_conflicts",), ("raw.files", *_SAID), file_conflicts, kind="input"),)
