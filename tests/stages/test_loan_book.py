"""Allowances, stages and their history, from tapes in the inbox."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster.sources.simulated.loans import loan_tape, next_tape
from tests.loans import SOUND, lend, scenario, set_up
from tests.support import REAL_DATA, credit, needs_real_data, new_home, put, query, run_stages

LAST = date(2020, 10, 15)


def by_small_steps(home, loan, years):
    """The loss within some years, as a sum over short periods in which the loan is repaid as its contract says."""
    curve = query(home, f"FROM marts.default_risk WHERE ticker = '{loan.ticker}' AND date = '{LAST}'").iloc[0]
    # Half of all defaults end in bankruptcy, and the fifth year's hazard goes on.
    known = [0, *(-2 * np.log1p(-curve[f"default_probability_{year}y"]) for year in range(1, 6))]
    hazard = [*known, known[5] + 45 * (known[5] - known[4])]
    edges = np.linspace(0, years, 400_001)
    survival, middles = np.exp(-np.interp(edges, [*range(6), 50], hazard)), (edges[1:] + edges[:-1]) / 2
    growth = 1 + loan.rate
    owed = {
        "bullet": 1,
        "linear": 1 - middles / loan.maturity,
        "annuity": (1 - growth ** (middles - loan.maturity)) / (1 - growth**-loan.maturity),
    }[loan.repayment]
    exposure = loan.drawn * owed + 0.4 * loan.undrawn
    return loan.lgd * np.sum(-np.diff(survival) * exposure / growth**middles)


@pytest.mark.parametrize("repayment", ["bullet", "linear", "annuity"])
def test_a_book_worked_out_step_by_step_agrees_to_the_cent(home, repayment):
    book = pd.DataFrame(
        {
            "ticker": SOUND,
            "drawn": [1_000_000, 25_000_000, 0, 300_000],
            "undrawn": [0, 5_000_000, 2_000_000, 0],
            "maturity": [5, 12.25, 3.5, 0.4],
            "rate": [0.05, 0.12, 0.03, 0.0001],
            "lgd": [0.45, 0.6, 0.4, 0.25],
            "repayment": repayment,
            "watch list": ["no", "yes", "yes", "no"],
        }
    )
    found = lend(home, tape=book)
    for loan, row in zip(book.itertuples(), found.itertuples(), strict=True):
        losses = [by_small_steps(home, loan, years) for years in (min(loan.maturity, 1), loan.maturity)]
        assert losses[0] > 1
        assert [row.loss_12m, row.loss_lifetime] == pytest.approx(losses, abs=0.005)
        assert row.allowance == pytest.approx(losses[row.stage - 1], abs=0.005)
    assert found["stage"].iloc[1:3].tolist() == [2, 2]
    assert found["capital"].iloc[2] == pytest.approx(0.08 * found["risk_weight"].iloc[2] * 800_000)


def test_each_facility_names_its_rule_and_default_spreads_to_the_borrower(home):
    found = lend(
        home,
        tape="""Facility ID,Borrower,Drawn,Maturity Date,Start,Days Past Due,Watch List,Forborne
at 30,SIM03,100,2025-01-01,2020-10-01,30,,
at 31,SIM03,100,2025-01-01,2020-10-01,31,,
watched,SIM03,100,2025-01-01,2020-10-01,0,yes,
forborne,SIM03,100,2025-01-01,2020-10-01,0,,yes
just due,SIM03,100,2020-10-10,2020-10-01,0,,
at 90,SIM04,100,2025-01-01,2020-10-01,90,,
its other,SIM04,100,2025-01-01,2020-10-01,0,,
long due,SIM05,100,2020-04-01,2019-10-01,,,
""",
    )
    assert list(zip(found["stage"], found["stage_rule"], strict=True)) == [
        *(
            (1, "performing"),
            (2, "past_due_30_days"),
            (2, "watch_list"),
            (2, "forborne"),
            (2, "past_maturity"),
        ),
        *((3, "past_due_90_days"), (3, "borrower_in_stage_3"), (3, "past_due_90_days")),
    ]
    assert found.loc["its other", ["own_stage", "allowance"]].tolist() == [1, 40]
    assert found.loc["long due", "assumed"] == "lgd, rate, repayment, days_past_due, undrawn"


@needs_real_data
def test_the_reported_tape_of_late_loans(home):
    tape = (REAL_DATA / "filing_cases/files/loans_past_due.csv").read_text()
    found = lend(home, tape=tape.replace("LATE", "SIM03"))
    assert (found["own_stage"].tolist(), found["stage"].tolist()) == ([3, 2, 3, 1], [3] * 4)
    assert found["amount"].iloc[3] == 1_000_003 + 0.4 * 9_000_000


def test_a_cure_waits_for_its_probation(home):
    arrears = {"2020-01-31": (95, 40), "2020-02-28": (0, 0)}
    rows = [
        {
            "As Of": day,
            "Facility ID": name,
            "Borrower": ticker,
            "Drawn": 100,
            "Maturity": "2026-01-01",
            "DPD": days,
        }
        for day, both in arrears.items()
        for name, ticker, days in zip(("defaulted", "late"), SOUND, both, strict=False)
    ]
    set_up(home, "[portfolio]\nstaging_factor = 1e6\n")
    lend(home, tapes=rows)
    stages = query(
        home, "SELECT loan_id, list(stage ORDER BY date) AS each FROM marts.facility_history GROUP BY 1"
    )
    # The month ends from January to September. Ninety days from 28 February end on 28 May, and the next on 26 August.
    assert stages.set_index("loan_id")["each"].map(list).to_dict() == {
        "defaulted": [3, 3, 3, 3, 2, 2, 2, 1, 1],
        "late": [2, 2, 2, 2, 1, 1, 1, 1, 1],
    }


def test_a_borrower_with_no_figures_takes_the_fallback_and_the_run_says_how_much(home):
    found = lend(home, tape="borrower,drawn\nNobody Inc,1000000\nSIM03,1\n")
    assert found["status"].tolist() == ["unrated", "ok"]
    assert found["default_probability"].iloc[0] == pytest.approx(0.07)
    assert found["allowance"].iloc[0] > 0.95 * 1e6 * 0.4 * 0.07
    assert "100.0% of the allowance rests on the fallback" in credit(home, "run", "--offline")


def test_an_override_replaces_the_model_within_its_dates_and_shows_as_an_overlay(home):
    tape = {"Facility ID": list("ABCD"), "Borrower": ["SIM03", "SIM03", "SIM04", "SIM05"], "Drawn": 1e6}
    before = lend(home, tape=tape)
    after = lend(
        home,
        overrides="""ticker,loan_id,start,end,probability,grade,stage,reason
SIM03,,2020-09-01,,12%,,,Lost a customer
SIM03,B,2020-08-01,,,CCC,,Unsecured
SIM04,C,2020-09-01,,,,3,Fraud
SIM05,,2020-01-01,2020-10-14,50%,,,Over
SIM05,,2020-10-16,,50%,,,Not yet
""",
    )
    assert after["default_probability"]["A"] == pytest.approx(0.12)
    assert after["default_probability"]["B"] > 0.15
    assert after.loc["C", ["stage", "stage_rule", "allowance", "override_reason"]].tolist() == [
        3,
        "override",
        4e5,
        "Fraud",
    ]
    assert (after["allowance"] - after["overlay"]).tolist() == pytest.approx(before["allowance"].tolist())
    assert (after["overlay"] > 0).tolist() == [True, True, True, False]


def test_the_weighted_allowance_is_the_loss_of_its_own_stage(home):
    set_up(home, "[stress.like_2008]\nweight = 0.3\n")
    base = lend(home, tape=loan_tape([f"SIM{n:02}" for n in range(1, 32)], 93, date(2020, 9, 30)))
    weighted, stressed = scenario(home, "weighted"), scenario(home, "like_2008")
    assert {1, 2} <= set(weighted["stage"]) and (weighted["stage"] > base["stage"]).any()
    assert weighted["allowance"].equals(
        weighted["loss_12m"].where(weighted["stage"] == 1, weighted["loss_lifetime"])
    )
    for name in ("default_probability", "loss_12m", "loss_lifetime"):
        assert weighted[name].tolist() == pytest.approx((0.7 * base[name] + 0.3 * stressed[name]).tolist())


def test_an_unregulated_financial_firm_has_the_higher_correlation_at_any_size(home):
    issuers = pd.read_csv(home.inbox / "issuers.csv").set_index("ticker")
    issuers.loc[SOUND[:2], ["sector", "regulated"]] = [
        ["Financial Services", "yes"],
        ["Financial Services", ""],
    ]
    put(home, {"issuers.csv": issuers.to_csv()})
    found = lend(home, tape={"borrower": SOUND[:3], "drawn": 100})
    assert found["is_large_financial"].tolist() == [False, True, False]
    assert found["lgd"].tolist() == [0.45, 0.45, 0.4]


def test_no_worse_term_lowers_the_allowance(home):
    rng, count = np.random.default_rng(3), 3000
    tape = loan_tape([f"SIM{n:02}" for n in range(1, 33)], count, LAST, seed=3)
    before = lend(home, tape=tape)["allowance"].to_numpy()
    worse = {
        "Drawn": tape["Drawn"] * 1.3,
        "Undrawn": tape["Undrawn"] + 1e6,
        "Maturity Date": tape["Maturity Date"] + pd.to_timedelta(rng.integers(1, 3000, count), "D"),
        "Repayment": tape["Repayment"].map({"linear": "annuity", "annuity": "bullet", "bullet": "bullet"}),
        "Days Past Due": tape["Days Past Due"] + rng.integers(0, 30, count),
        "Seniority": "subordinated",
        "Collateral": tape["Collateral"] / 2,
        "Watch List": "yes",
    }
    changed = rng.choice(list(worse), count)
    tape = tape.assign(**{name: tape[name].mask(changed == name, values) for name, values in worse.items()})
    rise = pd.Series(lend(home, tape=tape)["allowance"].to_numpy() / before - 1).groupby(changed)
    assert rise.min().min() > -1e-12
    assert rise.max().min() > 0.01


def test_no_later_tape_changes_an_earlier_day_whichever_file_is_newest(home):
    borrowers, history = (
        [f"SIM{n:02}" for n in range(1, 33)],
        "FROM marts.facility_history ORDER BY date, loan_id",
    )
    june = loan_tape(borrowers, 200, date(2020, 6, 30))
    september = next_tape(june, date(2020, 9, 30)).assign(Drawn=lambda tape: 2 * tape["Drawn"])
    lend(home, june=june)
    alone = query(home, history)
    found = lend(home, september=september, december=next_tape(june, date(2020, 12, 31), 5))
    pd.testing.assert_frame_equal(
        query(home, history).query("date < '2020-09-30'"), alone.query("date < '2020-09-30'")
    )
    assert found["drawn"].sum() == september["Drawn"].sum()
    assert lend(home, june=june.to_csv(index=False) + "\n").equals(found)
    assert "do not count yet: 2020-12-31" in credit(home, "run", "--offline")
    totals = query(
        home, "SELECT date, sum(allowance) AS total FROM marts.allowance_history GROUP BY 1 ORDER BY 1"
    )
    assert totals["total"].tolist() == pytest.approx(
        query(home, history).groupby("date")["allowance"].sum().tolist()
    )


def test_a_tape_that_is_saved_over_the_last_keeps_its_history_and_an_undated_one_has_none(home):
    assert query(home, "FROM marts.facility_history").empty
    for day, drawn in (("2020-06-30", 100), ("2020-09-30", 70)):
        lend(home, tape=f"As Of,Facility ID,Borrower,Drawn\n{day},A,SIM03,{drawn}\n")
    assert query(home, "FROM marts.facility_history ORDER BY date")["amount"].tolist() == [100, 100, 100, 70]


def test_a_run_to_june_uses_junes_balances(finished, tmp_path):
    home = new_home(tmp_path / "home", finished.inbox)
    (home.inbox / "exposures.csv").unlink()
    put(home, {"tapes.csv": "As Of,Borrower,Drawn\n2019-06-30,SIM03,100\n2019-09-30,SIM03,70\n"})
    run_stages(home, "marts.portfolio_risk", end=date(2019, 7, 5))
    assert scenario(home, "base")["amount"].tolist() == [100]
