"""Each filing's balance sheets, and when each came out or was restated."""

from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from credit_dagster.sources.edgar import debt
from credit_dagster.sources.edgar.debt import Liabilities, debt_of
from credit_dagster.sources.edgar.documents import Figure, Filing, Lines, first_of, less, plus
from credit_dagster.sources.edgar.flows import Fact, is_year, yearly_interest

_BOTH_SIDES = ("LiabilitiesAndStockholdersEquity", "EquityAndLiabilities")
_WHOLE_EQUITY = (
    "StockholdersEquityIncludingPortionAttributableToNoncontrollingInterest",
    "PartnersCapitalIncludingPortionAttributableToNoncontrollingInterest",
    "LimitedLiabilityCompanyLlcMembersEquityIncludingPortionAttributableToNoncontrollingInterest",
    "Equity",
)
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
_CURRENT_ASSETS, _CURRENT_LIABILITIES = (
    ("AssetsCurrent", "CurrentAssets"),
    ("LiabilitiesCurrent", "CurrentLiabilities"),
)
_ALL_CASH = ("CashCashEquivalentsAndShortTermInvestments",)
_CASH = (
    *("CashAndCashEquivalentsAtCarryingValue", "CashAndCashEquivalents", "Cash"),
    "CashCashEquivalentsRestrictedCashAndRestrictedCashEquivalents",
)
_SECURITIES = (
    *("ShortTermInvestments", "MarketableSecuritiesCurrent", "AvailableForSaleSecuritiesCurrent"),
    "AvailableForSaleSecuritiesDebtSecuritiesCurrent",
)
TAGS = debt.TAGS.union(
    ("Assets", "Liabilities"),
    _BOTH_SIDES,
    _WHOLE_EQUITY + _OWNERS_EQUITY + _MINORITY,
    _ALL_REDEEMABLE + _REDEEMABLE + _REDEEMABLE_MINORITY,
    _CURRENT_ASSETS + _CURRENT_LIABILITIES,
    _ALL_CASH + _CASH + _SECURITIES,
)
_DEBT_FIELDS = ("BS_ST_BORROW", "BS_LT_BORROW")
_TOTALS = ("BS_TOT_ASSET", "BS_TOT_LIAB2")
_DAYS_DEBT_IS_CARRIED = 290
Sheet = dict[str, Figure]


def balance_dates(filing: Filing) -> list[date]:
    """Total assets alone may come from a note on segments. The filing's own date needs less proof."""
    dated = sorted(day for day, lines in filing.instants.items() if lines.get("Assets", 0) > 0)
    proof = {"Liabilities", *_BOTH_SIDES}
    whole = [day for day in dated if proof & filing.instants[day].keys()]
    return whole or dated[-1:]


def _equity(lines: Lines) -> Figure | None:
    owners = first_of(lines, _OWNERS_EQUITY)
    return first_of(lines, _WHOLE_EQUITY) or (owners and plus(owners, first_of(lines, _MINORITY)))


def _liabilities(lines: Lines, equity: Figure | None) -> Figure | None:
    """Some firms tag the total of liabilities and equity as liabilities, and many tag no total at all."""
    stated, assets = first_of(lines, ("Liabilities",)), Figure(lines["Assets"], "Assets")
    if equity is None:
        return stated
    redeemable = first_of(lines, _ALL_REDEEMABLE) or plus(
        first_of(lines, _REDEEMABLE), first_of(lines, _REDEEMABLE_MINORITY)
    )
    includes_equity = stated and stated.value == assets.value and equity.value != 0
    is_only_a_part = stated and stated.value < lines.get("LiabilitiesCurrent", 0)
    return less(assets, equity, redeemable) if not stated or includes_equity or is_only_a_part else stated


def _sheet(lines: Lines, interest: float) -> Sheet:
    equity, current = _equity(lines), first_of(lines, _CURRENT_LIABILITIES)
    liabilities, cash = _liabilities(lines, equity), first_of(lines, _CASH)
    found = {
        "BS_TOT_ASSET": Figure(lines["Assets"], "Assets"),
        "BS_TOT_LIAB2": liabilities,
        "BS_CUR_ASSET_REPORT": first_of(lines, _CURRENT_ASSETS),
        "BS_CUR_LIAB": current,
        "CASH_AND_MARKETABLE_SECURITIES": first_of(lines, _ALL_CASH)
        or (cash and plus(cash, first_of(lines, _SECURITIES))),
    }
    if liabilities and (
        owed := debt_of(lines, Liabilities(liabilities.value, current.value if current else None, interest))
    ):
        found |= dict(zip(_DEBT_FIELDS, owed, strict=True))
    sheet = {name: figure for name, figure in found.items() if figure and figure.value >= 0}
    return sheet | {"TOTAL_EQUITY": equity} if equity else sheet


class _Seen(NamedTuple):
    sheet: Sheet
    months: int


class BalanceSheets:
    """Give it the filings in order."""

    def __init__(self) -> None:
        self._seen: dict[date, _Seen] = {}
        self._last_debt: tuple[date, Sheet] | None = None
        self.without_debt: list[date] = []
        self.with_carried_debt: list[date] = []

    def news_in(self, filing: Filing) -> Iterator[Fact]:
        for day in balance_dates(filing):
            sheet, seen = _sheet(filing.instants[day], yearly_interest(filing, day)), self._seen.get(day)
            if seen is None:
                sheet = self._with_debt(sheet, day, filing)
                is_annual = any(end == day and is_year(start, end) for start, end in filing.durations)
                self._seen[day] = seen = _Seen({}, 12 if is_annual else 3)
            elif not (filing.form.endswith("/A") or _differ(sheet, seen.sheet)):
                continue  # A comparative comes without its notes, so its debt may only look different.
            elif "BS_LT_BORROW" in sheet and "BS_ST_BORROW" in seen.sheet:
                sheet.setdefault("BS_ST_BORROW", Figure(0.0, "none in the restatement"))
            for name, figure in sheet.items():
                if name not in seen.sheet or seen.sheet[name].value != figure.value:
                    seen.sheet[name] = figure
                    yield Fact(name, day, seen.months, figure)

    def _with_debt(self, sheet: Sheet, day: date, filing: Filing) -> Sheet:
        """Quarterly reports often tag less than annual ones. The last debt that was found then stands."""
        if "BS_LT_BORROW" in sheet:
            note = f", carried from {filing.accession}"
            debts = {
                name: sheet[name]._replace(tag=sheet[name].tag + note)
                for name in _DEBT_FIELDS
                if name in sheet
            }
            self._last_debt = max(self._last_debt or (day, debts), (day, debts), key=lambda found: found[0])
            return sheet
        if self._last_debt and 0 < (day - self._last_debt[0]).days <= _DAYS_DEBT_IS_CARRIED:
            total = sum(figure.value for figure in self._last_debt[1].values())
            if "BS_TOT_LIAB2" in sheet and 0 < total <= sheet["BS_TOT_LIAB2"].value:
                self.with_carried_debt.append(day)
                return sheet | self._last_debt[1]
        self.without_debt.append(day)
        return sheet


def _differ(one: Sheet, other: Sheet) -> bool:
    return any(one[name].value != other[name].value for name in _TOTALS if name in one and name in other)
