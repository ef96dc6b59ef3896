"""What the SEC's service is reported to do, each on a loopback server."""

from datetime import timedelta

import pandas as pd
import pytest

from tests.filings import Firm, debt_by_segment
from tests.servers import DAYS, LAST
from tests.sources.evenings import CONTACT, asked, evening, listing
from tests.support import query, run_stages

pytestmark = pytest.mark.slow
END, FILED = (LAST - timedelta(days=days) for days in (50, 10))
FACTS, SUBMISSIONS = "companyfacts/CIK0000000002.json", "submissions/CIK0000000002.json"


def debts(home):
    run_stages(home, "intermediate.statements")
    return query(home, "FROM intermediate.statements ORDER BY known_on")["long_debt_mm"].tolist()


def serve(sec, firm, tickers=("BBB",), **more):
    name = f"CIK{firm.document['cik']:010d}.json"
    sec.documents |= {
        f"companyfacts/{name}": firm.json(),
        f"submissions/{name}": firm.submissions(tickers, **more),
    }


def earlier_report():
    end = (pd.Timestamp(END) - pd.offsets.QuarterEnd(2)).date()
    return Firm(2, "BBB INC").report(end, end + timedelta(days=40), shares=100, LongTermDebtNoncurrent=8000)


def test_a_firm_is_followed_to_its_new_cik(live, sec):
    listing(live, "BBB")
    serve(sec, earlier_report())
    evening(live, CONTACT)
    serve(sec, earlier_report(), tickers=[])
    heir = Firm(77, "Newco Holdings").file(FILED - timedelta(days=5), "8-K12B")
    serve(sec, heir.report(END, FILED, shares=100, LongTermDebtNoncurrent=8500))
    sec.documents["company_tickers.json"] = {"0": {"cik_str": 77, "ticker": "BBB", "title": "Newco Holdings"}}
    assert "SEC" not in evening(live, CONTACT)
    assert debts(live) == [8000, 8500]
    sec.requests.clear()
    evening(live, CONTACT)
    assert asked(sec.requests, "json") == ["CIK0000000077.json"]


def test_another_firm_that_takes_the_ticker_is_no_successor(live, sec):
    listing(live, "BBB,2", header="ticker,cik")
    serve(sec, earlier_report(), tickers=[])
    serve(sec, Firm(77, "Zephyr Mining").report(END, FILED, LongTermDebtNoncurrent=8500))
    sec.documents["company_tickers.json"] = {"0": {"cik_str": 77, "ticker": "BBB", "title": "Zephyr Mining"}}
    evening(live, CONTACT)
    assert debts(live) == [8000]


def test_facts_that_trail_a_filing_are_asked_for_until_they_come(live, sec):
    listing(live, "BBB")
    firm = earlier_report().report(END, FILED, shares=100, LongTermDebtNoncurrent=8500)
    serve(sec, firm)
    sec.documents[FACTS] = earlier_report().json()
    for _ in range(2):
        assert (
            f"SEC facts for BBB: they do not yet hold its {firm.filings[-1][2]} {firm.filings[-1][0]}"
            in evening(live, CONTACT)
        )
    serve(sec, firm)
    assert "SEC" not in evening(live, CONTACT)
    assert debts(live) == [8000, 8500]


def test_a_6_k_brings_a_fetch(live, sec):
    listing(live, "BBB")
    serve(sec, firm := earlier_report())
    evening(live, CONTACT)
    serve(
        sec, firm.file(FILED, "6-K").add(END, Assets=30_000, Liabilities=18_000, LongTermDebtNoncurrent=8500)
    )
    evening(live, CONTACT)
    assert debts(live) == [8000, 8500]


@pytest.mark.parametrize("reply", [{}, {"cik": 2, "facts": {"us-gaap": {}}}])
def test_empty_facts_do_not_replace_the_good_ones(live, sec, reply):
    listing(live, "BBB")
    serve(sec, firm := earlier_report())
    evening(live, CONTACT)
    serve(sec, firm.file(FILED))
    sec.documents[FACTS] = reply
    assert "SEC facts for BBB: the reply lacks most" in evening(live, CONTACT)
    assert debts(live) == [8000]


def test_a_block_ends_the_requests_for_ten_minutes(live, sec, wait):
    listing(live, "AAA,1", "BBB,2", header="ticker,cik")
    sec.faults["CIK"] = [429]
    assert "rate limited" in evening(live, CONTACT)
    wait(minutes=9)
    evening(live, CONTACT)
    assert len(sec.requests) == 1
    wait(minutes=2)
    assert "not downloaded" not in evening(live, CONTACT)


def test_the_filing_itself_is_fetched_once_where_the_facts_lack_the_debt(live, sec):
    listing(live, "BBB")
    serve(sec, earlier_report().report(END, FILED, shares=100))
    sec.documents["000000000200000001/report_htm.xml"] = debt_by_segment(2, END)
    for _ in range(2):
        evening(live, CONTACT)
    assert debts(live) == [8000, 9000]
    assert asked(sec.requests, "Archives") == ["report_htm.xml"]


def test_older_pages_of_filings_are_read_once(live, sec):
    listing(live, "BBB")
    day = DAYS[-100]
    serve(sec, earlier_report(), files=[{"name": "older-001.json", "filingTo": str(day.date())}])
    older = {
        "accessionNumber": ["0000000002-98-000001"],
        "filingDate": [str(day.date())],
        "form": ["NT 10-K"],
    }
    sec.documents["older-001.json"] = older
    for _ in range(2):
        evening(live, CONTACT)
    run_stages(live, "staging.filing_facts")
    assert len(query(live, "FROM staging.filing_facts WHERE field = 'NT_10_K'")) == 1
    assert len(asked(sec.requests, "older")) == 1
