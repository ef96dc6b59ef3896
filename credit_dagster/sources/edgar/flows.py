"""Revenue, earnings and interest by quarter and by year, from the year-to-date figures that firms file."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from credit_dagster.sources.edgar.documents import Figure, Filing, Period
from credit_dagster.sources.edgar.income import FLOW_LINES, figure_of, interest_of
from credit_dagster.statement_lines import REVENUE, Line

_NEW_BASIS = 1.05
"""The factor by which restated revenue shows that a business was sold, or is now counted otherwise."""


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


def yearly_interest(filing: Filing, day: date) -> float:
    """At the rate of the longest period that ends on the day; zero if none is given."""
    for (start, end), lines in sorted(filing.durations.items()):
        if end == day and 77 <= (end - start).days <= 380 and (interest := interest_of(lines)):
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
        return [cls(line) for line in FLOW_LINES]

    def news_in(self, filing: Filing) -> Iterator[Fact]:
        reported = self._reported(filing)
        starts = self._rebase(reported) if self.line == REVENUE else set()
        for (start, end), figure in reported.items():
            self._to_date[start][end] = figure
            starts.add(start)
        periods: dict[tuple[date, int], Figure] = {}
        for start in sorted(starts):
            periods |= self._periods_from(start)
        for (end, months), figure in periods.items():
            is_possible = figure.value >= 0 or (self.line.sign == "any" and self.line != REVENUE)
            if self._told.get((end, months)) != figure.value and is_possible:
                self._told[end, months] = figure.value
                yield Fact(self.line.mnemonic, end, months, figure)

    def _rebase(self, reported: dict[Period, Figure]) -> set[date]:
        """When a filing restates last year on a new basis, scale this year's earlier quarters alike.

        Else the last quarter, which is a difference, would take the whole change. Returns the start of what changed.
        """
        if not reported:
            return set()
        start, end = max(reported, key=lambda period: (period[1], period[1] - period[0]))
        ratios = [
            figure.value / earlier.value
            for (other_start, other_end), figure in reported.items()
            if 350 <= (end - other_end).days <= 380 and 350 <= (start - other_start).days <= 380
            if (earlier := self._to_date[other_start].get(other_end)) and min(earlier.value, figure.value) > 0
        ]
        if not ratios or 1 / _NEW_BASIS < ratios[0] < _NEW_BASIS or end in self._to_date[start]:
            return set()
        # A business sold during the year has been left out of the later quarters already.
        rate = reported[start, end].value / (end - start).days
        for earlier_end, figure in self._to_date[start].items():
            rebased, expected = figure.value * ratios[0], rate * (earlier_end - start).days
            if (start, earlier_end) not in reported and abs(rebased - expected) < abs(
                figure.value - expected
            ):
                self._to_date[start][earlier_end] = Figure(rebased, f"{figure.tag}, scaled to the new basis")
        return {start}

    def _reported(self, filing: Filing) -> dict[Period, Figure]:
        """Under the tag of the filing's own period, so that a figure in a note cannot pass for a restatement."""
        is_interim = filing.form.startswith("10-Q")
        figures = {
            period: figure
            for period, lines in filing.durations.items()
            if not (is_interim and is_year(*period)) and (figure := figure_of(self.line, lines))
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
