"""A filed or downloaded share count against the other evidence."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster.models.share_counts import Evidence, in_listed_shares, reconciled
from credit_dagster.sources.edgar.sectors import sector_of
from tests.filings import instance
from tests.sources.test_edgar import DAYS, END, days_of, quarterly
from tests.support import query, read

CLASS, PART, ENTITY = (
    "us-gaap:StatementClassOfStockAxis",
    "us-gaap:StatementEquityComponentsAxis",
    "srt:ConsolidatedEntitiesAxis",
)
COUNT, DEBT = "dei:EntityCommonStockSharesOutstanding", "us-gaap:LongTermDebtNoncurrent"
SPLIT_ROW = len(DAYS) - 12


@pytest.mark.parametrize(
    ("later", "used"),
    [
        ([Evidence(200), Evidence(101)], [100, 101]),
        ([Evidence(200), Evidence(205)], [100, 205]),
        ([Evidence(200, asset_growth=1.9)], [200]),
        ([Evidence(200, by_yahoo=195)], [200]),
        ([Evidence(200, by_public_float=180)], [200]),
        ([Evidence(200, is_accepted=True)], [200]),
        ([Evidence(40)], [40]),
        ([Evidence(40, by_public_float=90)], [100]),
        ([Evidence(100, by_public_float=240, by_yahoo=250)], [250]),
        ([Evidence(100, by_public_float=90_000)], [100]),
    ],
)
def test_the_count_with_most_support_is_used_and_a_tie_goes_to_the_riskier(later, used):
    assert list(reconciled([Evidence(100), *later])) == [100, *used]


def test_a_count_that_doubles_in_one_filing_is_held_and_flagged(tmp_path):
    firm = quarterly()
    firm.document["facts"]["dei"]["EntityCommonStockSharesOutstanding"]["units"]["shares"][5]["val"] *= 2
    home, flags = days_of(tmp_path, firm, table="marts.data_quality")
    assert set(query(home, "FROM intermediate.market_caps")["market_cap_mm"]) == {1000}
    assert "counts 2.00 times" in flags.query("flag == 'sources_disagree'")["detail"].item()


@pytest.mark.parametrize(
    ("shares", "receipt", "listed", "earlier_close"),
    [
        (1300, 13, {}, 10),
        (500, 5, {0: 0.25}, 10),
        (20, "", {0: 5, 4: 5}, 10),
        (20, "", {0: 5}, 2),
        (20, "", {0: 5}, 50),
    ],
    ids=["a receipt's 10-K", "a new ratio", "listed twice", "applied twice", "not applied"],
)
def test_a_ratio_or_a_split_counts_once(tmp_path, shares, receipt, listed, earlier_close):
    prices = pd.DataFrame(
        {"Date": DAYS, "Close": np.where(np.arange(len(DAYS)) < SPLIT_ROW, earlier_close, 10.0)}
    )
    prices["Stock Splits"] = [listed.get(row - SPLIT_ROW, 0) for row in range(len(DAYS))]
    files = {
        "yahoo/A.csv": prices.to_csv(index=False),
        "issuers.csv": f"ticker,cik,adr_ratio\nA,123,{receipt}\n",
    }
    _, days = days_of(tmp_path, quarterly(lambda filed: shares), files)
    np.testing.assert_allclose(days.loc["2019-05-09":, "equity_value_mm"], 1000)


def test_a_receipt_follows_a_split_that_the_filed_counts_show(tmp_path):
    prices = pd.DataFrame({"Date": DAYS, "Close": 10.0})
    prices["Stock Splits"] = 4 * (prices["Date"].astype(str) == "2020-09-01")
    files = {"yahoo/A.csv": prices.to_csv(index=False), "issuers.csv": "ticker,cik,adr_ratio\nA,123,2\n"}
    _, days = days_of(tmp_path, quarterly(lambda filed: 200 if filed > date(2020, 9, 1) else 50), files)
    np.testing.assert_allclose(days.loc["2019-05-09":, "equity_value_mm"], 1000)


def test_yahoos_count_of_one_class_is_scaled_to_its_market_cap():
    counts = np.array([39.0, 100, 40])
    assert in_listed_shares(counts, counts, 100, None).tolist() == [97.5, 100, 100]


def filed(field, *facts):
    rows = read(instance(123, END, *facts), "a.xml").tables["raw.filing_facts"].to_pandas()
    return rows.loc[rows["field"] == field, "value"].item()


@pytest.mark.parametrize(
    "again",
    [
        [
            (COUNT, 70, (PART, "own:ClassACommonStockMember")),
            (COUNT, 30, (PART, "own:ClassBCommonStockMember")),
        ],
        [(COUNT, 100, (PART, "us-gaap:CommonStockMember"))],
        [(COUNT, 70, (PART, "us-gaap:CommonStockMember"), (CLASS, "us-gaap:CommonClassAMember"))],
        [(COUNT, 12, (CLASS, "us-gaap:SeriesAPreferredStockMember"))],
    ],
)
def test_each_class_of_common_stock_counts_once(again):
    classes = [
        (COUNT, 70, (CLASS, "us-gaap:CommonClassAMember")),
        (COUNT, 30, (CLASS, "us-gaap:CommonClassBMember")),
    ]
    assert filed("EQY_SH_OUT", *classes, *again) == 100


@pytest.mark.parametrize(
    "members",
    [["srt:ParentCompanyMember"], ["own:FundingLlcMember"], ["own:VIEOneMember", "own:VIETwoMember"]],
)
def test_a_part_of_the_group_is_not_added_to_the_whole(members):
    parts = [(DEBT, 900 + n, (ENTITY, member)) for n, member in enumerate(members)]
    assert filed("BS_LT_BORROW", ("own:LongTermBorrowingsNoncurrent", 8000), *parts) == 8000


def test_catch_all_codes_make_no_bank():
    assert [sector_of(code) for code in (6021, 6199, 6794, 6770)] == [
        "Financial Services",
        None,
        "Industrials",
        None,
    ]
