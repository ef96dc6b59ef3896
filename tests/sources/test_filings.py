"""Filings that companyfacts does not give whole, and the SEC's notices, on invented firms."""

import json
from datetime import date

import pytest

from credit_dagster.text.input_faults import input_faults
from credit_dagster.warehouse.published import open_published
from tests.filings import Firm, debt_by_segment, instance, notices
from tests.sources.test_edgar import DAYS, END, FILED, days_of, facts, quarterly
from tests.support import messages, query, read

CLASS = "us-gaap:StatementClassOfStockAxis"


def lines_of(content):
    rows = read(content, "report.xml").tables["raw.filing_facts"].to_pylist()
    return {row["field"]: row["value"] for row in rows}


def test_debt_by_segment_is_summed_and_its_details_are_not():
    assert lines_of(debt_by_segment(123, END)).items() >= {"BS_ST_BORROW": 1500, "BS_LT_BORROW": 9000}.items()


def test_debt_under_the_firms_own_tags_counts_and_its_other_tags_do_not():
    own = [
        ("own:DebtAndFinanceLeasesCurrent", 700),
        ("own:DebtAndFinanceLeasesNoncurrent", 6000),
        ("own:DebtCapacity", 9999),
    ]
    assert lines_of(instance(123, END, *own)).items() >= {"BS_ST_BORROW": 700, "BS_LT_BORROW": 6000}.items()


def test_classes_of_shares_weigh_as_their_earnings_do():
    classes = [
        (tag, value, (CLASS, f"us-gaap:CommonClass{letter}Member"))
        for letter, count, earnings in (("A", 0.5, 15_000), ("B", 1300, 10))
        for tag, value in (
            ("dei:EntityCommonStockSharesOutstanding", count),
            ("us-gaap:EarningsPerShareBasic", earnings),
        )
    ]
    assert lines_of(instance(123, END, *classes))["EQY_SH_OUT"] == 1300 + 0.5 * 1500


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE xbrl [<!ENTITY a "b">]><xbrl>&a;</xbrl>', "declares a document type or entities"),
        (f"<xbrl>{'<a/>' * 1_000_001}</xbrl>", "over 1,000,000 XML elements"),
        (debt_by_segment(123, END)[:-9], "not well-formed XML"),
        ("<xbrl></xbrl>", "no CIK or no balance sheet"),
    ],
    ids=range(4),
)
def test_bad_xml_is_refused_with_its_cause(content, message):
    reading = read(content, "bad.xml")
    assert (reading.tables, message in messages(reading)) == ({}, True)


def test_an_instance_in_the_inbox_counts_from_the_day_after_its_report(tmp_path):
    _, days = days_of(
        tmp_path, Firm().report(END, FILED, shares=100), {"report.xml": debt_by_segment(123, END)}
    )
    assert days["long_debt_mm"].dropna().iloc[[0]].to_dict() == {"2021-02-22": 9000}


def test_a_firm_with_no_debt_to_read_gets_an_estimate_and_is_named(tmp_path):
    firm = Firm().report(END, FILED, shares=100, CommercialPaper=400)
    home, flags = days_of(tmp_path, firm, table="marts.data_quality")
    assert "an estimate from interest and liabilities" in flags.query("flag == 'estimated'")["detail"].item()
    with open_published(home.published) as warehouse:
        assert "A (facts.json.gz): its tags give no debt" in "".join(input_faults(warehouse))
    assert (
        query(home, "FROM intermediate.issuer_days WHERE date = '2021-12-31'")["long_debt_mm"].item() > 1000
    )


def test_a_line_that_jumps_while_its_neighbours_do_not_is_flagged(tmp_path):
    firm = Firm().report(END, FILED, LongTermDebtNoncurrent=8000)
    firm.report(date(2021, 3, 31), date(2021, 5, 5), LongTermDebtNoncurrent=2000)
    _, flags = days_of(tmp_path, firm, table="marts.data_quality")
    assert flags.query("flag == 'line_jump'")["field"].to_dict() == {"2021-05-06": "BS_LT_BORROW"}


def test_a_second_listed_company_that_the_cover_leaves_out_is_counted():
    firm = Firm()
    for end, filed in (
        (date(2020, 3, 31), date(2020, 5, 5)),
        (date(2020, 6, 30), date(2020, 8, 5)),
        (date(2020, 9, 30), date(2020, 11, 5)),
    ):
        firm.report(end, filed, shares=1160)
        firm.add(
            end,
            date(2020, end.month - 2, 1),
            unit="shares",
            WeightedAverageNumberOfSharesOutstandingBasic=1310,
        )
    assert facts(firm, "EQY_SH_OUT")["value"].iloc[-1] == 1310


@pytest.mark.parametrize(
    ("lines", "cash"),
    [
        ({"CashAndCashEquivalentsAtCarryingValue": 400, "CashCashEquivalentsRestrictedCashAndRestrictedCashEquivalents": 900}, 400),
        ({"CashCashEquivalentsRestrictedCashAndRestrictedCashEquivalents": 900, "RestrictedCashCurrent": 500}, 400),
        ({"Cash": 100, "CashEquivalentsAtCarryingValue": 300, "ShortTermInvestments": 50}, 450),
    ],
)  # fmt: skip
def test_cash_is_whole_and_has_no_restricted_money(lines, cash):
    assert facts(Firm().report(END, FILED, **lines), "CASH_AND_MARKETABLE_SECURITIES")["value"].tolist() == [
        cash
    ]


@pytest.mark.parametrize(
    ("form", "items", "kinds"),
    [
        ("NT 10-K", "", ["late_filing"]),
        ("NT 10-Q", "", ["late_filing"]),
        ("8-K", "2.04,3.01,4.02,9.01", ["debt_accelerated", "listing_notice", "restatement"]),
        ("NT 20-F", "", ["late_filing"]),
        ("NT 10-K/A", "", ["late_filing"]),
        ("8-K/A", "4.02", ["restatement"]),
        ("25-NSE", "", []),
    ],
)
def test_notices_raise_alerts(tmp_path, form, items, kinds):
    files = {"list.json": notices(123, "2021-06-01", form=form, items=items)}
    _, alerts = days_of(tmp_path, quarterly(), files, "marts.alerts")
    assert sorted(alerts["kind"][alerts.index == "2021-06-02"]) == kinds


@pytest.mark.parametrize(
    ("other_times", "counts_from"),
    [(["14:00"], "2021-06-02"), (["01:30"], "2021-06-01"), (["01:30", "06:30"], "2021-06-02")],
)
def test_an_acceptance_time_is_read_as_new_yorks_unless_the_others_prove_it_utc(other_times, counts_from):
    """At 17:00 UTC New York is open, and at 17:00 there it has closed."""
    document = json.loads(notices(123, "2021-06-01", *["2021-01-04"] * len(other_times)))
    stamps = ["2021-06-01T17:00", *(f"2021-01-04T{time}" for time in other_times)]
    document["filings"]["recent"]["acceptanceDateTime"] = [f"{stamp}:00.000Z" for stamp in stamps]
    rows = read(json.dumps(document), "list.json").tables["raw.filing_facts"].to_pandas()
    assert str(rows["date"].max()) == counts_from


def test_a_market_cap_from_stooqs_closes_is_flagged(tmp_path):
    closes = "".join(f"A.US,{day:%Y%m%d},9,100\n" for day in DAYS.tolist())
    files = {
        "yahoo/A.csv": "Date,Close\n2019-01-02,10\n",
        "a.us.txt": "<TICKER>,<DATE>,<CLOSE>,<VOL>\n" + closes,
    }
    _, flags = days_of(tmp_path, quarterly(), files, "marts.data_quality")
    assert flags["detail"].str.contains("adjusted for dividends").sum() == 11
