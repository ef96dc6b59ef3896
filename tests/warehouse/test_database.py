from datetime import date

import duckdb
import pandas as pd
import pytest

from credit_dagster.errors import CreditError
from credit_dagster.warehouse import migrations
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import ContractBroken, open_working
from credit_dagster.warehouse.sql_models import compile_model, sql_models

TABLE, ONE, TWO = "marts.credit_scores", date(2020, 1, 2), date(2020, 1, 3)


def scores(day, *values, ticker=None):
    return pd.DataFrame(
        {
            "credit_score": values,
            "ticker": ticker or [f"T{i}" for i in range(len(values))],
            "date": day,
            "score_change": 0.0,
        }
    )


@pytest.fixture
def warehouse(tmp_path):
    with open_working(tmp_path / "working.duckdb") as opened:
        opened.append(TABLE, pd.concat([scores(ONE, 1, 2), scores(TWO, 3)]))
        yield opened


def stored(warehouse):
    return warehouse.frame(f"FROM {TABLE} ORDER BY ALL")["credit_score"].tolist()


def test_a_range_is_replaced_by_name_and_keeps_its_decimals(warehouse):
    with warehouse.transaction():
        warehouse.replace(TABLE, scores(ONE, 7.25, ticker=["'); DROP TABLE x; --"]), (ONE, ONE))
    assert stored(warehouse) == [7.25, 3]


@pytest.mark.parametrize(
    ("rows", "error"),
    [
        (scores(ONE, 900), ContractBroken),
        (scores(ONE, float("nan")), ContractBroken),
        (scores(ONE, 1, 1, ticker=["A", "A"]), ContractBroken),
        (scores(ONE, 1).drop(columns="ticker"), ValueError),
        (scores(ONE, "text"), duckdb.ConversionException),
    ],
)
def test_a_failed_write_leaves_the_old_rows(warehouse, rows, error):
    with pytest.raises(error), warehouse.transaction():
        warehouse.replace(TABLE, rows, (ONE, ONE))
    assert stored(warehouse) == [1, 2, 3]


def test_an_old_format_is_migrated_whole_or_not_at_all_and_a_newer_one_is_refused(tmp_path, monkeypatch):
    path, current = tmp_path / "working.duckdb", migrations.FORMAT_VERSION

    def release(*steps):
        monkeypatch.setattr(migrations, "MIGRATIONS", dict(enumerate(steps, current + 1)))
        monkeypatch.setattr(migrations, "FORMAT_VERSION", current + len(steps))

    with open_working(path) as warehouse:
        warehouse.append(TABLE, scores(ONE, 1))

    def double(connection):
        connection.execute(f"UPDATE {TABLE} SET credit_score = 2 * credit_score")

    release(double, lambda connection: 1 / 0)
    with pytest.raises(ZeroDivisionError), open_working(path):
        pass
    release(double)
    for _ in range(2):
        with open_working(path) as warehouse:
            assert stored(warehouse) == [2]
    release()
    with pytest.raises(CreditError, match="Upgrade"), open_working(path):
        pass


@pytest.mark.parametrize(
    "change", ["DROP COLUMN score_change", "DROP COLUMN ticker", "ADD COLUMN old INTEGER"]
)
def test_a_table_with_other_columns_gets_its_contracts_and_keeps_its_values(tmp_path, change):
    with open_working(tmp_path / "working.duckdb") as warehouse:
        warehouse.append(TABLE, scores(ONE, 1))
        warehouse.execute(f"ALTER TABLE {TABLE} {change}")
    with open_working(tmp_path / "working.duckdb") as warehouse:
        (row,) = warehouse.records(f"FROM {TABLE}")
    assert list(row) == contracts()[TABLE].column_names
    assert row["date"] == ONE


def test_lineage_comes_from_ref_calls(tmp_path):
    models = {model.table: model for model in sql_models()}
    assert set(models["staging.cds_quotes"].refs) == {
        "staging.prices",
        "raw.cds_quotes",
        "raw.files",
        "raw.cds_sides",
        "staging.issuers",
        "staging.corrections",
        "staging.calendar",
    }
    assert models.keys() <= contracts().keys()
    (tmp_path / "bad.sql").write_text("from {{ ref('staging.nothing') }}")
    with pytest.raises(ValueError, match="names no table"):
        compile_model(tmp_path / "bad.sql", "marts.bad", contracts())
