"""The SEC's real replies, against another vendor's reading of the same reports. Found through CREDIT_REAL_DATA."""

import gzip
import json
import shutil
from datetime import date

import pandas as pd
import pytest

from credit_dagster import trading_days
from tests.support import REAL_DATA, needs_real_data, new_home, put, query, read, run_stages

pytestmark = [needs_real_data, pytest.mark.xdist_group("filings")]
PRICED = ["LCI", "MCD", "SNOW", "UAA", "XOM"]
MISDATED = {("UAA", "2022-03-31"), ("UAA", "2022-12-31"), ("UAA", "2023-03-31")}
"""Around its change of year end, the reference pairs one report's figures with another's dates."""


@pytest.fixture(scope="module")
def filed(tmp_path_factory):
    """Only prices, issuers.csv and companyfacts, but for the list of tickers that finds SNOW's number."""
    expected = pd.read_csv(REAL_DATA / "edgar/expected.csv")
    home = new_home(tmp_path_factory.mktemp("filings") / "home", settings="")
    shutil.copytree(
        REAL_DATA / "edgar", home.inbox, copy_function=shutil.copyfile, ignore=shutil.ignore_patterns("*.csv")
    )
    for folder in (home.inbox, *home.inbox.glob("*/")):
        folder.chmod(0o755)
    flat = pd.DataFrame(
        {"Date": trading_days.between(date(2019, 1, 2), date(2025, 10, 31)), "Close": 10.0}
    ).to_csv(index=False)
    put(home, {f"yahoo/{ticker}.csv": flat for ticker in set(expected["ticker"])})
    put(
        home,
        {
            f"yahoo/{ticker}.csv": (REAL_DATA / f"defaults/inbox/yahoo/{ticker}.csv").read_text()
            for ticker in PRICED
        },
    )
    put(home, {"issuers.csv": expected[["ticker", "cik"]].drop_duplicates().to_csv(index=False) + "SNOW,\n"})
    run_stages(home, "intermediate.issuer_days")
    firsts = query(
        home,
        "FROM intermediate.statements QUALIFY known_on = min(known_on) OVER (PARTITION BY ticker, period_end)",
    )
    firsts["month_end"] = (firsts["period_end"] - pd.Timedelta(days=10) + pd.offsets.MonthEnd(0)).astype(str)
    rows = expected.merge(firsts, how="left", on=["ticker", "month_end"], suffixes=("_theirs", ""))
    return home, rows.set_index(["ticker", "month_end"]).drop(MISDATED)


def test_totals_agree_and_start_the_day_after_the_filing(filed):
    rows = filed[1]
    assert len(rows) == 58
    assert (rows["known_on"] == pd.to_datetime(rows["published"]) + pd.Timedelta(days=1)).all()
    errors = {
        line: (rows[line] / rows[f"{line}_theirs"] - 1).abs()
        for line in ("assets_mm", "liabilities_mm", "revenue_mm")
    }
    assert errors["assets_mm"].le(0.01).all()
    assert errors["liabilities_mm"].le(0.01).all()
    # Exxon's total has its other income too, McDonald's 2019 was restated later, and the reference has AMC's in billions.
    assert (
        errors["revenue_mm"].drop("XOM").drop([("MCD", "2019-12-31"), ("AMC", "2020-12-31")]).le(0.01).all()
    )
    assert errors["revenue_mm"]["XOM"].le(0.03).all()


def test_debt_agrees_or_differs_by_leases_alone(filed):
    def leases(cik, day):
        tags = json.loads(
            gzip.decompress((REAL_DATA / f"edgar/companyfacts/CIK{cik:010d}.json.gz").read_bytes())
        )["facts"]["us-gaap"]

        def value(tag):
            return next(
                (
                    fact["val"] / 1e6
                    for fact in tags.get(tag, {}).get("units", {}).get("USD", [])
                    if fact["end"] == day
                ),
                0,
            )

        kinds = ("OperatingLeaseLiability", "FinanceLeaseLiability", "CapitalLeaseObligations")
        return sum(value(kind) or value(f"{kind}Current") + value(f"{kind}Noncurrent") for kind in kinds)

    unexplained = set()
    for key, row in filed[1].iterrows():
        ours = row["short_debt_mm"] + row["long_debt_mm"]
        if (
            not 0.98 * ours
            <= row["debt_mm"]
            <= 1.02 * (ours + leases(row["cik"], str(row["period_end"].date())))
        ):
            unexplained.add(key)
    # Digital Realty put its bank loans under tags of its own, and the reference counts Visa's accrued litigation.
    assert unexplained == {("DLR", "2019-12-31"), ("DLR", "2020-12-31"), ("V", "2019-09-30")}


def test_market_caps_are_within_five_percent_of_the_exchanges(filed):
    theirs = pd.read_csv(REAL_DATA / "defaults/inbox/bloomberg/market_caps.csv", parse_dates=["date"])
    rows = (
        query(filed[0], "SELECT date, ticker, equity_value_mm FROM intermediate.issuer_days")
        .merge(theirs)
        .query("ticker in @PRICED")
    )
    errors = (rows["equity_value_mm"] / rows["CUR_MKT_CAP"] - 1).abs().fillna(1).groupby(rows["ticker"])
    assert errors.median().index.tolist() == PRICED
    # Just after Snowflake's listing, its only count was a quarter's average.
    assert errors.apply(lambda each: (each > 0.05).sum()).to_dict() == dict.fromkeys(PRICED, 0) | {"SNOW": 2}


def test_submissions_give_names_and_sectors():
    firms = (
        read((REAL_DATA / "edgar/submissions/CIK0000037996.json.gz").read_bytes())
        .tables["raw.sec_firms"]
        .to_pylist()
    )
    assert (firms[0]["symbol"], firms[0]["name"], firms[0]["sector"]) == (
        "F",
        "FORD MOTOR CO",
        "Consumer Cyclical",
    )
