"""The kept rows of issuers that left, against a search of all history."""

from datetime import date

import pandas as pd

from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.last_rows import LAST_ROWS, latest_rows_in
from credit_dagster.warehouse.published import open_published
from tests.orchestration.tiny import cut_prices
from tests.support import query, run_stages

AT_LAST_DAYS = "(date, ticker) IN (SELECT max(date), ticker FROM intermediate.issuer_days GROUP BY ticker)"


def test_each_issuers_latest_rows_are_those_of_its_last_day_also_after_it_left_and_came_back(home):
    current = query(home, "SELECT ticker FROM marts.latest WHERE is_current ORDER BY 1")["ticker"]
    prices = [home.inbox / "yahoo" / f"{ticker}.csv" for ticker in current[:3]]
    for path in prices[:2]:
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(line for line in lines if not line.startswith("2020-08")))
    for path in prices[1:]:
        cut_prices(home, date(2020, 9, 18), path.name)
    run_stages(home, "marts.latest")

    departures = query(home, f"SELECT ticker, count(*) AS times FROM {LAST_ROWS} GROUP BY 1").set_index(
        "ticker"
    )
    assert departures["times"][current[:3]].tolist() == [1, 2, 1]
    with open_published(home.published) as warehouse:
        assert warehouse.row("SELECT count(*) FROM marts.latest") == warehouse.row(
            f"SELECT count(*) FROM (SELECT as_of AS date, ticker FROM marts.latest) WHERE {AT_LAST_DAYS}"
        )
        assert warehouse.scalar("SELECT count(*) FROM marts.latest") == warehouse.scalar(
            "SELECT count(DISTINCT ticker) FROM intermediate.issuer_days"
        )
        for table in contracts()[LAST_ROWS].copies:
            kept, searched = (
                warehouse.frame(f"FROM {rows} WHERE {AT_LAST_DAYS} ORDER BY ticker")
                for rows in (latest_rows_in(warehouse)(table), table)
            )
            pd.testing.assert_frame_equal(kept, searched, check_exact=True, obj=table)
