"""The 21-notch rating scale: AAA is 1, BBB- is 10, CC and C are 20, and default is 21."""

import re

import numpy as np

from credit_dagster.arrays import Array

RATINGS = (
    *("AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-"),
    *("BB+", "BB", "BB-", "B+", "B", "B-", "CCC+", "CCC", "CCC-", "CC", "D"),
)
LETTERS = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC")
STATES = len(RATINGS)
DEFAULT = 21
BBB, LAST_INVESTMENT_GRADE, FIRST_CCC = 9, 10, 17

_MOODYS = ("AAA", *(f"{grade}{n}" for grade in ("AA", "A", "BAA", "BA", "B", "CAA") for n in "123"), "CA")
_BY_SYMBOL = {symbol: state for scale in (RATINGS, _MOODYS) for state, symbol in enumerate(scale, 1)}
_BY_SYMBOL |= {"C": 20, "CAA": 18, "SD": DEFAULT, "RD": DEFAULT, "DD": DEFAULT, "DDD": DEFAULT}
_DECORATED = re.compile(
    r"(?:\(P\))?\s*(.+?)(?:-PD)?(?:U|E|PI|SF)?\s*(?:\((?:P|EXP|SF)\))?\s*(?:/?\*\s*[-+]?)?"
)


def bare_symbol(rating: str) -> str:
    """A rating without its watch flag and its provisional or unsolicited marks."""
    match = _DECORATED.fullmatch(rating.strip().upper().replace("\u2013", "-"))
    return match[1] if match else ""


def state_of(rating: str) -> int | None:
    """The state of an S&P, Moody's or Fitch long-term rating; None if it is not one."""
    return _BY_SYMBOL.get(bare_symbol(rating))


def letter_grade(states: Array | int) -> Array:
    """1 for AAA, 2 for AA, and so on to 7 for CCC and below."""
    return np.minimum((np.asarray(states, dtype=float) + 4) // 3, len(LETTERS))
