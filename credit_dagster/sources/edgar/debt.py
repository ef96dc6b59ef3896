"""Short- and long-term debt from one balance sheet's tags, which overlap and differ by firm and year.

Debt is borrowings. Operating leases never count, and finance leases only where the firm puts them in a debt line.
The most direct reading that fits is taken, unless the room in the liabilities or the last report speaks for another.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

from credit_dagster.sources.edgar import debt_tags as tags
from credit_dagster.sources.edgar.documents import (
    Figure,
    Lines,
    first_of,
    is_near,
    less,
    plus,
    sum_of,
    value_of,
)

_HIGHEST_RATE = 0.25
_UNEXPLAINED = 0.1
"""The share of liabilities that may be untagged before it could hide debt."""


class Debt(NamedTuple):
    short: Figure | None
    long: Figure

    @property
    def total(self) -> float:
        return value_of(self.short) + self.long.value


class Liabilities(NamedTuple):
    total: float
    current: float | None
    """None on an unclassified balance sheet."""
    yearly_interest: float

    @property
    def noncurrent(self) -> float:
        return self.total - (self.current or 0.0)


class LastReport(NamedTuple):
    debt: float
    liabilities: float


def debt_of(lines: Lines, owed: Liabilities, last: LastReport | None = None) -> Debt | None:
    """None if the tags do not give a debt that fits the liabilities and the interest paid."""
    lines = _without_the_narrower({tag: value for tag, value in lines.items() if value >= 0}, owed)
    lines = _with_ifrs_totals(lines)
    short, maturities = _short_term(lines, owed)
    readings = [
        _counted_once(lines, owed, debt, maturities) for debt in _readings(lines, owed, short, maturities)
    ]
    readings = [debt for debt in readings if _has_room(debt, owed)]
    direct = next((debt for debt in readings if not _is_too_little(lines, owed, debt)), None)
    base = direct or next(iter(readings), None)
    larger = [debt for debt in _with_more_kinds(lines, base) if _has_room(debt, owed)]
    chosen = _that_fills_the_room(lines, owed, base, larger)
    if chosen is None or (
        direct and _is_unexplained(chosen, owed, last) and not _is_unexplained(direct, owed, last)
    ):
        chosen = direct
    if chosen and last and chosen.total < last.debt and _is_unexplained(chosen, owed, last):
        closest = min(readings + larger, key=lambda debt: abs(debt.total - last.debt))
        return closest if abs(closest.total - last.debt) < 0.3 * (last.debt - chosen.total) else chosen
    if chosen:
        return chosen
    if owed.current is None or _could_hide(lines, owed, 0.0) or value_of(short) > 1.02 * owed.total:
        return None
    if not short and owed.yearly_interest > 0.005 * owed.total:
        return None
    return Debt(short, Figure(0.0, "none: the other liabilities leave no room for it"))


def _counted_once(lines: Lines, owed: Liabilities, debt: Debt, maturities: Figure | None) -> Debt:
    """A long-term figure holds the current portion too, if it overfills the noncurrent liabilities by just that."""
    if owed.current is None or "Noncurrent" in debt.long.tag:
        return debt
    excess = -_unexplained(lines, owed, debt.long.value)
    for due in filter(None, (maturities, debt.short)):
        if 0 < due.value < debt.long.value and is_near(excess, due.value, 0.03):
            return Debt(debt.short, less(debt.long, due))
    return debt


def _has_room(debt: Debt, owed: Liabilities) -> bool:
    return 0 <= debt.long.value <= owed.noncurrent + 0.02 * owed.total and debt.total <= 1.02 * owed.total


def _unexplained(lines: Lines, owed: Liabilities, long_debt: float) -> float:
    """The noncurrent liabilities that no tag accounts for."""
    return owed.noncurrent - value_of(sum_of(lines, tags.NONCURRENT_OTHER_THAN_DEBT)) - long_debt


def _could_hide(lines: Lines, owed: Liabilities, long_debt: float) -> bool:
    return _unexplained(lines, owed, long_debt) > _UNEXPLAINED * owed.total


def _is_too_little(lines: Lines, owed: Liabilities, debt: Debt) -> bool:
    return owed.yearly_interest > _HIGHEST_RATE * debt.total and _could_hide(lines, owed, debt.long.value)


def _that_fills_the_room(
    lines: Lines, owed: Liabilities, base: Debt | None, others: list[Debt]
) -> Debt | None:
    """A larger reading that accounts for nearly all of the liabilities that `base` leaves unexplained."""
    if (
        base is None
        or not others
        or owed.current is None
        or (gap := _unexplained(lines, owed, base.long.value)) < 0.05 * owed.total
    ):
        return None
    best = min(others, key=lambda debt: abs(_unexplained(lines, owed, debt.long.value)))
    return best if abs(_unexplained(lines, owed, best.long.value)) < 0.1 * gap else None


def _is_unexplained(debt: Debt, owed: Liabilities, last: LastReport | None) -> bool:
    """Whether the debt has moved sharply since the last report, and the liabilities have not moved with it."""
    if last is None:
        return False
    move = debt.total - last.debt
    is_sharp = abs(move) > max(0.15 * last.debt, 0.03 * owed.total)
    return is_sharp and (owed.total - last.liabilities) / move < 0.5


def _with_more_kinds(lines: Lines, base: Debt | None) -> Iterator[Debt]:
    """A supposed total may be one line of several. These are the readings with up to two other kinds beside it."""
    if base is None:
        return
    counted = [
        value_of(base.short),
        base.long.value,
        base.total,
        *(lines.get(tag, 0.0) for tag in base.long.tag.split()),
    ]
    unused: list[Figure] = []
    # The last noncurrent kind is left out, since some firms put all their other liabilities under it.
    for kind in (*tags.NONCURRENT_KINDS[:-1], *tags.UNCLASSIFIED_KINDS):
        if (figure := first_of(lines, kind)) and not any(
            is_near(figure.value, other, 0.02) for other in counted
        ):
            unused.append(figure)
            counted.append(figure.value)
    for extras in (*combinations(unused, 1), *combinations(unused, 2)):
        yield Debt(base.short, plus(base.long, *extras) or base.long)


def _without_the_narrower(lines: Lines, owed: Liabilities) -> Lines:
    """Of two noncurrent totals, one may hold the current part too. Otherwise the one with leases counts."""
    narrow, wide = lines.get("LongTermDebtNoncurrent"), lines.get(tags.WITH_LEASES)
    if wide is None:
        return lines
    dropped = set()
    if narrow is not None and not is_near(narrow, wide, 0.001):
        differs_by_current = any(is_near(abs(wide - narrow), lines.get(tag, 0.0)) for tag in tags.MATURITIES)
        if differs_by_current:
            dropped = {tags.WITH_LEASES if wide > narrow else "LongTermDebtNoncurrent"}
        elif narrow < wide <= owed.noncurrent and tags.WITH_LEASES_CURRENT in lines:
            dropped = {"LongTermDebtNoncurrent", "LongTermDebtCurrent"}
    return {tag: value for tag, value in lines.items() if tag not in dropped}


def _with_ifrs_totals(lines: Lines) -> Lines:
    """A total that is less than the bonds and notes cannot include them. Then neither total does."""
    kinds = {total: value_of(sum_of(lines, parts)) for total, parts in tags.IFRS_TOTALS.items()}
    is_apart = any(0 < lines.get(total, 0.0) < amount for total, amount in kinds.items())
    return lines | {
        total: lines.get(total, 0.0) + amount
        for total, amount in kinds.items()
        if amount and (is_apart or total not in lines)
    }


def _maturities(lines: Lines, owed: Liabilities) -> Figure | None:
    """The long-term debt that falls due within a year."""
    due = first_of(lines, tags.MATURITIES) or sum_of(lines, tags.MATURITY_KINDS)
    is_also_noncurrent = any(lines.get(tag) == value_of(due) for tag in tags.NONCURRENT)
    is_half = any(lines.get(tag) == 2 * value_of(due) for tag in tags.LONG_TERM_WITH_MATURITIES)
    is_mistagged = is_also_noncurrent and not is_half and 0 < value_of(due) <= owed.noncurrent
    return None if is_mistagged else due


def _short_term(lines: Lines, owed: Liabilities) -> tuple[Figure | None, Figure | None]:
    """All debt due within a year, and the part of it that is long-term debt falling due."""
    borrowing_kinds, maturities = sum_of(lines, tags.BORROWING_KINDS), _maturities(lines, owed)
    borrowings, whole = first_of(lines, tags.BORROWINGS) or borrowing_kinds, first_of(lines, tags.ALL_CURRENT)
    if (
        whole
        and whole.value == 0
        and not (value_of(maturities) or value_of(first_of(lines, tags.BORROWINGS)))
    ):
        return whole, None  # Any commercial paper is classed as long-term.
    if whole and whole.value >= 0.95 * max(value_of(borrowings), value_of(maturities)):
        return whole, maturities or less(whole, borrowings)
    if whole and maturities and not borrowings and whole.value >= 0.75 * maturities.value:
        return maturities, maturities  # It is the same line, less its leases.
    if whole and maturities and is_near(whole.value + value_of(borrowings), maturities.value, 0.02):
        return maturities, whole  # The two tags are swapped.
    borrowings = borrowings or whole  # Smaller than a part, so the firm means only its borrowings by it.
    if not (borrowings and maturities):
        return borrowings or maturities, maturities
    room = (owed.current or owed.total) - value_of(first_of(lines, tags.CURRENT_OTHER_THAN_DEBT[0]))
    if "AccountsPayableAndAccruedLiabilitiesCurrent" not in lines:
        room -= value_of(first_of(lines, tags.CURRENT_OTHER_THAN_DEBT[1]))
    larger, both = max(borrowings, maturities), borrowings.value + maturities.value
    long_term_due = lines.get("LongTermDebt", 0.0) - value_of(first_of(lines, tags.NONCURRENT))
    is_one_within_the_other = (
        is_near(borrowings.value, maturities.value)
        or is_near(borrowings.value, maturities.value + value_of(borrowing_kinds))
        or (
            borrowings.value > 0.1 * both
            and is_near(maturities.value - borrowings.value, long_term_due, 0.02)
        )
        or larger.value <= 1.001 * room < both
    )
    return (larger if is_one_within_the_other else plus(borrowings, maturities)), maturities


def _readings(
    lines: Lines, owed: Liabilities, short: Figure | None, maturities: Figure | None
) -> Iterator[Debt]:
    """The most direct first."""
    with_maturities, everything = (
        first_of(lines, tags.LONG_TERM_WITH_MATURITIES),
        first_of(lines, tags.EVERYTHING),
    )
    face = everything or first_of(lines, tags.FACE)
    if noncurrent := _noncurrent(lines):
        if _has_refinanced(lines, noncurrent, maturities, face):
            yield Debt(first_of(lines, tags.ALL_CURRENT + tags.BORROWINGS), noncurrent)
        yield Debt(short or _implied_short(everything or with_maturities, noncurrent, owed), noncurrent)
    longs = [sum_of(lines, tags.NONCURRENT_KINDS), everything and less(everything, short)]
    if with_maturities:
        due, total = value_of(maturities), with_maturities.value
        # Many firms use this tag for the noncurrent part alone.
        is_noncurrent = due > 1.005 * total or (
            face and abs(face.value - total - due) < abs(face.value - total)
        )
        long = with_maturities if is_noncurrent else less(with_maturities, maturities)
        longs.append(long._replace(value=max(long.value, 0.0)))
    if (owed.current is None or not any(longs)) and (unclassified := _unclassified(lines)):
        longs.append(less(unclassified, maturities))
    for long in sorted(filter(None, longs), reverse=True):
        if everything and not short and everything.value < 0.8 * long.value:
            yield Debt(everything, long)  # Too small to be the total, so it is the debt of other kinds.
        yield Debt(short, less(long, short) if _holds_the_short_debt(lines, owed, short, long) else long)
    if face:
        yield Debt(short, less(face, short))
    if with_maturities and not noncurrent and not is_near(with_maturities.value, value_of(short), 0.02):
        yield Debt(short, with_maturities)
    if (
        (whole := everything or with_maturities)
        and not short
        and (due := -_unexplained(lines, owed, whole.value)) > 0
    ):
        # No tag says how much is current. At least what the noncurrent liabilities have no room for is.
        current = Figure(min(due, whole.value), "what the noncurrent liabilities cannot hold")
        yield Debt(current, less(whole, current))


def _implied_short(whole: Figure | None, noncurrent: Figure, owed: Liabilities) -> Figure | None:
    """A total may exceed the noncurrent debt by a little for its issue costs alone."""
    rest = whole and less(whole, noncurrent)
    return rest if rest and 0.05 * noncurrent.value < rest.value <= (owed.current or 0.0) else None


def _holds_the_short_debt(lines: Lines, owed: Liabilities, short: Figure | None, long: Figure) -> bool:
    """On an unclassified balance sheet, commercial paper may be part of the notes."""
    room = owed.total - value_of(sum_of(lines, tags.UNCLASSIFIED_OTHER_THAN_DEBT))
    return owed.current is None and value_of(short) < long.value <= 1.001 * room < long.value + value_of(
        short
    )


def _noncurrent(lines: Lines) -> Figure | None:
    """A kind that is larger than the supposed total stands beside it."""
    totals = [Figure(lines[tag], tag) for tag in tags.NONCURRENT if tag in lines]
    if not totals:
        return None
    total = next(figure for figure in totals if figure.value >= 0.5 * max(totals).value)
    beside = {tag: value for tag, value in lines.items() if value > 1.25 * total.value}
    return plus(total, sum_of(beside, tags.NONCURRENT_KINDS))


def _has_refinanced(lines: Lines, noncurrent: Figure, maturities: Figure | None, face: Figure | None) -> bool:
    """Whether what falls due is classed as long-term, as a firm may do that has a facility to refinance it."""
    if not (face and maturities and lines.get("LongTermDebt") == noncurrent.value):
        return False
    return abs(face.value - noncurrent.value) < abs(face.value - noncurrent.value - maturities.value)


def _unclassified(lines: Lines) -> Figure | None:
    """Unsecured debt that is no smaller than the notes includes them. Two kinds that each match a total are one."""
    notes = first_of(lines, tags.UNCLASSIFIED_KINDS[0])
    includes_notes = notes and lines.get("UnsecuredDebt", 0.0) >= notes.value
    kinds = tags.UNCLASSIFIED_KINDS[1:] if includes_notes else tags.UNCLASSIFIED_KINDS
    totals = [
        lines[tag] for tag in (*tags.LONG_TERM_WITH_MATURITIES, *tags.EVERYTHING, *tags.FACE) if tag in lines
    ]
    wholes = [
        figure
        for kind in kinds
        if (figure := first_of(lines, kind)) and any(is_near(figure.value, total, 0.02) for total in totals)
    ]
    return min(wholes) if len(wholes) > 1 else sum_of(lines, kinds)
