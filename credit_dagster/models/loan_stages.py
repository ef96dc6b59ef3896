"""The stages of IFRS 9, each with the rule that gives it. Arrays have one entry for each facility."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.models.default_rates import state_with
from credit_dagster.models.portfolio import cumulative_hazard
from credit_dagster.models.scale import FIRST_CCC, LAST_INVESTMENT_GRADE

ARREARS_DAYS, DEFAULT_DAYS = 30, 90
"""More than the first is stage 2 (5.5.11), and the second is default (B5.5.37)."""
STAGE_OF = {
    **dict.fromkeys(("default", "past_due_90_days", "borrower_in_stage_3", "default_probation"), 3),
    **dict.fromkeys(("past_due_30_days", "past_maturity", "forborne", "watch_list"), 2),
    **dict.fromkeys(("bankruptcy_notice", "halted", "unpriced", "old_accounts"), 2),
    **dict.fromkeys(("risk_rose", "distressed", "downgraded", "probation"), 2),
    "performing": 1,
}
"""The rules, in the order in which they are tried."""
RULES = (*STAGE_OF, "override")
_STAGES = np.array(list(STAGE_OF.values()))
_MOST_YEARS = 10
"""Of remaining life over which risk is compared. Both curves are flat well before that."""


class Staging(NamedTuple):
    stage: Array
    rule: Array
    """Positions in `RULES`."""


def risk_ratio(hazards: Array, hazards_at_origin: Array, elapsed: Array, life: Array) -> Array:
    """The hazard to maturity, over what was expected for the same years when the loan was made.

    It is the highest over each whole number of years up to that, so that a longer loan never looks better.
    """
    ratio, already = np.zeros(len(life)), cumulative_hazard(hazards_at_origin, elapsed)
    for years in range(1, int(min(np.ceil(life.max(initial=1)), _MOST_YEARS)) + 1):
        expected = cumulative_hazard(hazards_at_origin, elapsed + years) - already
        now = cumulative_hazard(hazards, np.full(1, years))
        ratio = np.where(years < life + 1, np.maximum(ratio, now / expected), ratio)
    return ratio


def rules_of_risk(
    hazards: Array,
    hazards_at_origin: Array,
    ratio: Array,
    knows_origin: Array,
    factor: float,
    notches: int | None,
) -> dict[str, Array]:
    """Investment grade is of low risk, and stays in stage 1 (5.5.10)."""
    state, first_state = (state_with(-np.expm1(-each[:, 0])).round() for each in (hazards, hazards_at_origin))
    is_speculative = state > LAST_INVESTMENT_GRADE
    return {
        "risk_rose": is_speculative & (ratio >= factor),
        "distressed": (state >= FIRST_CCC) & ((state > first_state) | ~knows_origin),
        "downgraded": is_speculative & (state - first_state >= (notches or np.inf)),
    }


def staged(holds: Mapping[str, Array]) -> Staging:
    """By the first rule that holds. A rule that is not given does not."""
    given = [name for name in STAGE_OF if name in holds]
    rule = np.select(
        [holds[name] for name in given], [RULES.index(name) for name in given], RULES.index("performing")
    )
    return Staging(_STAGES[rule], rule)


def in_any_of_the_borrowers(holds: Array, borrowers: Array) -> Array:
    """`borrowers` are codes from 0."""
    return (np.bincount(borrowers, holds) > 0)[borrowers]
