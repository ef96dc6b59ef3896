"""The plain English names of a firm's own accounts, under US and international usage."""

import re

from credit_dagster.sources.extracts.cells.vocabulary import CURRENT_PORTION, field_of, key
from credit_dagster.statement_lines import LINES, LONG_DEBT, SHORT_DEBT, TOTAL_DEBT

FIXED_ASSETS, LONG_LIABILITIES, BOTH_SIDES = (
    "fixed assets",
    "non-current liabilities",
    "liabilities and equity",
)
"""These only complete or check the totals."""
_EQUITY = "(SHARE|STOCK)HOLDERS?_(EQUITY|FUNDS)|(OWNERS?_|MEMBERS?_)?EQUITY"
_OTHERS = {
    FIXED_ASSETS: "(FIXED|NON_?CURRENT|LONG_TERM)_ASSETS",
    LONG_LIABILITIES: "(NON_?CURRENT|LONG_TERM)_LIABILITIES|CREDITORS_.*AFTER.*",
    BOTH_SIDES: f"LIABILITIES_({_EQUITY})|({_EQUITY})_LIABILITIES",
}
_NAMES = {
    name: re.compile(words)
    for name, words in ({line.mnemonic: line.words for line in LINES} | _OTHERS).items()
    if words
}
_FILLERS = re.compile(r"\b(TOTAL|AND|THE|S)\b")
_ASIDE = re.compile(r"\(\w+( \w+)?\)|/ ?(?i:loss|deficit)\b|(?i:\bloss) ?/|(?i:\bor loss\b)")
_DEBT = re.compile(
    r"LOANS?|BORROWINGS?|DEBT|OVERDRAFTS?|BONDS?|DEBENTURES?|MORTGAGES?|REVOLV\w+|NOTES_PAYABLE|CREDIT_(LINE|FACILIT)|LINES?_OF_CREDIT|(DUE|OWED|LIABILITIES)_TO_BANKS"
)
_NOT_OWED = re.compile(
    r"RECEIVABLE|(LOANS?|ADVANCES)_TO|DEBTORS|BAD|DOUBTFUL|INTEREST_(ON|EXP|PA)|^NET|PROCEEDS|REPAY|PAYMENT|ISSU|COST|FEE|SERVICE"
    r"|RATIO|COVER|EBITDA|EQUITY|ASSETS|OF_WHICH|CHANGE|INCREASE|DECREASE|NEW|DRAW|UNUSED|SECURITIES|INVESTMENT|GAIN|LOSS"
)
_LONG = re.compile(r"NON_?CURRENT|LONG|^LT_|AFTER|MORE_THAN|OVER_(ONE|1)|(LESS|NET_OF|EXCL\w*)_CURRENT")
_SHORT = re.compile(r"CURRENT|SHORT|^ST_|WITHIN|UNDER_(ONE|1)|OVERDRAFT")
_PORTION = re.compile(r"^CURRENT_(PORTION|MATURITIES|PART)|DEBT_CURRENT(_PORTION)?$")
_NO_LIABILITIES = re.compile(r"ASSETS|CASH_FLOW|ACTIVITIES|INCOME|PROFIT|RATIOS")


def line_of(label: str) -> str | None:
    """The mnemonic of a line, or one of the three other totals."""
    if field := field_of(label):
        return field
    for words in (_ASIDE.sub(" ", label), label):
        name = key(_FILLERS.sub(" ", key(words).replace("_", " ")))
        if found := next((line for line, pattern in _NAMES.items() if pattern.fullmatch(name)), None):
            return found
    return None


def debt_of(label: str, heading: str) -> str | None:
    """For a row of borrowings, the debt line that it is part of, by its own words or else its heading's."""
    name, section = key(label), key(heading)
    if not _DEBT.search(name) or _NOT_OWED.search(name) or _NO_LIABILITIES.search(section):
        return None
    if _PORTION.search(name):
        return CURRENT_PORTION
    for words in (name, section):
        if _LONG.search(words):
            return LONG_DEBT.mnemonic
        if _SHORT.search(words):
            return SHORT_DEBT.mnemonic
    return TOTAL_DEBT.mnemonic


def names_only_a_loss(label: str) -> bool:
    """Under "Net loss", 120 is a loss."""
    return "LOSS" in key(label) and not re.search("PROFIT|INCOME|EARNINGS|RESULT", key(label))


def is_heading(label: str) -> bool:
    """Whether a row with no figures says what kind of rows follow."""
    return bool(
        _NO_LIABILITIES.search(key(label)) or re.search("LIABILIT|CREDITORS|EQUITY|CAPITAL|SHEET", key(label))
    )
