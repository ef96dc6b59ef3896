"""Short- and long-term debt from one balance sheet's tags, which overlap and differ by firm and year.

Debt is borrowings. Operating leases never count, and finance leases only where the firm puts them in a debt line.
"""

from collections.abc import Iterator
from typing import NamedTuple

from credit_dagster.sources.edgar.documents import Figure, Lines, first_of, less, plus

Kinds = tuple[tuple[str, ...], ...]
"""Separate kinds of debt, each with the tags that mean it, the widest first."""

_ALL_CURRENT = ("DebtCurrent", "CurrentBorrowingsAndCurrentPortionOfNoncurrentBorrowings")
_BORROWINGS = ("ShortTermBorrowings", "ShorttermBorrowings")
_BORROWING_KINDS: Kinds = (
    ("CommercialPaper",),
    ("ShortTermBankLoansAndNotesPayable", "NotesPayableToBankCurrent"),
    ("OtherShortTermBorrowings", "ShortTermNonBankLoansAndNotesPayable"),
)
_MATURITIES = (
    "LongTermDebtCurrent",
    "LongTermDebtAndCapitalLeaseObligationsCurrent",
    "CurrentPortionOfLongtermBorrowings",
)
_MATURITY_KINDS: Kinds = (
    ("NotesAndLoansPayableCurrent", "NotesPayableCurrent", "SeniorNotesCurrent", "UnsecuredDebtCurrent"),
    ("ConvertibleDebtCurrent", "ConvertibleNotesPayableCurrent"),
    ("SecuredDebtCurrent", "LoansPayableCurrent", "LoansPayableToBankCurrent"),
    ("LinesOfCreditCurrent",),
    ("OtherLongTermDebtCurrent", "OtherNotesPayableCurrent", "NotesPayableRelatedPartiesClassifiedCurrent"),
)
_NONCURRENT = (
    "LongTermDebtNoncurrent",
    "LongTermDebtAndCapitalLeaseObligations",
    "NoncurrentPortionOfNoncurrentBorrowings",
)
_NONCURRENT_KINDS: Kinds = (
    ("LongTermNotesAndLoans", "UnsecuredLongTermDebt", "LongTermNotesPayable", "SeniorLongTermNotes"),
    ("ConvertibleDebtNoncurrent", "ConvertibleLongTermNotesPayable"),
    ("SecuredLongTermDebt", "LongTermLoansPayable", "LongTermLoansFromBank"),
    ("LongTermLineOfCredit",),
    ("SubordinatedLongTermDebt", "JuniorSubordinatedLongTermNotes"),
    ("OtherLongTermDebtNoncurrent", "OtherLongTermNotesPayable", "NotesPayableRelatedPartiesNoncurrent"),
)
_LONG_TERM_WITH_MATURITIES = (
    "LongTermDebtAndCapitalLeaseObligationsIncludingCurrentMaturities",
    "LongTermDebt",
)
_EVERYTHING = ("DebtLongtermAndShorttermCombinedAmount", "DebtAndCapitalLeaseObligations", "Borrowings")
_FACE = ("DebtInstrumentCarryingAmount",)
_UNCLASSIFIED_KINDS: Kinds = (
    ("SeniorNotes", "NotesAndLoansPayable", "NotesPayable"),
    ("UnsecuredDebt",),
    ("SecuredDebt",),
    ("LineOfCredit",),
    ("LoansPayable", "LoansPayableToBank"),
    ("ConvertibleDebt", "ConvertibleNotesPayable"),
    ("SubordinatedDebt", "JuniorSubordinatedNotes"),
)
_CURRENT_OTHER_THAN_DEBT: Kinds = (
    ("AccountsPayableAndAccruedLiabilitiesCurrent", "AccountsPayableCurrent", "AccountsPayableTradeCurrent"),
    ("AccruedLiabilitiesCurrent",),
)
_NONCURRENT_OTHER_THAN_DEBT: Kinds = (
    (
        "OtherLiabilitiesNoncurrent",
        "OtherAccruedLiabilitiesNoncurrent",
        "DeferredTaxAndOtherLiabilitiesNoncurrent",
    ),
    ("DeferredIncomeTaxLiabilitiesNet", "DeferredTaxLiabilitiesNoncurrent"),
    ("OperatingLeaseLiabilityNoncurrent", "DeferredRentCreditNoncurrent"),
    ("FinanceLeaseLiabilityNoncurrent", "CapitalLeaseObligationsNoncurrent"),
    ("ContractWithCustomerLiabilityNoncurrent", "DeferredRevenueNoncurrent"),
    ("AccruedIncomeTaxesNoncurrent", "LiabilityForUncertainTaxPositionsNoncurrent"),
    (
        "PensionAndOtherPostretirementDefinedBenefitPlansLiabilitiesNoncurrent",
        "DeferredCompensationLiabilityClassifiedNoncurrent",
    ),
    ("AssetRetirementObligationsNoncurrent",),
    ("BusinessCombinationContingentConsiderationLiabilityNoncurrent",),
    ("DerivativeLiabilitiesNoncurrent",),
)
_KINDS = (
    *_BORROWING_KINDS,
    *_MATURITY_KINDS,
    *_NONCURRENT_KINDS,
    *_UNCLASSIFIED_KINDS,
    *_CURRENT_OTHER_THAN_DEBT,
    *_NONCURRENT_OTHER_THAN_DEBT,
)
_TOTALS = (
    _ALL_CURRENT,
    _BORROWINGS,
    _MATURITIES,
    _NONCURRENT,
    _LONG_TERM_WITH_MATURITIES,
    _EVERYTHING,
    _FACE,
)
TAGS = {tag for tags in (*_KINDS, *_TOTALS) for tag in tags}
_HIGHEST_RATE = 0.25
_UNEXPLAINED = 0.1
"""The share of liabilities that may be untagged before it could hide debt."""


class Debt(NamedTuple):
    short: Figure | None
    long: Figure


class Liabilities(NamedTuple):
    total: float
    current: float | None
    """None on an unclassified balance sheet."""
    yearly_interest: float


def debt_of(lines: Lines, owed: Liabilities) -> Debt | None:
    """None if the tags do not give a debt that fits the liabilities and the interest paid."""
    lines = {tag: value for tag, value in lines.items() if value >= 0}
    short, maturities = _short_term(lines, owed)
    for debt in _candidates(lines, owed, short, maturities):
        total = _value(debt.short) + debt.long.value
        is_too_little = owed.yearly_interest > _HIGHEST_RATE * total and _could_hide(
            lines, owed, debt.long.value
        )
        if debt.long.value >= 0 and total <= 1.02 * owed.total and not is_too_little:
            return debt
    if owed.current is None or _could_hide(lines, owed, 0.0) or _value(short) > 1.02 * owed.total:
        return None
    if not short and owed.yearly_interest > 0.005 * owed.total:
        return None
    return Debt(short, Figure(0.0, "none: the other liabilities leave no room for it"))


def _value(figure: Figure | None) -> float:
    return figure.value if figure else 0.0


def _is_near(one: float, other: float, tolerance: float = 0.005) -> bool:
    return abs(one - other) <= tolerance * max(one, other)


def _sum_of(lines: Lines, kinds: Kinds) -> Figure | None:
    """Two kinds with one value are one line under two tags. One that is the sum of the rest is their total."""
    figures: list[Figure] = []
    for tags in kinds:
        figure = max((Figure(lines[tag], tag) for tag in tags if tag in lines), default=None)
        if figure and not any(_is_near(figure.value, other.value) for other in figures):
            figures.append(figure)
    largest = max(figures, default=None)
    if largest and _is_near(2 * largest.value, _value(plus(*figures))):
        return largest
    return plus(*figures)


def _could_hide(lines: Lines, owed: Liabilities, long_debt: float) -> bool:
    others = _value(_sum_of(lines, _NONCURRENT_OTHER_THAN_DEBT))
    return owed.total - (owed.current or 0.0) - others - long_debt > _UNEXPLAINED * owed.total


def _short_term(lines: Lines, owed: Liabilities) -> tuple[Figure | None, Figure | None]:
    """All debt due within a year, and the part of it that is long-term debt falling due."""
    borrowing_kinds = _sum_of(lines, _BORROWING_KINDS)
    borrowings = first_of(lines, _BORROWINGS) or borrowing_kinds
    maturities = first_of(lines, _MATURITIES) or _sum_of(lines, _MATURITY_KINDS)
    is_also_noncurrent = any(lines.get(tag) == _value(maturities) for tag in _NONCURRENT)
    if is_also_noncurrent and 0 < _value(maturities) <= owed.total - (owed.current or 0.0):
        maturities = None  # It is the noncurrent debt, under a wrong tag too.
    whole = first_of(lines, _ALL_CURRENT)
    if whole and whole.value == 0 and not (_value(maturities) or _value(first_of(lines, _BORROWINGS))):
        return whole, None  # Any commercial paper is classed as long-term.
    if whole and whole.value >= 0.95 * max(_value(borrowings), _value(maturities)):
        return whole, maturities or less(whole, borrowings)
    borrowings = borrowings or whole  # Smaller than a part, so the firm means only its borrowings by it.
    if not (borrowings and maturities):
        return borrowings or maturities, maturities
    room = (owed.current or owed.total) - _value(first_of(lines, _CURRENT_OTHER_THAN_DEBT[0]))
    if "AccountsPayableAndAccruedLiabilitiesCurrent" not in lines:
        room -= _value(first_of(lines, _CURRENT_OTHER_THAN_DEBT[1]))
    larger, both = max(borrowings, maturities), borrowings.value + maturities.value
    is_one_within_the_other = (
        _is_near(borrowings.value, maturities.value)
        or _is_near(borrowings.value, maturities.value + _value(borrowing_kinds))
        or larger.value <= 1.001 * room < both
    )
    return (larger if is_one_within_the_other else plus(borrowings, maturities)), maturities


def _candidates(
    lines: Lines, owed: Liabilities, short: Figure | None, maturities: Figure | None
) -> Iterator[Debt]:
    """Readings of the long-term debt, the most direct first."""
    kinds = _sum_of(lines, _NONCURRENT_KINDS)
    with_maturities, everything = first_of(lines, _LONG_TERM_WITH_MATURITIES), first_of(lines, _EVERYTHING)
    face = everything or first_of(lines, _FACE)
    room = 1.02 * owed.total - (owed.current or 0.0)
    if (noncurrent := _noncurrent(lines)) and noncurrent.value <= room:
        if _has_refinanced(lines, noncurrent, maturities, face):
            short = first_of(lines, _ALL_CURRENT + _BORROWINGS)
        yield Debt(short, noncurrent)
    readings = [kinds] if kinds else []
    if everything:
        readings.append(less(everything, short))
    if with_maturities:
        due, total = _value(maturities), with_maturities.value
        # Many firms use this tag for the noncurrent part alone.
        is_noncurrent = due > 1.005 * total or (
            face and abs(face.value - total - due) < abs(face.value - total)
        )
        long = with_maturities if is_noncurrent else less(with_maturities, maturities)
        readings.append(long._replace(value=max(long.value, 0.0)))
    if owed.current is None or not readings:
        readings += [less(part, maturities) for part in [_unclassified(lines)] if part]
    for long in sorted(readings, reverse=True):
        if long.value <= room:
            yield Debt(short, long)
    if face and 0 <= face.value - _value(short) <= room:
        yield Debt(short, less(face, short))


def _noncurrent(lines: Lines) -> Figure | None:
    """A kind that is larger than the supposed total stands beside it."""
    totals = [Figure(lines[tag], tag) for tag in _NONCURRENT if tag in lines]
    if not totals:
        return None
    total = next(figure for figure in totals if figure.value >= 0.5 * max(totals).value)
    beside = {tag: value for tag, value in lines.items() if value > 1.25 * total.value}
    return plus(total, _sum_of(beside, _NONCURRENT_KINDS))


def _has_refinanced(lines: Lines, noncurrent: Figure, maturities: Figure | None, face: Figure | None) -> bool:
    """Whether what falls due is classed as long-term, as a firm may do that has a facility to refinance it."""
    if not (face and maturities and lines.get("LongTermDebt") == noncurrent.value):
        return False
    return abs(face.value - noncurrent.value) < abs(face.value - noncurrent.value - maturities.value)


def _unclassified(lines: Lines) -> Figure | None:
    """Unsecured debt that is no smaller than the notes includes them."""
    notes = first_of(lines, _UNCLASSIFIED_KINDS[0])
    includes_notes = notes and lines.get("UnsecuredDebt", 0.0) >= notes.value
    return _sum_of(lines, _UNCLASSIFIED_KINDS[1:] if includes_notes else _UNCLASSIFIED_KINDS)
