"""Each filing's count of shares of all classes, its public float, and the splits that restated counts reveal."""

import math
from collections.abc import Iterator
from datetime import date
from itertools import pairwise

from credit_dagster.sources.edgar.documents import Figure, Filing, Lines, Period, first_of, is_near
from credit_dagster.sources.edgar.flows import Fact

SHARES, SPLIT, FLOAT = "EQY_SH_OUT", "SPLIT", "PUBLIC_FLOAT"
_FOREIGN_COUNTS = {"20-F": "ORDINARY_SHARES", "40-F": SHARES}
"""A Canadian firm lists its own shares in New York. Any other may list receipts of another size."""
_AVERAGE = (
    *(
        "WeightedAverageNumberOfSharesOutstandingBasic",
        "WeightedAverageNumberOfShareOutstandingBasicAndDiluted",
    ),
    *("WeightedAverageLimitedPartnershipUnitsOutstanding", "WeightedAverageNumberOfDilutedSharesOutstanding"),
)
_AT_PERIOD_END = ("CommonStockSharesOutstanding",)
COVER_COUNT = "EntityCommonStockSharesOutstanding"
PER_SHARE = ("EarningsPerShareBasic", "EarningsPerShareBasicAndDiluted")
TAGS = {COVER_COUNT, "EntityPublicFloat", *_AVERAGE, *_AT_PERIOD_END, *PER_SHARE}
_FEWEST = 10_000
"""A smaller count is a shell's, or was filed in millions."""
_WRONG_SCALE = 300
_IMPLIED = "NetIncomeLoss / earnings per share"
_LEAST_SPLIT = 1.09
_COVER_TOLERANCE = 1.08
"""Unvested shares, which the average leaves out, can be several percent of those on the cover."""


def _factor(one: float, other: float) -> float:
    return max(one / other, other / one)


def _average(lines: Lines) -> Figure | None:
    """The average shares of a period. Earnings per share show its scale, and stand in for it."""
    stated, per_share, earnings = (
        first_of(lines, _AVERAGE),
        first_of(lines, PER_SHARE),
        lines.get("NetIncomeLoss"),
    )
    if not (per_share and earnings and earnings * per_share.value > 0):
        return stated
    implied = earnings / per_share.value
    if stated and stated.value > 0:
        thousands = round(math.log10(implied / stated.value) / 3)
        is_misscaled = thousands and _factor(stated.value * 1000**thousands, implied) < 2
        return Figure(stated.value * 1000**thousands, f"{stated.tag}, rescaled") if is_misscaled else stated
    return Figure(implied, _IMPLIED) if abs(per_share.value) >= 0.25 else None


class Shares:
    """Give it the filings in order."""

    def __init__(self) -> None:
        self._counts: list[tuple[date, float]] = []
        self._covers: list[tuple[date, float]] = []
        self._uncounted = 0.0
        self._averages: dict[tuple[Period, str], float] = {}
        """The latest for each period and tag, on the basis of the latest split."""

    def news_in(self, filing: Filing, balance_date: date) -> Iterator[Fact]:
        if filing.form in _FOREIGN_COUNTS and filing.cover_counts:
            day = max(filing.cover_counts)[0]
            if (cover := sum(count for dated, count in filing.cover_counts if dated == day)) >= _FEWEST:
                yield Fact(_FOREIGN_COUNTS[filing.form], day, None, Figure(cover, COVER_COUNT))
        # An amendment repeats old counts.
        # An 8-K that recasts an old report may be on the basis from before a split.
        if not filing.form.startswith("10-") or filing.form.endswith("/A"):
            return
        averages = {
            period: figure
            for period, lines in filing.durations.items()
            if (figure := _average(lines)) and figure.value >= _FEWEST
        }
        found = self._count(filing, balance_date, averages)
        if ratio := self._split(averages, found[1].value if found else None):
            earlier = self._counts[-1][0] if self._counts else balance_date
            self._covers, self._uncounted = self._covers[-1:], 0.0
            yield Fact(
                SPLIT, earlier + (filing.filed - earlier) / 2, None, Figure(ratio, "restated average shares")
            )
        if found:
            self._counts.append((filing.filed, found[1].value))
            yield Fact(SHARES, found[0], None, found[1])
        for day, lines in filing.instants.items():
            if lines.get("EntityPublicFloat", 0) > 0:
                yield Fact(FLOAT, day, None, Figure(lines["EntityPublicFloat"], "EntityPublicFloat"))

    def _count(
        self, filing: Filing, balance_date: date, averages: dict[Period, Figure]
    ) -> tuple[date, Figure] | None:
        """The most recent count that agrees with the period's average, which covers all classes."""
        stated = {period: figure for period, figure in averages.items() if figure.tag != _IMPLIED} or averages
        period = max(stated, key=lambda period: period[::-1], default=None)
        average = stated[period] if period else None
        candidates = []
        if filing.cover_counts:
            day = max(filing.cover_counts)[0]
            cover = sum(count for dated, count in filing.cover_counts if dated == day)
            self._covers.append((day, cover))
            if period and average:
                self._note_uncounted(period, average)
            note = ", adjusted to the average" if self._uncounted else ""
            candidates.append((day, Figure(cover + self._uncounted, COVER_COUNT + note)))
        if at_end := first_of(filing.instants[balance_date], _AT_PERIOD_END):
            candidates.append((balance_date, at_end))
        if average:
            candidates.append((balance_date, average))
        usual = average.value if average else self._counts[-1][1] if self._counts else None
        for day, figure in candidates:
            is_in_scale = figure.value >= _FEWEST and (
                not usual or _factor(figure.value, usual) < _WRONG_SCALE
            )
            if is_in_scale and not (average and figure.value < 0.8 * average.value):
                return day, figure
        return None

    def _note_uncounted(self, period: Period, average: Figure) -> None:
        """The cover may leave out a class or a twin company, or count shares that a subsidiary holds.

        That shows in a period through which its count held steady, and yet differed from the average.
        """
        before = [count for day, count in self._covers if day <= period[0]][-1:]
        counts = before + [count for day, count in self._covers if day > period[0]]
        is_basic = average.tag != _IMPLIED and "Diluted" not in average.tag.replace("BasicAndDiluted", "")
        if before and is_basic and is_near(min(counts), max(counts), 0.03):
            steady = sum(counts) / len(counts)
            is_another_count = _COVER_TOLERANCE < _factor(average.value, steady) < 2
            self._uncounted = average.value - steady if is_another_count else 0.0

    def _split(self, averages: dict[Period, Figure], count: float | None) -> float | None:
        """After a split, a firm restates its earlier periods' average shares by the split's ratio."""
        ratios = [
            figure.value / self._averages[period, figure.tag]
            for period, figure in sorted(averages.items())
            if (period, figure.tag) in self._averages and figure.tag != _IMPLIED
        ]
        ratio = _simplest(ratios[-1]) if ratios else 1.0
        is_split = _LEAST_SPLIT < _factor(ratio, 1) < _WRONG_SCALE and self._counts_followed(ratio, count)
        if is_split:
            self._averages = {key: value * ratio for key, value in self._averages.items()}
        self._averages |= {(period, figure.tag): figure.value for period, figure in averages.items()}
        return ratio if is_split else None

    def _counts_followed(self, ratio: float, count: float | None) -> bool:
        """A merger can restate the averages too. New shares can hide a reverse split, but not its round ratio."""
        counts = [value for _, value in self._counts[-2:]] + ([count] if count else [])
        steps = [later / earlier for earlier, later in pairwise(counts)]
        is_round_reverse = ratio < 1 and math.isclose(1 / ratio, round(1 / ratio))
        return is_round_reverse or any(_factor(step, ratio) < _factor(step, 1) for step in steps)


def _simplest(ratio: float) -> float:
    """Averages are rounded, so 3.998 is 4."""
    larger = _factor(ratio, 1)
    nearest = round(2 * larger) / 2
    if abs(nearest / larger - 1) > 0.01:
        return ratio
    return nearest if ratio > 1 else 1 / nearest
