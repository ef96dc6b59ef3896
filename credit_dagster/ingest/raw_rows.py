"""Adding rows to the raw tables."""

import pyarrow as pa

from credit_dagster.trading_days import NEVER
from credit_dagster.warehouse.contracts import contracts, coverage_of
from credit_dagster.warehouse.database import Query, Warehouse


def add_rows(warehouse: Warehouse, table: str, rows: pa.Table) -> None:
    """Test and store rows that have their `file_id`, and note what they cover."""
    contract = contracts()[table]
    is_dated = "date" in contract.column_names
    with warehouse.using(read=rows):
        warehouse.test(table, source="read")
        # With each year's rows together, a query for the last few months can skip the rest.
        order = (
            "ORDER BY year(date), file_id, ticker, field, date" if "field" in contract.column_names else ""
        )
        warehouse.append(table, Query(f"SELECT * FROM read {order}"))
        warehouse.note_change(table, (is_dated and warehouse.scalar("SELECT min(date) FROM read")) or NEVER)
        if contract.effective:
            warehouse.execute(
                f"""
                MERGE INTO meta.coverage old USING ({coverage_of(table, "read")}) new(file_id, name, ticker, last_day)
                ON (old.file_id, old.name, old.ticker) = (new.file_id, new.name, new.ticker)
                WHEN MATCHED THEN UPDATE SET last_day = new.last_day
                WHEN NOT MATCHED THEN INSERT
                """
            )
