"""The SEC's companyfacts, on invented firms."""

import gzip
from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from credit_dagster import trading_days
from credit_dagster.sources.edgar import documents
from tests.filings import BALANCE, Firm
from tests.support import credit, messages, new_home, put, query, read, run_stages

END, FILED = date(2020, 12, 31), date(2021, 2, 20)
DAYS = trading_days.between(date(2019, 1, 2), date(2021, 12, 31))


def facts(firm, field):
    rows = read(firm.json(), "x.json").tables["raw.filing_facts"].to_pandas()
    return rows[rows["field"] == field]


@pytest.mark.parametrize(
    ("lines", "short", "long"),
    [
        ({"DebtCurrent": 900, "CommercialPaper": 400, "LongTermDebtCurrent": 500, "LongTermDebtNoncurrent": 8000, "LongTermDebt": 8500}, 900, 8000),
        ({"CommercialPaper": 400, "LongTermDebtCurrent": 500, "LongTermDebt": 8500}, 900, 8000),
        ({"ShortTermBorrowings": 900, "CommercialPaper": 400, "LongTermDebtCurrent": 500, "LongTermDebtNoncurrent": 8000}, 900, 8000),
        ({"ShortTermBorrowings": 3000, "LongTermDebtCurrent": 2500, "AccountsPayableCurrent": 2800, "LongTermDebtNoncurrent": 8000}, 3000, 8000),
        ({"DebtCurrent": 100, "LongTermDebtCurrent": 500, "LongTermDebtAndCapitalLeaseObligations": 8000}, 600, 8000),
        ({"LongTermDebtCurrent": 500, "LongTermDebt": 8000, "DebtInstrumentCarryingAmount": 8550}, 500, 8000),
        ({"DebtCurrent": 5000, "LongTermDebt": 5000, "OtherLiabilitiesNoncurrent": 12_000}, 5000, 0),
        ({"DebtCurrent": 0, "CommercialPaper": 700, "LongTermDebtNoncurrent": 8000}, 0, 8000),
        ({"SeniorLongTermNotes": 5000, "LongTermNotesPayable": 5000, "LongTermLineOfCredit": 700}, 0, 5700),
        ({"LongTermDebtNoncurrent": 8000, "OperatingLeaseLiabilityNoncurrent": 2000, "FinanceLeaseLiabilityNoncurrent": 300}, 0, 8000),
        ({"OtherLiabilitiesNoncurrent": 9000, "OperatingLeaseLiabilityNoncurrent": 3000}, 0, 0),
        ({"ShortTermBorrowings": 500, "LongTermDebt": 8500, "OtherLiabilitiesNoncurrent": 4000}, 500, 8000),
        ({"WarehouseAgreementBorrowings": 700, "LongTermDebtNoncurrent": 8000}, 700, 8000),
        ({"CommercialPaper": 400}, None, None),  # Most of its liabilities are untagged, so they may be debt.
        ({"LongTermDebtNoncurrent": 80_000}, None, None),  # It cannot be more than the liabilities.
    ],
)  # fmt: skip
def test_debt_counts_each_line_once_and_a_missing_one_is_not_zero(lines, short, long):
    firm = Firm().report(END, FILED, **lines)
    found = [next(iter(facts(firm, field)["value"]), None) for field in ("BS_ST_BORROW", "BS_LT_BORROW")]
    assert found == [short, long]
    assert ("the debt is unknown" in messages(read(firm.json()))) == (long is None)


def test_debt_too_small_for_its_interest_is_unknown_and_a_quarter_without_tags_keeps_the_last(tmp_path):
    firm = (
        Firm()
        .report(END, FILED, LongTermDebtNoncurrent=8000)
        .report(date(2021, 3, 31), date(2021, 5, 5), SecuredLongTermDebt=2)
    )
    assert facts(firm, "BS_LT_BORROW")["value"].tolist() == [8000]
    _, days = days_of(tmp_path, firm)
    assert days.loc["2021-06-01", ["long_debt_mm", "has_carried_lines"]].tolist() == [8000, True]


@pytest.mark.parametrize("lines", [{}, {"Liabilities": 30_000}, {"Liabilities": 17_500}])
def test_liabilities_are_derived_where_the_tag_is_absent_or_includes_equity(lines):
    others = {"MinorityInterest": 400, "RedeemableNoncontrollingInterestEquityCarryingAmount": 100}
    assert facts(Firm().report(END, FILED, **others, **lines), "BS_TOT_LIAB2")["value"].tolist() == [17_500]


@given(
    st.lists(st.integers(1, 999), min_size=9, max_size=9),
    st.sampled_from([(91, 91, 91, 91), (112, 84, 84, 91)]),
    st.integers(4, 8),
)
def test_quarters_come_out_of_year_to_date_figures_through_a_change_of_year_end(
    quarters, lengths, short_year_ends_at
):
    firm, ends, start, to_date = Firm(), [], date(2018, 1, 28), 0
    end, in_year = start - pd.Timedelta(days=1), 0
    for n, revenue in enumerate(quarters):
        end, to_date, in_year = end + pd.Timedelta(days=lengths[n % 4]), to_date + revenue, in_year + 1
        is_last = in_year == 4 or n == short_year_ends_at
        firm.file(end + pd.Timedelta(days=40), "10-K" if is_last else "10-Q").add(end, **BALANCE).add(
            end, start, Revenues=to_date
        )
        ends.append(end)
        if is_last:
            start, to_date, in_year = end + pd.Timedelta(days=1), 0, 0
    found = facts(firm, "SALES_REV_TURN").query("months == 3")
    assert (found["date"].tolist(), found["value"].tolist()) == (ends, quarters)


def quarterly(shares=lambda filed: 100):
    firm = Firm()
    for end in pd.date_range("2019-03-31", "2021-09-30", freq="QE"):
        filed = (end + pd.Timedelta(days=38)).date()
        firm.report(end.date(), filed, shares=shares(filed), LongTermDebtNoncurrent=8000)
        for back in (0, 1):
            average = {"WeightedAverageNumberOfSharesOutstandingBasic": shares(filed)}
            firm.add(
                end.date().replace(year=end.year - back),
                date(end.year - back, 1, 1),
                unit="shares",
                **average,
            )
    return firm


def days_of(tmp_path, firm, files=None, table="intermediate.issuer_days"):
    home = new_home(tmp_path / "home", settings="")
    prices = pd.DataFrame({"Date": DAYS, "Close": 10.0}).to_csv(index=False)
    put(home, {"yahoo/A.csv": prices, "issuers.csv": "ticker,cik\nA,0000000123\n"} | (files or {}))
    (home.inbox / "facts.json.gz").write_bytes(gzip.compress(firm.json().encode()))
    run_stages(home, table)
    frame = query(home, f"FROM {table} ORDER BY date")
    return home, frame.set_index(frame["date"].astype(str))


def test_figures_count_from_the_day_after_their_filing_and_restatements_from_theirs(tmp_path):
    firm = (
        quarterly()
        .file(date(2021, 3, 10), "10-K/A")
        .add(END, **BALANCE | {"Assets": 29_000, "LongTermDebtNoncurrent": 8000})
    )
    firm.add(END, date(2020, 1, 1), Revenues=360)
    home, days = days_of(tmp_path, firm)
    assert days["assets_mm"].first_valid_index() == "2019-05-09"
    assert days.loc[["2021-03-10", "2021-03-11"], ["assets_mm", "revenue_mm"]].values.tolist() == [
        [30_000, 400],
        [29_000, 360],
    ]
    assert days.loc["2021-06-01", "revenue_mm"] == 360
    traced = query(home, "SELECT tag, accession FROM staging.statement_lines WHERE value = 29000")
    assert traced.values.tolist() == [["Assets", firm.filings[-1][0]]]
    assert "CIK0000000123,2020-12-31,BS_TOT_ASSET,29000" in credit(
        home, "inspect", str(home.inbox / "facts.json.gz")
    )


@pytest.mark.parametrize("ratio", [4, 0.1])
def test_restated_counts_reveal_a_split_that_the_prices_are_adjusted_for(tmp_path, ratio):
    firm = quarterly(lambda filed: 100 * ratio if filed > date(2020, 9, 1) else 100)
    np.testing.assert_allclose(days_of(tmp_path, firm)[1].loc["2019-05-09":, "equity_value_mm"], 1000 * ratio)


def test_one_class_on_the_cover_gives_way_to_the_average_and_the_float_checks_the_cap(tmp_path):
    firm = (
        Firm()
        .report(END, FILED, shares=60)
        .add(END, date(2020, 1, 1), unit="shares", WeightedAverageNumberOfSharesOutstandingBasic=100)
    )
    firm.add(date(2020, 6, 30), EntityPublicFloat=3000)
    home, flags = days_of(tmp_path, firm, table="marts.data_quality")
    assert query(home, "FROM intermediate.market_caps")["market_cap_mm"].tolist() == [1000]
    assert "float at 3.00 times" in flags.query("flag == 'sources_disagree'")["detail"].item()


def test_bloomberg_comes_first_line_by_line_from_its_own_day_and_a_difference_is_flagged(tmp_path):
    own = "ticker,period_end,published,months,BS_ST_BORROW,BS_LT_BORROW,BS_TOT_ASSET\nA,2020-12-31,2021-03-01,12,1,9000,40000\n"
    home, flags = days_of(tmp_path, quarterly(), {"own.csv": own}, "marts.data_quality")
    days = query(
        home,
        "FROM intermediate.issuer_days WHERE date IN ('2021-03-01', '2021-03-02', '2021-06-01') ORDER BY date",
    )
    np.testing.assert_array_equal(
        days[["assets_mm", "revenue_mm"]], [[30_000, 400], [40_000, 400], [30_000, 400]]
    )
    assert flags.query("flag == 'sources_disagree'")["field"].to_dict() == {"2021-03-02": "BS_TOT_ASSET"}


def test_each_filing_is_in_its_own_currency_and_not_in_dollars_of_convenience():
    firm = Firm()
    for year, unit, size in ((2021, "USD", 1), (2022, "JPY", 100)):
        firm.file(date(year + 1, 4, 1), "20-F").add(
            date(year, 12, 31), unit="shares", EntityCommonStockSharesOutstanding=50
        )
        lines = {
            "Assets": 900,
            "Liabilities": 500,
            "LongtermBorrowings": 20,
            "NoncurrentPortionOfNoncurrentBondsIssued": 280,
        }
        for end in (date(year - 1, 12, 31), date(year, 12, 31)):
            firm.add(
                end, unit=unit, taxonomy="ifrs-full", **{tag: value * size for tag, value in lines.items()}
            )
    firm.add(date(2022, 12, 31), taxonomy="ifrs-full", Assets=700, Liabilities=390)
    debt = facts(firm, "BS_LT_BORROW")
    assert debt["value"].tolist() == [300, 300, 30_000, 30_000]
    assert debt["currency"].fillna("USD").tolist() == ["USD", "USD", "JPY", "JPY"]
    assert (len(facts(firm, "EQY_SH_OUT")), len(facts(firm, "ORDINARY_SHARES"))) == (0, 2)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"cik": 1, "facts": {"us', "not valid JSON"),
        (b'{"a":' * 100_000, "nested too deeply"),
        (b"[" * 2_000_000, "nested that deeply"),
        (gzip.compress(b"{" + b" " * 2**22), "over the limit of 3 MB"),
        (gzip.compress(b"{}" * 999)[:20], "not a whole gzip file"),
        (b'{"cik": "x", "facts": {}}', "no valid CIK"),
        (b'{"cik": 1, "facts": {"us-gaap": {"Assets": 3}}}', "not laid out as the SEC's is"),
        (b'{"cik": 1, "facts": {}}', "no balance sheet"),
        (b'{"prices": []}', "not the SEC's companyfacts"),
    ],
    ids=range(9),
)
def test_bad_json_is_refused_with_its_cause(content, message, monkeypatch):
    monkeypatch.setattr(documents, "MAX_JSON_BYTES", 3 * 2**20)
    reading = read(content, "bad.json")
    assert not reading.tables
    assert message in messages(reading)
