"""The lines of a financial statement. Each is one record, which the readers, the SQL and the pages all use."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Line:
    mnemonic: str
    """Bloomberg's, which is also its `field` in the raw tables."""
    column: str
    """In `intermediate.statements`. Lines may share one; for the same period, the earlier in `LINES` is taken."""
    label: str
    kind: Literal["stock", "flow"] = "stock"
    """A stock is measured on a day, and a flow adds up over a period."""
    sign: Literal["positive", "not_negative", "any"] = "not_negative"
    is_main: bool = False
    """Whether a table of statements is expected to have it."""
    headers: str = ""
    """Screen labels and plain words that mean it. Here and below, names are separated by spaces."""
    words: str = ""
    """A pattern of what a firm's own accounts call it, without "total", "and" or "the"."""
    substitutes: str = ""
    """Other mnemonics that stand in for it, the best first."""
    compustat: str = ""
    yahoo: str = ""
    edgar: str = ""
    """Its XBRL tags, the best first. `sources/edgar` has rules for the lines that no one tag gives."""

    @property
    def tags(self) -> tuple[str, ...]:
        return tuple(self.edgar.split())


SHORT_DEBT = Line(
    "BS_ST_BORROW",
    "short_debt_mm",
    "Short-term debt",
    is_main=True,
    headers="ST_DEBT SHORT_TERM_DEBT SHORT_TERM_BORROWINGS CURRENT_DEBT",
    substitutes="CURRENT_DEBT_AND_CAPITAL_LEASE_OBLIGATION",
    compustat="DLC",
    yahoo="CurrentDebt CurrentDebtAndCapitalLeaseObligation",
)
LONG_DEBT = Line(
    "BS_LT_BORROW",
    "long_debt_mm",
    "Long-term debt",
    is_main=True,
    headers="LT_DEBT LONG_TERM_DEBT LONG_TERM_BORROWINGS",
    substitutes="LONG_TERM_DEBT_AND_CAPITAL_LEASE_OBLIGATION",
    compustat="DLTT",
    yahoo="LongTermDebt LongTermDebtAndCapitalLeaseObligation",
)
TOTAL_DEBT = Line("SHORT_AND_LONG_TERM_DEBT", "total_debt_mm", "Total debt", headers="TOTAL_DEBT")
"""It only fills in a blank debt line, and has no column of its own in the results."""
LIABILITIES = Line(
    "BS_TOT_LIAB2",
    "liabilities_mm",
    "Total liabilities",
    headers="TOTAL_LIABILITIES TOTAL_LIABILITIES_NET_MINORITY_INTEREST",
    words="LIABILITIES",
    compustat="LT",
    yahoo="TotalLiabilitiesNetMinorityInterest",
    edgar="Liabilities",
)
CURRENT_LIABILITIES = Line(
    "BS_CUR_LIAB",
    "current_liabilities_mm",
    "Current liabilities",
    headers="TOTAL_CURRENT_LIABILITIES CURRENT_LIABILITIES",
    words="(CURRENT|SHORT_TERM)_LIABILITIES|CREDITORS_.*WITHIN.*",
    compustat="LCT",
    yahoo="CurrentLiabilities",
    edgar="LiabilitiesCurrent CurrentLiabilities",
)
CASH = Line(
    "CASH_AND_MARKETABLE_SECURITIES",
    "cash_mm",
    "Cash and marketable securities",
    headers="CASH_CASH_EQUIVALENTS_STI CASH_AND_SHORT_TERM_INVESTMENTS "
    "CASH_CASH_EQUIVALENTS_AND_SHORT_TERM_INVESTMENTS",
    substitutes="CASH_CASH_EQTY_STI_DETAILED BS_CASH_NEAR_CASH_ITEM",
    words="CASH(_(AT_|IN_|ON_)?(BANK|HAND|BALANCES?|(CASH_)?EQUIVALENTS|MARKETABLE_SECURITIES))*|BANK_CASH",
    compustat="CHE",
    yahoo="CashCashEquivalentsAndShortTermInvestments CashAndCashEquivalents",
    edgar="CashCashEquivalentsAndShortTermInvestments",
)
CURRENT_ASSETS = Line(
    "BS_CUR_ASSET_REPORT",
    "current_assets_mm",
    "Current assets",
    headers="TOTAL_CURRENT_ASSETS CURRENT_ASSETS",
    words="CURRENT_ASSETS",
    compustat="ACT",
    yahoo="CurrentAssets",
    edgar="AssetsCurrent CurrentAssets",
)
ASSETS = Line(
    "BS_TOT_ASSET",
    "assets_mm",
    "Total assets",
    sign="positive",
    is_main=True,
    headers="TOTAL_ASSETS BALANCE_SHEET_TOTAL",
    words="ASSETS",
    compustat="AT",
    yahoo="TotalAssets",
    edgar="Assets",
)
BOOK_EQUITY = Line(
    "TOTAL_EQUITY",
    "book_equity_mm",
    "Book equity",
    sign="any",
    is_main=True,
    headers="STOCKHOLDERS_EQUITY SHAREHOLDERS_EQUITY TOTAL_STOCKHOLDERS_EQUITY TOTAL_STOCKHOLDER_EQUITY",
    substitutes="BS_TOT_EQY TOTAL_EQUITY_GROSS_MINORITY_INTEREST TOT_COMMON_EQY",
    words="((SHARE|STOCK)HOLDERS?_|OWNERS?_|MEMBERS?_|BOOK_)?EQUITY|SHAREHOLDERS?_FUNDS|NET_(ASSETS|WORTH)|CAPITAL_RESERVES",
    compustat="TEQ",
    yahoo="TotalEquityGrossMinorityInterest StockholdersEquity",
    edgar="StockholdersEquityIncludingPortionAttributableToNoncontrollingInterest "
    "PartnersCapitalIncludingPortionAttributableToNoncontrollingInterest "
    "LimitedLiabilityCompanyLlcMembersEquityIncludingPortionAttributableToNoncontrollingInterest Equity",
)
REVENUE = Line(
    "SALES_REV_TURN",
    "revenue_mm",
    "Revenue",
    kind="flow",
    sign="any",
    is_main=True,
    headers="REVENUE TOTAL_REVENUE TOTAL_REVENUES",
    substitutes="TRAIL_12M_NET_SALES",
    words="(NET_|OPERATING_|SALES_)?(REVENUES?|SALES|TURNOVER)",
    compustat="REVT SALE",
    yahoo="TotalRevenue",
    edgar="Revenues RegulatedAndUnregulatedOperatingRevenue RevenuesNetOfInterestExpense "
    "RevenueFromContractWithCustomerExcludingAssessedTax SalesRevenueNet Revenue "
    "RevenueFromContractsWithCustomers "
    "RevenueFromContractWithCustomerIncludingAssessedTax RealEstateRevenueNet HealthCareOrganizationRevenue "
    "OilAndGasRevenue ElectricUtilityRevenue ContractsRevenue RevenueMineralSales FoodAndBeverageRevenue",
)
EBIT = Line(
    "EBIT",
    "ebit_mm",
    "EBIT",
    kind="flow",
    sign="any",
    is_main=True,
    substitutes="TRAIL_12M_EBIT",
    words="EBIT|(EARNINGS|PROFIT)_BEFORE_INTEREST_TAX(ES|ATION)?",
    yahoo="OperatingIncome EBIT",
    edgar="OperatingIncomeLoss ProfitLossFromOperatingActivities",
)
OPERATING_INCOME = Line(
    "IS_OPER_INC",
    "ebit_mm",
    "Operating income",
    kind="flow",
    sign="any",
    headers="OPERATING_INCOME OPERATING_INCOME_LOSS",
    substitutes="TRAIL_12M_OPER_INC",
    words="OPERATING_(PROFIT|INCOME|RESULT|LOSS|EARNINGS)|(PROFIT|INCOME|LOSS)_FROM_OPERATIONS",
    compustat="OIADP",
)
INTEREST = Line(
    "IS_INT_EXPENSE",
    "interest_mm",
    "Interest expense",
    kind="flow",
    is_main=True,
    headers="INTEREST_EXPENSE",
    substitutes="TOT_INT_EXP TRAIL_12M_INT_EXP",
    words="(NET_)?(INTEREST|FINANCE|FINANCIAL|FINANCING)_(EXPENSES?|COSTS?|CHARGES)|INTEREST(_PAYABLE_SIMILAR_.*|_PAID)?",
    compustat="XINT",
    yahoo="InterestExpense",
    edgar="InterestExpense InterestExpenseNonoperating InterestAndDebtExpense InterestExpenseDebt FinanceCosts",
)
NET_INCOME = Line(
    "NET_INCOME",
    "net_income_mm",
    "Net income",
    kind="flow",
    sign="any",
    headers="NET_INCOME_GAAP NET_INCOME_LOSS",
    substitutes="TRAIL_12M_NET_INC",
    words="NET_(INCOME|PROFIT|EARNINGS|RESULT|LOSS)(_FOR_YEAR|_AFTER_TAX)?|(PROFIT|LOSS|RESULT)_(AFTER_TAX(ATION)?|FOR_(FINANCIAL_)?(YEAR|PERIOD))",
    compustat="NI",
    yahoo="NetIncome",
    edgar="NetIncomeLoss ProfitLossAttributableToOwnersOfParent ProfitLoss "
    "NetIncomeLossAvailableToCommonStockholdersBasic",
)

LINES = (
    *(SHORT_DEBT, LONG_DEBT, TOTAL_DEBT, LIABILITIES, CURRENT_LIABILITIES, CASH, CURRENT_ASSETS, ASSETS),
    *(BOOK_EQUITY, REVENUE, EBIT, OPERATING_INCOME, INTEREST, NET_INCOME),
)
BY_MNEMONIC = {line.mnemonic: line for line in LINES}
FLOWS = tuple(line.mnemonic for line in LINES if line.kind == "flow")
RESULT_LINES = tuple(line for line in LINES if line not in (TOTAL_DEBT, OPERATING_INCOME))
"""One for each column of the results."""
