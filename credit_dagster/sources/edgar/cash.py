"""Cash and marketable securities, without restricted cash or clients' money."""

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
from credit_dagster.statement_lines import CASH, CURRENT_ASSETS

_CASH = ("CashAndCashEquivalentsAtCarryingValue", "CashAndCashEquivalents")
_PARTS = (
    ("Cash", "CashAndDueFromBanks"),
    ("CashEquivalentsAtCarryingValue", "InterestBearingDepositsInBanks"),
)
_WITH_RESTRICTED = (
    "CashCashEquivalentsRestrictedCashAndRestrictedCashEquivalents",
    "CashCashEquivalentsRestrictedCashAndRestrictedCashEquivalentsIncludingDisposalGroupAndDiscontinuedOperations",
)
_ALL_RESTRICTED = ("RestrictedCashAndCashEquivalents", "RestrictedCash")
_RESTRICTED = (
    ("RestrictedCashAndCashEquivalentsAtCarryingValue", "RestrictedCashCurrent"),
    ("RestrictedCashAndCashEquivalentsNoncurrent", "RestrictedCashNoncurrent"),
)
_CLIENTS = (
    "FundsHeldForClients",
    "DepositsAssetsCurrent",
    "CashAndSecuritiesSegregatedUnderFederalAndOtherRegulations",
)
_SECURITIES = (
    *("ShortTermInvestments", "MarketableSecuritiesCurrent", "AvailableForSaleSecuritiesCurrent"),
    *(
        "AvailableForSaleSecuritiesDebtSecuritiesCurrent",
        "DebtSecuritiesAvailableForSaleExcludingAccruedInterestCurrent",
    ),
    *("DebtSecuritiesCurrent", "HeldToMaturitySecuritiesCurrent", "OtherShortTermInvestments"),
    "DebtSecuritiesHeldToMaturityAmortizedCostAfterAllowanceForCreditLossCurrent",
)
_PERHAPS_CURRENT = (
    *("OtherShortTermInvestments", "MarketableSecurities", "Investments", "AvailableForSaleSecurities"),
    *("AvailableForSaleSecuritiesDebtSecurities", "EquitySecuritiesFvNi", "TradingSecuritiesCurrent"),
    *("AvailableForSaleSecuritiesDebtSecuritiesCurrent", "HeldToMaturitySecuritiesCurrent"),
)
_OTHER_CURRENT_ASSETS = (
    ("AccountsReceivableNetCurrent", "ReceivablesNetCurrent", "AccountsNotesAndLoansReceivableNetCurrent"),
    ("InventoryNet",),
    ("PrepaidExpenseAndOtherAssetsCurrent", "PrepaidExpenseCurrent"),
    ("OtherAssetsCurrent",),
    ("ContractWithCustomerAssetNetCurrent",),
)
TAGS = {
    *_CASH, *_WITH_RESTRICTED, *_ALL_RESTRICTED, *_CLIENTS, *_SECURITIES, *_PERHAPS_CURRENT,
    *(tag for kind in (*_PARTS, *_RESTRICTED, *_OTHER_CURRENT_ASSETS) for tag in kind),
}  # fmt: skip


def cash_of(lines: Lines) -> Figure | None:
    cash, combined = _unrestricted(lines), first_of(lines, CASH.tags)
    current = first_of(lines, CURRENT_ASSETS.tags)
    room = current.value - value_of(sum_of(lines, _OTHER_CURRENT_ASSETS)) if current else float("inf")
    # Some firms put a part under the combined tag, or their liquidity with undrawn loans.
    if combined and (
        not (cash and first_of(lines, _CASH)) or cash.value <= combined.value <= max(1.02 * room, cash.value)
    ):
        return combined
    if not cash:
        return None
    securities = first_of(lines, _SECURITIES)
    # Securities of no stated term count where they are what the current assets lack.
    lacking = room - cash.value - value_of(securities)
    others = (Figure(lines[tag], tag) for tag in _PERHAPS_CURRENT if tag in lines)
    return plus(
        cash,
        securities,
        next((each for each in others if is_near(each.value, lacking, 0.01) and lacking < room), None),
    )


def _unrestricted(lines: Lines) -> Figure | None:
    if stated := first_of(lines, _CASH):
        return stated
    parts, everything = sum_of(lines, _PARTS), first_of(lines, _WITH_RESTRICTED)
    if everything is None:
        return parts
    rest = less(everything, first_of(lines, _ALL_RESTRICTED) or sum_of(lines, _RESTRICTED))
    clients = value_of(first_of(lines, _CLIENTS))
    if parts and (clients >= 0.5 * rest.value or rest.value < parts.value):
        return parts
    return rest if rest.value >= 0 else everything
