"""Unlisted firms beside the simulated market, and in a home of their own."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster import CreditError, open_home
from credit_dagster.home import Home
from credit_dagster.models.default_forecast import DRIVERS
from credit_dagster.report.site import page_name
from credit_dagster.sources.simulated.unlisted import annual_accounts, list_as_unlisted, write_as_typed
from credit_dagster.warehouse.contracts import contracts
from tests.browser import needs_chromium, open_page
from tests.shocks import assert_worse_is_never_better
from tests.support import (
    SMALL_SETTINGS,
    assert_same_tables,
    copy_home,
    credit,
    new_home,
    put,
    query,
    run_stages,
)

pytestmark = pytest.mark.xdist_group("unlisted")
SLIDING, SOUND, LATE, FAILED, RATED_ONLY, QUOTED = FIRMS = [
    "Bakery <Ltd>",
    "b 2",
    "Late",
    "Failed",
    "Rated only",
    "Quoted",
]
DATED = [name for name, contract in contracts().items() if "date" in contract.column_names]
LEFT_ON = "2020-03-13"


def accounts():
    rows = annual_accounts(FIRMS, [2017, 2018, 2019])
    return rows[
        (rows["ticker"] != RATED_ONLY) & ((rows["ticker"] != LATE) | (rows["period_end"] < date(2019, 1, 1)))
    ]


def add_unlisted(home, rows=None):
    list_as_unlisted(home.inbox, FIRMS)
    write_as_typed(accounts() if rows is None else rows, home.inbox / "accounts")
    quotes = "".join(
        f"{day:%F},Quoted,{3000 + n}\n" for n, day in enumerate(pd.bdate_range("2020-05-01", "2020-10-15"))
    )
    put(
        home,
        {
            "own/ratings.csv": "date,ticker,agency,rating\n2019-06-03,Rated only,S&P,B\n",
            "own/events.csv": "ticker,date,event\nFailed,2020-06-15,bankruptcy\n",
            "own/quotes.csv": "date,ticker,cds_spread_bp\n" + quotes,
            "exposures.csv": "ticker,amount,maturity,lgd\n"
            + "".join(f"{firm},10,3,0.45\n" for firm in FIRMS),
        },
    )


@pytest.fixture(scope="module")
def mixed(once, finished):
    def fill(root):
        add_unlisted(home := copy_home(finished, root))
        (root / "summary.txt").write_text(credit(home, "run", "--offline"))

    return Home.at(once("with_unlisted", fill))


def latest(home):
    return query(home, "FROM marts.latest").set_index("ticker")


def test_they_have_every_figure_that_needs_no_share_and_say_which_model_gave_it(mixed):
    rows = latest(mixed).loc[FIRMS]
    assert set(rows["listing"]) == {"unlisted"} and rows["is_current"].all()
    assert (
        rows[["default_probability", "default_probability_5y", "state", "market_state"]]
        .notna()
        .all(axis=None)
    )
    assert rows.drop(RATED_ONLY)[["health_score", "credit_score"]].notna().all(axis=None)
    assert rows["model"].to_dict() == dict.fromkeys(FIRMS, "statements") | {RATED_ONLY: "rating"}
    assert rows["default_probability"][SLIDING] > 5 * rows["default_probability"][SOUND]
    assert (rows["default_probability"][FAILED], rows["state"][FAILED]) == (1, 21)
    of_unlisted = "JOIN staging.issuers USING (ticker) WHERE NOT listed"
    for table, figure in (("kmv", "distance_to_default"), ("cds_drift", "nu")):
        assert query(
            mixed, f"SELECT DISTINCT status, {figure} IS NULL FROM marts.{table} {of_unlisted}"
        ).values.tolist() == [["unlisted", True]]
    traded = query(mixed, f"SELECT DISTINCT ticker, instrument FROM marts.backtest_trades {of_unlisted}")
    assert traded.values.tolist() == [[QUOTED, "cds"]]
    reasons = query(mixed, "FROM marts.default_drivers JOIN marts.default_risk USING (date, ticker)")
    rebuilt = -np.expm1(-np.exp(reasons[["baseline", *DRIVERS]].sum(axis=1)))
    np.testing.assert_allclose(rebuilt, reasons["default_probability_1y"], rtol=1e-4)


def test_a_rating_alone_gives_its_record_and_a_distressed_quote_is_not_outvoted_by_old_accounts(mixed):
    rows = latest(mixed)
    assert (rows["state"][RATED_ONLY], rows["market_rating"][RATED_ONLY]) == (15, "B")
    loans = query(mixed, "FROM marts.portfolio_risk WHERE scenario = 'base'").set_index("ticker")
    assert set(loans["status"]) == {"ok"} and (loans["allowance"] > 0).all()
    assert loans["default_probability"][RATED_ONLY] == pytest.approx(0.032, rel=0.01)  # S&P's average for B.
    assert rows["default_probability"][QUOTED] > 0.05


def test_they_change_no_listed_firms_default_probability(mixed, finished):
    sql = "FROM marts.default_risk WHERE model = 'share_price' AND ticker LIKE 'SIM%' ORDER BY date, ticker"
    pd.testing.assert_frame_equal(query(mixed, sql), query(finished, sql), check_exact=True)


def test_overdue_accounts_are_marked_and_never_look_safer(mixed):
    rows = query(
        mixed, f"FROM marts.default_risk WHERE ticker = '{LATE}' AND date >= '2019-04-02' ORDER BY date"
    )
    assert rows["default_probability_1y"].nunique() == 1
    assert rows["stale_inputs"].iloc[-1] == "statement"
    assert len(query(mixed, f"FROM marts.alerts WHERE (ticker, kind) = ('{LATE}', 'report_overdue')")) == 1
    assert f"overdue accounts: {LATE}" in (mixed.root / "summary.txt").read_text()


def test_stress_and_what_if_reach_them(mixed):
    stressed = query(mixed, f"FROM marts.stress_issuers WHERE ticker = '{SOUND}'").set_index("scenario")
    assert (
        stressed["default_probability_1y"][["like_2008", "like_march_2020"]]
        > 1.3 * stressed["default_probability_1y"]["base"]
    ).all()
    results = open_home(mixed.root)
    for change in ({"debt": "+100%"}, {"ebit": "-150%"}, {"cash": "-90%"}, {"rates": "+500bp"}):
        now, after = results.what_if("B 2", **change).loc["default_probability_1y"]
        assert after > now == pytest.approx(latest(mixed)["default_probability"][SOUND])
    with pytest.raises(CreditError, match="no such figure"):
        results.what_if(SOUND, equity="-30%")
    assert_worse_is_never_better(mixed, 12, among=FIRMS)


@needs_chromium
def test_its_page_has_its_reasons_and_charts_and_none_of_a_share(mixed):
    with open_page() as page:
        errors = []
        page.on("pageerror", errors.append)
        page.goto((mixed.report / "index.html").as_uri())
        page.locator("#issuers a", has_text=SLIDING).click()
        page.wait_for_load_state()
        text = page.locator("main").inner_text()
        assert page.url.endswith(page_name(SLIDING)) and page.locator("h1").inner_text() == SLIDING
        assert all(words in text for words in ("Liabilities to assets", "listed US firms", "USD thousands"))
        assert "Share price" not in text and "Asset value against" not in text
        page.locator("#bankruptcy .trace").first.wait_for(state="attached", timeout=5000)
        assert not errors


@pytest.mark.slow
def test_no_look_ahead_and_one_answer(mixed, inbox, tmp_path):
    home, rows = new_home(tmp_path / "home", inbox), accounts()
    add_unlisted(home, rows[rows["period_end"] < date(2019, 1, 1)])
    run_stages(home, *DATED, end=date(2020, 3, 27))
    assert_same_tables(home, mixed, through=date(2020, 3, 27))
    write_as_typed(rows, home.inbox / "accounts")
    for day in (30, 31):
        run_stages(home, *DATED, end=date(2020, 3, day))
    run_stages(home, *DATED, end=date(2020, 6, 16))
    run_stages(home)
    assert_same_tables(home, mixed)


@pytest.mark.slow
def test_firms_that_are_taken_private_keep_their_past_and_look_no_safer(finished, inbox, tmp_path):
    risks = query(
        finished,
        f"FROM marts.default_risk WHERE date = '{LEFT_ON}' AND market_state < 21 ORDER BY default_probability_1y",
    )
    leavers = [*risks["ticker"][:2], *risks["ticker"][-4:]]
    homes = whole, grown = [
        new_home(tmp_path / name, inbox, SMALL_SETTINGS + "[default_risk]\nlearn_from_events = false\n")
        for name in ("whole", "grown")
    ]
    for home in homes:
        issuers = pd.read_csv(home.inbox / "issuers.csv")
        issuers.assign(listed=~issuers["ticker"].isin(leavers)).to_csv(
            home.inbox / "issuers.csv", index=False
        )
        for ticker in leavers:
            prices = pd.read_csv(home.inbox / f"yahoo/{ticker}.csv")
            prices[prices["Date"] <= LEFT_ON].to_csv(home.inbox / f"yahoo/{ticker}.csv", index=False)
        put(home, {"taken.csv": f"ticker,date,event\n{leavers[0]},{LEFT_ON},taken private\n"})
    run_stages(whole)
    rows = query(
        whole,
        "SELECT date, ticker, r.model, r.default_probability_1y AS chance, rating_index, statement_known_on, "
        "coalesce(d.rating_or_cds, 0) AS by_quote FROM marts.default_drivers d JOIN "
        "marts.default_risk r USING (date, ticker) JOIN marts.rating_drivers USING (date, ticker) JOIN intermediate.issuer_days USING (date, ticker) "
        f"WHERE list_contains({leavers}, ticker) AND date >= '{LEFT_ON}' ORDER BY date",
    )
    for _, own in rows.groupby("ticker"):
        assert own["model"].tolist() == ["share_price"] * 6 + ["statements"] * (len(own) - 6)
        changes, has_old_accounts = own["chance"].pct_change(), own["statement_known_on"].diff().dt.days.eq(0)
        assert changes.iloc[6] > -0.02
        is_bounded_by_a_quote = own["by_quote"].ne(0) | own["by_quote"].shift().ne(
            0
        )  # It moves with the index.
        assert not (changes[has_old_accounts & ~is_bounded_by_a_quote] <= -0.02).any()
        assert own["rating_index"].diff().iloc[6] > -0.25
    assert latest(whole)["listing"][leavers[0]] == "unlisted"
    assert query(
        whole, f"FROM marts.alerts WHERE kind = 'prices_stopped' AND list_contains({leavers}, ticker)"
    ).empty
    for day in (
        date(2020, 3, 19),
        date(2020, 3, 20),
        date(2020, 3, 23),
        date(2020, 3, 24),
        date(2020, 10, 14),
    ):
        run_stages(grown, *DATED, end=day)
    run_stages(grown)
    assert_same_tables(grown, whole)


def test_a_home_of_unlisted_firms_alone_takes_the_banks_own_level(tmp_path):
    home, tickers = (
        new_home(tmp_path, settings="[default_risk]\nunlisted_default_rate = 0.03\n"),
        [f"C{n}" for n in range(40)],
    )
    list_as_unlisted(home.inbox, tickers)
    rows = annual_accounts([*tickers, "ACME"], [2019])
    rows.loc[1, "TOTAL_EQUITY"] *= 2
    put(home, {"statements.csv": rows.to_csv(index=False)})
    with (home.inbox / "issuers.csv").open("a") as listing:
        listing.write("ACME,,US,\n")
    summary = credit(home, "run", "--offline", "--end", "2020-06-30")
    assert "never had a price; if unlisted, give them listed = false in issuers.csv: ACME" in summary
    assert "does not add up: C1" in summary
    risks = query(home, "FROM marts.default_risk WHERE date = '2020-06-30'")
    assert risks["any_default_probability_1y"].mean() == pytest.approx(0.03)
    assert not risks["level_is_borrowed"].any()
    assert "listed US firms" not in credit(home, "show", "c7")
