"""The planner alone, on a made-up chain of stages."""

from datetime import date

import pytest

from credit_dagster.engine.plan import Request, Standing, plan
from credit_dagster.engine.stage import Stage
from credit_dagster.errors import CreditError
from credit_dagster.trading_days import ALWAYS, NEVER

STAGES = (
    Stage(("list",), (), dict, kind="input"),
    Stage(("days",), ("list",), dict),
    Stage(("months",), ("days",), dict, whole_months=True),
    Stage(("latest",), ("months",), dict, kind="summary"),
    Stage(("checks",), ("months",), dict, kind="monthly_summary"),
)


def day(text):
    return date.fromisoformat(f"2024-{text}")


def planned(request=None, prices_to="03-15", stored_to="03-15", built_to=None, paused_on=None, **valid):
    """The plan when everything is valid through `stored_to`, but for the stages named."""
    whole = {"latest": day(built_to or stored_to), "checks": day("02-29")}
    through = {"list": ALWAYS, "days": day(stored_to), "months": day(stored_to)} | whole | valid
    paused = {"months": day(paused_on)} if paused_on else {}
    standing = Standing((day("01-02"), day(prices_to)), through, whole, day(stored_to), paused)
    work = plan(STAGES, standing, request or Request())
    return {name: f"{first:%m-%d} {last:%m-%d}" for name, (first, last) in work.items()}


def test_what_is_valid_is_left_alone():
    assert planned() == planned(Request(through=day("02-01"))) == {}


def test_a_new_day_costs_that_day_and_no_monthly_summary():
    assert planned(prices_to="03-18", paused_on="03-15") == {
        "days": "03-18 03-18",
        "months": "03-18 03-18",
        "latest": "01-02 03-18",
    }


@pytest.mark.parametrize(
    "case",
    [
        {"paused_on": None},
        {"months": day("03-13")},
        {"request": Request(again_from=day("03-15"))},
        {"prices_to": "03-28"},
        {"prices_to": "04-02"},
    ],
    ids=["no saved state", "late news", "asked again", "the month's last day", "the next month"],
)
def test_a_month_that_cannot_be_resumed_is_computed_from_its_start(case):
    assert planned(**{"prices_to": "03-18", "paused_on": "03-15"} | case)["months"].startswith("03-01")


def test_a_new_month_does_not_compute_the_last_one_again():
    assert planned(prices_to="04-01", stored_to="03-28", checks=day("03-28"))["months"] == "04-01 04-01"


def test_a_changed_stage_computes_nothing_before_it():
    assert planned(months=NEVER, latest=NEVER, checks=NEVER).keys() == {"months", "latest", "checks"}


def test_an_explicit_range_is_computed_though_valid_and_no_stored_month_is_cut():
    work = planned(Request(again_from=day("02-07"), through=day("02-09")))
    assert work == {"days": "02-07 02-09", "months": "02-01 02-29"}


def test_a_range_is_widened_over_a_gap_before_it_and_stale_days_after_it():
    assert (
        planned(Request(again_from=day("03-20"), through=day("03-21")), prices_to="03-28")["days"]
        == "03-18 03-21"
    )
    assert planned(Request(through=day("02-09"), only=["days"]), days=day("02-05")) == {"days": "02-06 03-15"}


def test_a_summary_of_withdrawn_days_is_built_again():
    assert planned(built_to="03-20") == {"latest": "01-02 03-15"}


def test_a_selection_that_lacks_a_stale_input_is_refused():
    with pytest.raises(CreditError, match="months needs days"):
        planned(Request(only=["months"]), days=day("02-05"), months=day("02-05"))
