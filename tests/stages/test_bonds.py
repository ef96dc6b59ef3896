"""Bonds, from files in the inbox of a simulated home whose last day is 2020-10-15."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster.report.site import build_report
from tests.oracles import bond_figures
from tests.support import credit, put, query, run_stages

DAY, SETTLES = "2020-10-15", date(2020, 10, 19)


def valued(home, table="marts.bond_values", **files):
    """The last day's rows, with these files beside the simulated bonds."""
    put(
        home,
        {
            f"{name}.csv": rows if isinstance(rows, str) else rows.to_csv(index=False)
            for name, rows in files.items()
        },
    )
    run_stages(home, *([table] if table else []))
    return query(home, f"FROM marts.bond_values WHERE date = '{DAY}'").set_index("bond")


def test_accrued_interest_yields_and_durations_agree_with_quantlib_and_a_yield_gives_its_price_back(home):
    rng, count = np.random.default_rng(0), 300
    terms = pd.DataFrame(
        {
            "id": [f"B{number}" for number in range(count)],
            "ticker": "SIM03",
            "coupon": rng.choice([0, 0.5, 4.125, 11], count),
            "maturity": [
                date(*day) for day in rng.integers([2022, 1, 1], [2060, 13, 28], (count, 3)).tolist()
            ],
            "issue_date": np.datetime64(DAY) - rng.integers(0, 500, count),
            "frequency": rng.choice([1, 2, 4], count),
            "day_count": rng.choice(["30/360", "ACT/ACT"], count),
        }
    ).query("issue_date.dt.day < 28")
    prices = terms[["id"]].assign(date=DAY, clean_price=rng.uniform(30, 130, len(terms)).round(3))
    found = valued(home, terms=terms, prices=prices).loc[terms["id"]]
    for bond, price, row in zip(terms.itertuples(), prices["clean_price"], found.itertuples(), strict=True):
        expected = bond_figures(
            bond.coupon / 100, bond.maturity, bond.issue_date, SETTLES, price, bond.frequency, bond.day_count
        )
        assert (row.accrued_interest, row.yield_to_maturity, row.duration) == pytest.approx(
            expected, abs=1e-8
        )
        assert row.spread_duration == pytest.approx(row.duration, rel=0.005)
    yields = prices[["id", "date"]].assign(**{"yield": 100 * found["yield_to_maturity"].to_numpy()})
    yields = yields[yields["yield"] > -5]
    back = valued(home, prices=yields).loc[yields["id"], "clean_price"]
    assert back.tolist() == pytest.approx(found["clean_price"][yields["id"]].tolist())


def test_a_callable_bond_trades_to_its_worst_date_and_its_spread_is_over_the_curve_there(home):
    found = valued(
        home,
        terms="id,ticker,coupon,maturity\nHIGH,SIM03,8,2030-06-15\nLOW,SIM03,8,2030-06-15\n",
        calls="id,call_date,call_price\n"
        + "".join(
            f"{name},{step}\n" for name in ("HIGH", "LOW") for step in ("2023-06-15,104", "2025-06-15,100")
        ),
        prices=f"date,bond,bid,ask\n{DAY},HIGH,109,111\n{DAY},LOW,89,91\n",
        short=f"observation_date,DGS3\n{DAY},1.00\n",
    )
    terms = 0.08, date(2030, 6, 15), date(2015, 6, 15), SETTLES
    calls = [None, (date(2023, 6, 15), 104), (date(2025, 6, 15), 100)]
    for name, price in (("HIGH", 110), ("LOW", 90)):
        yields = [bond_figures(*terms, price, call=call)[1] for call in calls]
        assert found.loc[name, ["yield_to_maturity", "yield_to_worst"]].tolist() == pytest.approx(
            [yields[0], min(yields)]
        )
    high, one_year = found.loc["HIGH"], pd.read_csv(home.inbox / "fred/DGS1.csv").iloc[-1, 1]
    assert high["years"] == pytest.approx(2 + 236 / 360)
    assert high["spread_bp"] == pytest.approx(
        1e4 * high["yield_to_worst"] - 100 * np.interp(high["years"], [1, 3], [one_year, 1])
    )


def test_each_bond_that_cannot_be_judged_says_why_and_gets_no_wrong_figure(home):
    terms = """id,ticker,coupon,maturity,coupon_type,callable,currency
floating,SIM03,1,2026-01-15,FLOATING,,
variable_coupon,SIM03,4,2026-01-15,VARIABLE,,
no_terms,SIM03,4,PERP,,,
no_issuer,NOPE,4,2026-01-15,,,
not_in_dollars,SIM03,4,2026-01-15,,,EUR
XS1234567890,SIM03,4,2026-01-15,,,
under_a_year,SIM03,4,2021-03-15,,,
distressed,SIM03,30,2026-01-15,,,
calls_unknown,SIM03,4,2026-01-15,,Y,
stale,SIM03,9,2026-01-15,,,
no_price,SIM03,4,2026-01-15,,,
matured,SIM03,4,2020-01-15,,,
"""
    names = [line.split(",")[0] for line in terms.splitlines()[1:10]]
    prices = "".join(f"{DAY},{name},101\n" for name in (*names, "unheard_of", "SIM03 4.5 01/15/26 Corp"))
    found = valued(home, None, terms=terms, prices=f"date,id,clean_price\n{prices}2020-09-25,stale,101\n")
    latest = query(home, "FROM marts.latest_bonds WHERE NOT regexp_matches(bond, '^SIM..-')").set_index(
        "bond"
    )
    others = {"XS1234567890": "currency_unknown", "UNHEARD_OF": "no_terms", "SIM03 4.5 2026-01-15": "ok"}
    assert latest["status"].to_dict() == {name: others.get(name, name) for name in latest.index}
    assert len(latest) == 14 and latest["excess_spread_bp"].count() == 1
    assert found.loc[["floating", "variable_coupon", "no_terms"], "yield_to_maturity"].isna().all()
    assert found.loc[["no_issuer", "not_in_dollars"], "spread_bp"].isna().tolist() == [False, True]
    assert found.loc["stale", "price_age_days"] == 20
    assert "tied to no issuer on the list: no_issuer." in credit(home, "run", "--offline", "--details")
    cheapest = (
        build_report(home)
        .with_name("bonds.html")
        .read_text()
        .split('id="cheapest"')[1]
        .split("</section>")[0]
    )
    assert "SIM" in cheapest and ">stale<" not in cheapest.replace('">stale</span>', "")


def test_the_fair_spread_follows_the_truth_and_never_the_issuers_own_prices(home, market):
    before = valued(home).query("status == 'ok'")
    truth = dict(zip(market.tickers, market.spread_bp[-1], strict=True))
    five_year = before["fair_spread_bp"] / (before["years"] / 5) ** 0.25
    assert np.corrcoef(np.log(five_year), np.log(before["ticker"].map(truth)))[0, 1] > 0.8
    prices = pd.read_csv(home.inbox / "bonds/bond_prices.csv")
    prices.loc[prices["id"].str.startswith("SIM03"), "clean_price"] *= 0.9
    moved = (
        valued(home, **{"bonds/bond_prices": prices})["fair_spread_bp"] / before["fair_spread_bp"] - 1
    ).abs()
    assert moved[["SIM03-1", "SIM03-2"]].max() < 1e-12 < moved.max()


def test_the_basis_is_to_the_cds_at_the_bonds_maturity(home):
    found = valued(
        home,
        terms="id,ticker,coupon,maturity\nA,SIM03,4,2024-10-19\n",
        prices=f"date,id,clean_price\n{DAY},A,100\n",
        cds=f"date,ticker,spread_3y,spread_5y\n{DAY},SIM03,100,140\n",
    ).loc["A"]
    assert found["cds_basis_bp"] == pytest.approx(120 - found["spread_bp"])


def test_a_price_that_collapses_alerts_once_and_a_rise_in_rates_does_not(home):
    quotes = {"2020-10-01": (100, 100), "2020-10-08": (70, 86), "2020-10-09": (65, 86)}
    valued(
        home,
        "marts.alerts",
        terms="id,ticker,coupon,maturity\nFALLS,SIM03,4,2026-01-15\nLONG,SIM05,4,2050-01-15\n",
        prices="date,id,clean_price\n"
        + "".join(f"{day},FALLS,{a}\n{day},LONG,{b}\n" for day, (a, b) in quotes.items()),
        long="observation_date,DGS30\n2020-10-01,2\n2020-10-08,2.9\n",
    )
    alerts = query(
        home,
        "FROM marts.alerts WHERE kind = 'bond_price_fell' AND ticker IN ('SIM03', 'SIM05') AND date > '2020-09-30'",
    )
    assert alerts["reason"].tolist() == ["Its bond FALLS fell from 100.0 to 70.0 within a month."]


def test_holdings_stand_beside_the_loans_in_the_allowance_the_losses_and_the_stress_tests(home):
    tail = "SELECT expected_shortfall FROM marts.portfolio_losses WHERE (scenario, basis, confidence) = ('base', 'default', 0.99)"
    loans, before = (
        query(home, "FROM marts.portfolio_risk WHERE scenario = 'base'"),
        query(home, tail).iloc[0, 0],
    )
    bond = valued(home, None, holdings="bond,face\nSIM03-1,5000\nLOST,10\n").loc["SIM03-1"]
    book = query(home, "FROM marts.portfolio_risk WHERE scenario = 'base'").set_index("loan_id")
    assert len(book) == len(loans) + 2
    assert book.loc[["SIM03-1", "LOST"], "status"].tolist() == ["ok", "unrated"]
    assert book.loc["SIM03-1", "years"] == pytest.approx(bond["years"], abs=0.02)
    assert query(home, tail).iloc[0, 0] > before
    stressed = query(home, "FROM marts.stress_bonds WHERE scenario = 'like_2008'").iloc[0]
    assert stressed["market_value"] == pytest.approx(50 * (bond["clean_price"] + bond["accrued_interest"]))
    shift = 3 * bond["spread_bp"] / 1e4 - 0.03
    assert stressed["gain"] / stressed["market_value"] == pytest.approx(-bond["duration"] * shift, rel=0.15)


def test_gaps_close_as_the_simulated_noise_fades(finished):
    """A day leaves 98.5% of the noise, so a month closes 27% of it. The rest of a gap is the model's error."""
    month = query(finished, "FROM marts.bond_gaps WHERE months = 1").iloc[0]
    assert month["pair_count"] > 200
    assert 0 < month["share_closed"] < 0.27 + 2 * month["standard_error"]
