"""Revenue, earnings and interest by quarter and by year, from the year-to-date figures that firms file."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from credit_dagster.sources.edgar.documents import Figure, Filing, Lines, Period, first_of, plus
from credit_dagster.statement_lines import EBIT, INTEREST, LINES, REVENUE, Line

_REVENUE_PARTS = ("SalesRevenueGoodsNet", "SalesRevenueServicesNet")
_BEFORE_TAX = (
    "IncomeLossFromContinuingOperationsBeforeIncomeTaxesExtraordinaryItemsNoncontrollingInterest",
    "IncomeLossFromContinuingOperationsBeforeIncomeTaxesMinorityInterestAndIncomeLossFromEquityMethodInvestments",
    "ProfitLossBeforeTax",
)
_NET_INTEREST = ("InterestIncomeExpenseNonoperatingNet", "InterestIncomeExpenseNet")
_FLOWS = [line for line in LINES if line.kind == "flow" and line.edgar]
TAGS = {*_REVENUE_PARTS, *_BEFORE_TAX, *_NET_INTEREST, *(tag for line in _FLOWS for tag in line.tags)}


class Fact(NamedTuple):
    field: str
    date: date
    months: int | None
    figure: Figure


def is_year(start: date, end: date) -> bool:
    return 350 <= (end - start).days <= 380


def is_quarter(start: date, end: date) -> bool:
    """Twelve to seventeen weeks, since some firms' quarters are unequal."""
    return 77 <= (end - start).days <= 120


def _revenue(lines: Lines) -> Figure | None:
    """The first tag that is not plainly just a part."""
    figures = [Figure(lines[tag], tag) for tag in REVENUE.tags if tag in lines]
    figures += filter(None, [plus(*(first_of(lines, (tag,)) for tag in _REVENUE_PARTS))])
    return next((figure for figure in figures if figure.value >= 0.5 * max(figures).value), None)


def _interest(lines: Lines) -> Figure | None:
    if gross := first_of(lines, INTEREST.tags):
        return gross._replace(value=abs(gross.value))
    net = first_of(lines, _NET_INTEREST)
    return Figure(-net.value, f"-{net.tag}") if net and net.value < 0 else None


def _ebit(lines: Lines) -> Figure | None:
    before_tax = first_of(lines, _BEFORE_TAX)
    return first_of(lines, EBIT.tags) or (before_tax and plus(before_tax, _interest(lines)))


_RULES = {REVENUE: _revenue, EBIT: _ebit, INTEREST: _interest}


def _figure_of(line: Line, lines: Lines) -> Figure | None:
    return _RULES[line](lines) if line in _RULES else first_of(lines, line.tags)


def yearly_interest(filing: Filing, day: date) -> float:
    """At the rate of the longest period that ends on the day; zero if none is given."""
    for (start, end), lines in sorted(filing.durations.items()):
        if end == day and 77 <= (end - start).days <= 380 and (interest := _interest(lines)):
            return interest.value * 365 / (end - start).days
    return 0.0


class Flows:
    """One line of the income statement. Give it the filings in order."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self._to_date: dict[date, dict[date, Figure]] = defaultdict(dict)
        """The latest figure for each period, by its start and then its end."""
        self._told: dict[tuple[date, int], float] = {}
        self._differenced: set[date] = set()

    @classmethod
    def each(cls) -> list["Flows"]:
        return [cls(line) for line in _FLOWS]

    def news_in(self, filing: Filing) -> Iterator[Fact]:
        starts = set()
        for (start, end), figure in self._reported(filing).items():
            self._to_date[start][end] = figure
            starts.add(start)
        periods: dict[tuple[date, int], Figure] = {}
        for start in sorted(starts):
            periods |= self._periods_from(start)
        for (end, months), figure in periods.items():
            is_possible = figure.value >= 0 or self.line.sign == "any"
            if self._told.get((end, months)) != figure.value and is_possible:
                self._told[end, months] = figure.value
                yield Fact(self.line.mnemonic, end, months, figure)

    def _reported(self, filing: Filing) -> dict[Period, Figure]:
        """Under the tag of the filing's own period, so that a figure in a note cannot pass for a restatement."""
        is_interim = filing.form.startswith("10-Q")
        figures = {
            period: figure
            for period, lines in filing.durations.items()
            if not (is_interim and is_year(*period)) and (figure := _figure_of(self.line, lines))
        }
        if not figures:
            return {}
        own = max(figures, key=lambda period: (period[1], period[1] - period[0]))
        return {period: figure for period, figure in figures.items() if figure.tag == figures[own].tag}

    def _periods_from(self, start: date) -> dict[tuple[date, int], Figure]:
        """Quarters are differences of year-to-date figures wherever those exist.

        Any four in a row then add up to the last year plus this year's part less last year's, even when only
        some of them have been restated.
        """
        to_date, found = sorted(self._to_date[start].items()), {}
        for end, figure in to_date:
            if is_year(start, end):
                found[end, 12] = figure
            elif is_quarter(start, end) and end not in self._differenced:
                found[end, 3] = figure
        for (earlier_end, earlier), (end, figure) in pairwise(to_date):
            if is_quarter(earlier_end, end) and (end - start).days <= 380:
                found[end, 3] = Figure(
                    figure.value - earlier.value, f"{figure.tag}, less that to {earlier_end}"
                )
                self._differenced.add(end)
        return found
