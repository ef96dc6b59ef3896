"""The rows of a table that call for attention, and the files that they came from."""

from typing import Any

from credit_dagster.warehouse.database import Warehouse, sql_text

_ROWS_PER_WARNING = 5
_FILE_OF = """
CREATE OR REPLACE TEMP MACRO file_of(wanted_ticker, wanted_field, wanted_day) AS (
    SELECT arg_max(path, (its_day, precedence)) FROM (
        SELECT ticker, field, date, path, precedence
        FROM (FROM raw.prices UNION ALL BY NAME FROM raw.cds_quotes UNION ALL BY NAME FROM raw.macro)
        JOIN raw.files USING (file_id) WHERE in_use
        UNION ALL SELECT ticker, field, period_end, source_file, 0 FROM staging.statement_lines
    ) in_files(its_ticker, its_field, its_day)
    WHERE its_ticker = wanted_ticker AND its_field = wanted_field AND its_day <= wanted_day
)
"""
"""For a contract's `shown`: the file that holds a value, or else the last one before it."""


def worst_rows(warehouse: Warehouse, table: str, warnings: list[str]) -> list[dict[str, Any]]:
    """The latest few rows under each of some warnings of a table's contract, in the order given."""
    contract = warehouse.contracts[table]
    key = [f'"{name}"' for name in contract.key]
    latest_first = "date DESC" if "date" in contract.key else "ALL"
    each_warning = " UNION ALL ".join(
        f"(SELECT {place} AS _place, {sql_text(name)} AS _warning, * FROM {table} "
        f"WHERE ({dict(contract.warn)[name]}) ORDER BY {latest_first} LIMIT {_ROWS_PER_WARNING})"
        for place, name in enumerate(warnings)
    )
    columns = ", ".join([*key, *contract.shown]) if contract.shown else "* EXCLUDE (_place, _warning)"
    warehouse.execute(_FILE_OF)
    order = "_place, date DESC" if "date" in contract.key else "_place"
    return warehouse.records(
        f"SELECT _warning AS warning, {columns} FROM ({each_warning}) worst ORDER BY {order}"
    )
