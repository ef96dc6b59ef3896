"""Each filing's balance sheets, and when each came out or was restated."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from credit_dagster.sources.edgar import cash, debt_tags
from credit_dagster.sources.edgar.debt import LastReport, Liabilities, debt_of
from credit_dagster.sources.edgar.documents import Figure, Filing, Lines, first_of, less, plus
from credit_dagster.sources.edgar.flows import Fact, is_year, yearly_interest
from credit_dagster.statement_lines import (
    ASSETS,
    BOOK_EQUITY,
    CASH,
    CURRENT_LIABILITIES,
    LIABILITIES,
    LINES,
    LONG_DEBT,
    SHORT_DEBT,
    Line,
)

_BOTH_SIDES = ("LiabilitiesAndStockholdersEquity", "EquityAndLiabilities")
_OWNERS_EQUITY = (
    "StockholdersEquity",
    "PartnersCapital",
    "MembersEquity",
    "EquityAttributableToOwnersOfParent",
)
_MINORITY = (
    "MinorityInterest",
    "PartnersCapitalAttributableToNoncontrollingInterest",
    "NoncontrollingInterests",
)
_ALL_REDEEMABLE = ("TemporaryEquityCarryingAmountIncludingPortionAttributableToNoncontrollingInterests",)
_REDEEMABLE = ("TemporaryEquityCarryingAmountAttributableToParent",)
_REDEEMABLE_MINORITY = (
    "RedeemableNoncontrollingInterestEquityCarryingAmount",
    "RedeemableNoncontrollingInterestEquityCommonCarryingAmount",
)
_STOCKS = [line for line in LINES if line.kind == "stock" and line.edgar]
TAGS = debt_tags.TAGS.union(
    *(line.tags for line in _STOCKS),
    _BOTH_SIDES + _OWNERS_EQUITY + _MINORITY,
    _ALL_REDEEMABLE + _REDEEMABLE + _REDEEMABLE_MINORITY,
    cash.TAGS,
)
_TOTALS = (ASSETS, LIABILITIES)
Sheet = dict[Line, Figure]


def balance_dates(filing: Filing) -> list[date]:
    """Total assets alone may come from a note on segments. The filing's own date needs less proof."""
    dated = sorted(day for day, lines in filing.instants.items() if lines.get("Assets", 0) > 0)
    proof = {"Liabilities", *_BOTH_SIDES}
    whole = [day for day in dated if proof & filing.instants[day].keys()]
    return whole or dated[-1:]


def _equity(lines: Lines) -> Figure | None:
    owners = first_of(lines, _OWNERS_EQUITY)
    return first_of(lines, BOOK_EQUITY.tags) or (owners and plus(owners, first_of(lines, _MINORITY)))


def _liabilities(lines: Lines, equity: Figure | None) -> Figure | None:
    """Some firms tag the total of liabilities and equity as liabilities, and many tag no total at all."""
    stated, assets = first_of(lines, LIABILITIES.tags), Figure(lines["Assets"], "Assets")
    if equity is None:
        return stated
    redeemable = first_of(lines, _ALL_REDEEMABLE) or plus(
        first_of(lines, _REDEEMABLE), first_of(lines, _REDEEMABLE_MINORITY)
    )
    includes_equity = stated and stated.value == assets.value and equity.value != 0
    is_only_a_part = stated and stated.value < lines.get("LiabilitiesCurrent", 0)
    return less(assets, equity, redeemable) if not stated or includes_equity or is_only_a_part else stated


def _sheet(lines: Lines, interest: float, last: LastReport | None) -> Sheet:
    found = {line: first_of(lines, line.tags) for line in _STOCKS}
    equity, current = _equity(lines), found[CURRENT_LIABILITIES]
    liabilities = _liabilities(lines, equity)
    found[BOOK_EQUITY], found[LIABILITIES] = equity, liabilities
    found[CASH] = cash.cash_of(lines)
    if liabilities and (
        owed := debt_of(
            lines, Liabilities(liabilities.value, current.value if current else None, interest), last
        )
    ):
        found[SHORT_DEBT], found[LONG_DEBT] = owed.short or Figure(0.0, "none tagged"), owed.long
    return {
        line: figure for line, figure in found.items() if figure and (figure.value >= 0 or line.sign == "any")
    }


class _Seen(NamedTuple):
    sheet: Sheet
    months: int


class BalanceSheets:
    """Give it the filings in order."""

    def __init__(self) -> None:
        self._seen: dict[date, _Seen] = {}
        self.without_debt: list[date] = []

    def news_in(self, filing: Filing) -> Iterator[Fact]:
        for day in balance_dates(filing):
            sheet = _sheet(filing.instants[day], yearly_interest(filing, day), self._last_before(day))
            seen = self._seen.get(day)
            if seen is None:
                if LONG_DEBT not in sheet:
                    self.without_debt.append(day)
                is_annual = any(end == day and is_year(start, end) for start, end in filing.durations)
                self._seen[day] = seen = _Seen({}, 12 if is_annual else 3)
            elif not (filing.form.endswith("/A") or _differ(sheet, seen.sheet)):
                continue  # A comparative comes without its notes, so its debt may only look different.
            for line, figure in sheet.items():
                if line not in seen.sheet or seen.sheet[line].value != figure.value:
                    seen.sheet[line] = figure
                    yield Fact(line.mnemonic, day, seen.months, figure)

    def _last_before(self, day: date) -> LastReport | None:
        """The report of the quarter before, if its debt is known."""
        earlier = max((other for other in self._seen if 0 < (day - other).days < 130), default=None)
        sheet = self._seen[earlier].sheet if earlier else {}
        if LONG_DEBT not in sheet:
            return None
        return LastReport(sheet[SHORT_DEBT].value + sheet[LONG_DEBT].value, sheet[LIABILITIES].value)


def _differ(one: Sheet, other: Sheet) -> bool:
    return any(one[line].value != other[line].value for line in _TOTALS if line in one and line in other)
