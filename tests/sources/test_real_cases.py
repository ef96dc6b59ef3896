"""Files shaped like real ones that were once misread, found through CREDIT_REAL_DATA. Judged by what a run stores."""

import shutil
import tomllib

import pytest
import tomlkit
from click.testing import CliRunner

from credit_dagster.cli import main
from tests.support import REAL_DATA, needs_real_data, new_home, query, run_stages

pytestmark = needs_real_data
SHARE, SPREAD = {"PX_LAST", "PX_VOLUME"}, {"CDS_SPREAD_BP"}
ZORB = "ZORB US Equity"
BALANCE = {"SHORT_AND_LONG_TERM_DEBT", "TOTAL_EQUITY", "BS_LT_BORROW", "BS_ST_BORROW", "BS_TOT_ASSET"}
SNAPSHOT = {
    "CUR_MKT_CAP",
    "BS_TOT_ASSET",
    "BS_LT_BORROW",
    "BS_ST_BORROW",
    "EBIT",
    "SALES_REV_TURN",
    "IS_INT_EXPENSE",
}
AS_OF = {"as_of": tomllib.loads("day = 2024-03-15")["day"]}
DATASTREAM = " SNR XR14 5Y $ - CDS PREM. MID"
# For each file: the answers to its advice, all the issuers and fields then stored, and one value.
CASES = {
    "refinitiv_cds_under_close_header.xlsx": ({}, "ZORBEX", SPREAD, ("ZORBEX", "CDS_SPREAD_BP", "2024-03-18", 80.5)),
    "ZORB US EQUITY.xlsx": ({}, "ZORB", SHARE, ("ZORB", "PX_LAST", "2024-03-11", 41.2)),
    "QUIL US EQUITY.xlsx": ({}, "QUIL", SHARE, ("QUIL", "PX_LAST", "2024-03-11", 150.5)),
    "nasdaq_close_last.csv": ({"security": ZORB}, "ZORB", SHARE, ("ZORB", "PX_LAST", "2024-03-18", 41.25)),
    "fred_monthly_average_of_daily_series.csv": ({}, "DGS10 DGS5", {"VALUE"}, ("DGS10", "VALUE", "2023-03-31", 24 / 7)),
    "fred_with_unused_series.csv": ({}, "DGS10 DGS3MO", {"VALUE"}, ("DGS10", "VALUE", "2024-03-11", 4.2)),
    "zorb_us_d.csv": ({}, "ZORB", SHARE | {"ADJ_CLOSE"}, ("ZORB", "PX_LAST", "2024-03-11", 41.5)),
    "ZORB_prices.csv": ({}, "ZORB", SHARE, ("ZORB", "PX_LAST", "2024-03-11", 41.5)),
    "HistoricalQuotes.csv": ({"security": "ZORB"}, "ZORB", SHARE, ("ZORB", "PX_LAST", "2024-03-11", 41.5)),
    "QUIL.csv": ({"currency": "INR"}, "QUIL", SHARE | {"ADJ_CLOSE"}, ("QUIL", "PX_LAST", "2024-03-11", 615.5)),
    "yahoo_foreign_suffix_wide.csv": ({"kind": "equity"}, "ZRB.AX QUIL.NS", {"PX_LAST"}, ("QUIL.NS", "PX_LAST", "2024-03-11", 915.5)),
    "tab_for_each_measure.xlsx": ({"tabs": {"Shares": {"kind": "equity"}}}, "ZORB QUIL", SPREAD | {"PX_LAST"}, ("ZORB", "CDS_SPREAD_BP", "2024-03-11", 88.5)),
    "bql_snapshot_id_column.xlsx": (AS_OF, "ZORB QUIL VRAN", {"Moody's", "S&P", "BS_TOT_ASSET"}, ("ZORB", "Moody's", "2022-03-26", 9)),
    "bdp_ratings_screen_labels.xlsx": (AS_OF, "ZORB QUIL", {"Moody's", "S&P"}, ("ZORB", "Moody's", "2023-11-14", 9)),
    "gp_chart_axis_suffix_securities.xlsx": ({}, "ZORB VIXCLS CDX_IG", SPREAD | {"PX_LAST", "VALUE"}, ("VIXCLS", "VALUE", "2024-03-18", 14.5)),
    "gp_chart_axis_suffix_fields.xlsx": ({"security": ZORB}, "ZORB", SHARE, ("ZORB", "PX_LAST", "2024-03-18", 41.5)),
    "datastream_cds_names.xlsx": ({"securities": {f"ZORBEX CORP{DATASTREAM}": "ZORB", f"QUILLON INC{DATASTREAM}": "QUIL"}}, "ZORB QUIL", SPREAD, ("ZORB", "CDS_SPREAD_BP", "2023-01-16", 81.5)),
    "cds_wide_under_names.csv": ({"securities": {"Zorbex 5Y CDS": "ZORB", "Quillon 5Y CDS": "QUIL US Equity"}}, "ZORB QUIL", SPREAD, ("ZORB", "CDS_SPREAD_BP", "2024-03-11", 88.5)),
    "fa_csv_lakh_grouping.csv": ({}, "ZORB", {"BS_TOT_ASSET", "SHORT_AND_LONG_TERM_DEBT"}, ("ZORB", "BS_TOT_ASSET", "2023-12-31", 270450.8)),
    "refinitiv_price_history_stats_above.xlsx": ({}, "ZORB", {"PX_LAST"}, ("ZORB", "PX_LAST", "2024-03-18", 41.5)),
    "snapshot_run_together_headers.csv": (AS_OF | {"scale": "units", "period_months": 12}, "ZORB QUIL", SNAPSHOT, ("ZORB", "BS_LT_BORROW", "2024-03-15", 2400)),
    "yfinance_balance_sheet.csv": ({"security": ZORB}, "ZORB", BALANCE, ("ZORB", "TOTAL_EQUITY", "2023-12-31", 4100)),
    "rule_17g7_rating_history.csv": ({"securities": {"Zorbex Corp": "ZORB"}}, "ZORB", {"Moody's"}, ("ZORB", "Moody's", "2022-10-11", 10)),
    "compustat_annual.csv": ({}, "ZORB QUIL", {"BS_TOT_ASSET", "BS_TOT_LIAB2", "TOTAL_EQUITY", "CUR_MKT_CAP"}, ("ZORB", "BS_TOT_ASSET", "2023-12-31", 9803)),
    "crsp_daily.csv": ({}, "ZORB", {"PX_LAST", "ADJ_CLOSE", "CUR_MKT_CAP"}, ("ZORB", "CUR_MKT_CAP", "2024-03-11", 11200)),
    "bdp_fields_down_securities_across.xlsx": (AS_OF, "ZORB QUIL", {"BS_TOT_ASSET", "CUR_MKT_CAP"}, ("ZORB", "BS_TOT_ASSET", "2024-03-15", 9800)),
    "series_with_numeric_header.xlsx": ({"securities": {"column B": "DGS1"}, "kind": "?"}, "DGS1", {"VALUE"}, ("DGS1", "VALUE", "2024-03-11", 5.01)),
}  # fmt: skip
_VALUES = " UNION ALL ".join(
    f"SELECT file_id, ticker, field, date, value FROM raw.{table}"
    for table in ("prices", "cds_quotes", "macro", "statements", "market_caps", "drsk", "implied_ratings")
)
STORED = f"""
SELECT path, ticker, field, date::VARCHAR AS day, value
FROM ({_VALUES} UNION ALL SELECT file_id, ticker, agency, date, state FROM raw.rating_actions)
JOIN raw.files USING (file_id) WHERE in_use
"""


def unanswered(hints):
    return {key: unanswered(value) if isinstance(value, dict) else "?" for key, value in hints.items()}


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """What the advice asked for, and what was stored before and after it was answered."""
    home = new_home(tmp_path_factory.mktemp("cases") / "home", settings="")
    shutil.copytree(REAL_DATA / "cases/files", home.inbox, copy_function=shutil.copyfile)
    for name in CASES:
        CliRunner().invoke(
            main, ["inspect", "--write-hints", str(home.inbox / name), "--home", str(home.root)]
        )
    asked = tomllib.loads(home.settings_file.read_text())["files"]
    run_stages(home, "staging.issuers")
    before = query(home, STORED)
    home.settings_file.write_text(tomlkit.dumps({"files": {name: case[0] for name, case in CASES.items()}}))
    run_stages(home, "staging.issuers")
    return asked, before, query(home, STORED)


@pytest.mark.xdist_group("cases")
@pytest.mark.parametrize("name", CASES)
def test_following_the_advice_stores_the_right_values_and_no_others(outcome, name):
    answers, tickers, fields, (*key, value) = CASES[name]
    asked, before, after = outcome
    assert asked.get(name, {}) == unanswered(answers)
    rows = after[after["path"] == name]
    assert set(rows["ticker"].str.replace(" ", "_")) == set(tickers.split())
    assert set(rows["field"]) == fields
    assert rows.set_index(["ticker", "field", "day"])["value"][tuple(key)] == pytest.approx(value)
    assert set(map(tuple, before[before["path"] == name].values)) <= set(map(tuple, rows.values))


def test_every_file_is_a_case():
    assert {path.name for path in (REAL_DATA / "cases/files").iterdir()} == set(CASES)
