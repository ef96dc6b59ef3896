"""The lines of an income statement from one period's tags."""

from credit_dagster.sources.edgar.documents import Figure, Lines, first_of, is_near, plus, sum_of, value_of
from credit_dagster.statement_lines import EBIT, INTEREST, LINES, NET_INCOME, REVENUE, Line

FLOW_LINES = [line for line in LINES if line.kind == "flow" and line.edgar]
_FROM_CONTRACTS = (
    "RevenueFromContractWithCustomerExcludingAssessedTax",
    "RevenueFromContractWithCustomerIncludingAssessedTax",
)
_REVENUE_PARTS = (("SalesRevenueGoodsNet",), ("SalesRevenueServicesNet",))
_RENT = ("OperatingLeaseLeaseIncome", "OperatingLeasesIncomeStatementLeaseRevenue")
_COST_OF_SALES = ("CostOfRevenue", "CostOfGoodsAndServicesSold", "CostOfGoodsSold")
_BEFORE_TAX = (
    "IncomeLossFromContinuingOperationsBeforeIncomeTaxesExtraordinaryItemsNoncontrollingInterest",
    "IncomeLossFromContinuingOperationsBeforeIncomeTaxesMinorityInterestAndIncomeLossFromEquityMethodInvestments",
    "ProfitLossBeforeTax",
)
_AFTER_TAX = (
    "IncomeLossFromContinuingOperationsIncludingPortionAttributableToNoncontrollingInterest",
    "ProfitLoss",
)
_NET_INTEREST = (
    "InterestIncomeExpenseNonoperatingNet",
    "InterestIncomeExpenseNet",
    "InterestRevenueExpenseNet",
)
_INTEREST_PARTS = (
    ("InterestExpenseLongTermDebt", "InterestExpenseDebtExcludingAmortization", "InterestExpenseBorrowings"),
    ("InterestExpenseShortTermBorrowings",),
    ("InterestExpenseOther", "InterestExpenseOperating"),
    ("FinancingInterestExpense",),
)
_INTEREST_PAID = ("InterestCostsIncurred", "InterestPaidNet", "InterestPaid")
"""A homebuilder adds its interest to the cost of its land, and shows little as an expense or as paid."""
TAGS = {
    *_RENT, *_COST_OF_SALES, *_BEFORE_TAX, *_AFTER_TAX, *_NET_INTEREST, *_INTEREST_PAID,
    *("GrossProfit", "CostsAndExpenses", "IncomeTaxExpenseBenefit"),
    *(tag for kind in (*_REVENUE_PARTS, *_INTEREST_PARTS) for tag in kind),
    *(tag for line in FLOW_LINES for tag in line.tags),
}  # fmt: skip


def _revenue(lines: Lines) -> Figure | None:
    """The figure that the profit and the costs add up to. Failing that, the first that is not plainly a part."""
    figures = [Figure(lines[tag], tag) for tag in REVENUE.tags if tag in lines]
    if all(tag in lines for tag in _FROM_CONTRACTS):  # The other has excise and sales taxes in it.
        figures = [figure for figure in figures if figure.tag != _FROM_CONTRACTS[1]]
    rent, contracts = first_of(lines, _RENT), first_of(lines, _FROM_CONTRACTS)
    # Rent is no revenue from contracts, so for a landlord those are only its fees.
    is_landlord = rent and rent.value > value_of(contracts)
    figures += filter(None, [sum_of(lines, _REVENUE_PARTS), plus(rent, contracts) if is_landlord else None])
    sums = [
        profit.value + costs.value
        for profit_tags, cost_tags in ((EBIT.tags, ("CostsAndExpenses",)), (("GrossProfit",), _COST_OF_SALES))
        if (profit := first_of(lines, profit_tags)) and (costs := first_of(lines, cost_tags))
    ]
    sizeable = [figure for figure in figures if figure.value >= 0.5 * max(figures).value]
    adding_up = [figure for figure in figures if any(is_near(figure.value, total, 0.002) for total in sums)]
    # A gross profit may be that of one segment.
    confirmed = [figure for figure in adding_up if figure.tag == "Revenues" or figure == max(figures)]
    is_first_confirmed = bool(confirmed and sizeable) and (
        confirmed[0] not in sizeable or sizeable[0].tag != "Revenues"
    )
    return confirmed[0] if is_first_confirmed else next(iter(sizeable), None)


def interest_of(lines: Lines) -> Figure | None:
    """The expense. Failing a total, the largest of the net expense, its parts and the interest paid."""
    if gross := first_of(lines, INTEREST.tags):
        return gross._replace(value=abs(gross.value))
    net = max(
        (Figure(-lines[tag], f"-{tag}") for tag in _NET_INTEREST if lines.get(tag, 0) < 0), default=None
    )
    expense, paid = (
        max(filter(None, [net, sum_of(lines, _INTEREST_PARTS)]), default=None),
        first_of(lines, _INTEREST_PAID),
    )
    found = paid if value_of(expense) < 0.5 * value_of(paid) else expense
    return found if found and found.value >= 0 else None


def _ebit(lines: Lines) -> Figure | None:
    if operating := first_of(lines, EBIT.tags):
        return operating
    after_tax, tax = (
        first_of(lines, _AFTER_TAX + NET_INCOME.tags),
        first_of(lines, ("IncomeTaxExpenseBenefit",)),
    )
    is_whole_statement = after_tax and (tax or first_of(lines, INTEREST.tags))
    before_tax = first_of(lines, _BEFORE_TAX) or (plus(after_tax, tax) if is_whole_statement else None)
    return before_tax and plus(before_tax, interest_of(lines))


_RULES = {REVENUE: _revenue, EBIT: _ebit, INTEREST: interest_of}


def figure_of(line: Line, lines: Lines) -> Figure | None:
    return _RULES[line](lines) if line in _RULES else first_of(lines, line.tags)
