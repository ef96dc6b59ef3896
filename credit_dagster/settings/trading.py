"""The settings of signals, strategies, costs, risk rules and the backtest."""

from datetime import date
from typing import Annotated, Any, Literal

from pydantic import StringConstraints

from credit_dagster.settings.base import Amount, Count, Days, Positive, Section, Share, about

Rule = Literal[
    "kelly",
    "name_cap",
    "correlation",
    "volume_cap",
    "vix",
    "gross_cap",
    "counterparty",
    "equity_hedge",
    "index_hedge",
]


SignalName = Literal[
    "credit_vix",
    "credit_score",
    "nu",
    "relative_value",
    "downgrade",
    "structural_gap",
    "share_return",
    "rating_news",
    "always",
]


ModelName = Annotated[str, StringConstraints(pattern=r"^models\.[A-Za-z_][A-Za-z0-9_]*$", to_lower=True)]


class Signal(Section):
    """The hedged CDS-equity signal."""

    z_days: int = about(45, "Trading days in each z-score.", ge=2)
    score_weight: Share = about(0.5, "The weight of the credit score; the VIX has the rest.")
    history_days: Count = about(252, "Trading days of own history that give the percentiles.")
    upper: Share = about(0.7, "Go long above this percentile.")
    lower: Share = about(0.3, "Go short below this percentile.")


class Cds(Section):
    """CDS conventions."""

    recovery: float = about(0.4, "The recovery rate.", ge=0, lt=1)
    marks: Literal["curve", "flat"] = about(
        "curve",
        "Whether an aged contract is marked on the curve, uploaded or shipped, or at the 5-year spread.",
    )
    high_coupon_from_bp: Positive = about(300.0, "New contracts pay 500 bp from this spread, else 100.")


class Costs(Section):
    """Trading costs, each way."""

    cds_model: Literal["spread", "flat"] = about(
        "spread", "Whether single-name CDS cost half their bid-ask times the risky annuity, or just `cds_bp`."
    )
    cds_bp: Amount = about(12.5, "Single-name CDS, of notional: the flat rate, and the least under `spread`.")
    bid_ask_share: Share = about(
        0.06, "The bid-ask as a share of the spread, where no bid and ask were uploaded."
    )
    margin_spread_bp: Amount = about(75.0, "The yearly cost, over cash, of the margin on sold protection.")
    equity_bp: Amount = about(6.5, "Shares, of value.")
    index_bp: Amount = about(2.0, "The CDS index and the market fund.")
    impact_least_bp: Amount = about(2.0, "Market impact just below `small_cap_mm`.")
    impact_most_bp: Amount = about(5.0, "Market impact at a tenth of `small_cap_mm` and below.")
    small_cap_mm: Positive = about(10_000.0, "The market cap below which impact is charged.")
    short_model: Literal["prime", "institution"] = about(
        "prime", "Whether a single short share pays prime plus `short_spread_bp`, or only a borrow fee."
    )
    short_spread_bp: Amount = about(
        75.0, "Under `prime`, shorts pay prime plus this, and earn the cash rate."
    )
    borrow_bp: Amount = about(40.0, "Under `institution`, the yearly fee to borrow a share.")
    hard_borrow_bp: Amount = about(
        500.0, "The same below a market cap of 500 million, or above a spread of 1,000 bp."
    )
    fund_borrow_bp: Amount = about(30.0, "The yearly fee to borrow the market fund.")
    prime_fallback_bp: Amount = about(300.0, "Prime over the cash rate, on days with no prime rate.")


class Risk(Section):
    """Risk rules. Name one in `off`, here or in a strategy, to turn it off."""

    off: tuple[Rule, ...] = about((), "Rules that are off for every strategy.")
    kelly_fraction: Positive = about(0.5, "The share of the Kelly bet.")
    kelly_least_trades: Count = about(50, "Closed trades needed before Kelly sizing starts.")
    kelly_floor: Share = about(0.25, "The smallest scale, so that a losing book still gathers odds.")
    name_cap: Positive = about(0.05, "The largest weight of one leg in one name.")
    name_cap_spread_bp: Positive = about(
        100.0, "A CDS name's duration times spread is at most that of `name_cap` at this spread."
    )
    max_correlation: Share = about(0.6, "The highest correlation of two positions' signed returns.")
    volume_share: Positive = about(0.1, "The largest share position, as a share of daily dollar volume.")
    vix_level: Positive = about(25.0, "Above this VIX the book shrinks in proportion.")
    gross_cds: Positive = about(1.0, "The largest gross single-name CDS notional, over capital.")
    dealers: Count = about(4, "The dealers among whom bought protection is shared equally.")
    dealer_cap: Positive = about(0.2, "The most protection bought from one dealer, over capital.")


class Strategy(Section):
    """A strategy. Write `[strategies.NAME]`; a built-in name changes only the keys you give."""

    enabled: bool = about(True, "Whether it runs.")
    signal: SignalName | ModelName = about(
        "credit_vix",
        "What is ranked: one of these, or a model of yours as `models.NAME`. Higher means long; "
        "`downgrade` is turned round to fit.",
    )
    window_days: int | None = about(
        None,
        "Trading days in the signal's z-score, return or event window; any other signal is averaged over them. "
        "Unset, the signal's own.",
        ge=2,
        le=252,
    )
    score_weight: Share | None = about(None, "For `credit_vix`; unset means `signal.score_weight`.")
    rank: Literal["own_history", "cross_section", "sign"] = about(
        "own_history", "What it is ranked against. With `sign`, above zero is long and below is short."
    )
    upper: Share | None = about(None, "Go long above this percentile; unset means `signal.upper`.")
    lower: Share | None = about(None, "Go short below this percentile; unset means `signal.lower`.")
    between: Literal["hold", "flat", "hold_to_median"] = about("hold", "What to do between the two.")
    holding_days: Days = about(0, "Weekdays that a view is kept at least.")
    longest_days: Count | None = about(
        None, "Weekdays after which a view is dropped, until the signal has eased."
    )
    legs: Literal["both", "cds", "equity", "hedged"] = about(
        "both", "What is traded. `hedged` sets the share against the CDS, at the structural model's ratio."
    )
    least_years_left: float | None = about(
        None, "Hold a CDS through rolls until it has this long left; unset, move at every roll.", ge=1, le=5
    )
    portfolio: Literal["equal", "cap", "spread_risk", "mean_variance", "fixed"] = about(
        "equal", "How it is weighted. With `fixed`, each position has `fixed_weight` however many there are."
    )
    fixed_weight: Positive = about(0.02, "That weight.")
    skips_doubted_quotes: bool = about(
        False, "Whether it stays away from a quote that the quality checks doubt."
    )
    waits_a_quote: bool = about(False, "Whether each order waits for its second chance to trade.")
    neutral: bool = about(False, "Whether longs and shorts are equal, in what `neutral_in` says.")
    neutral_in: Literal["dollars", "spread_risk"] = about(
        "dollars", "`spread_risk` is duration times spread."
    )
    rebalance: Literal["daily", "weekly", "monthly", "quarterly"] = about("daily", "When targets are set.")
    off: tuple[Rule, ...] = about((), "Risk rules that are off for this strategy.")

    @property
    def trades_a_model(self) -> bool:
        return self.signal.startswith("models.")


_DECILES = {
    "signal": "nu",
    "rank": "cross_section",
    "upper": 0.9,
    "lower": 0.1,
    "between": "flat",
    "legs": "equity",
    "neutral": True,
    "rebalance": "monthly",
}
_RELATIVE_VALUE = {
    "signal": "relative_value",
    "rank": "cross_section",
    "upper": 0.8,
    "lower": 0.2,
    "between": "hold_to_median",
    "legs": "cds",
    "rebalance": "monthly",
}
BENCHMARK_NAMES = (
    "buy_and_hold_credit",
    "buy_and_hold_credit_unrolled",
    "credit_index",
    "market_neutral_equity",
)
BUILT_IN_STRATEGIES: dict[str, dict[str, Any]] = {
    "equal_weight": {},
    "cap_weight": {"portfolio": "cap"},
    "mean_variance": {"portfolio": "mean_variance", "rebalance": "monthly"},
    "drift_deciles": _DECILES,
    "drift_optimised": _DECILES | {"portfolio": "mean_variance", "upper": 0.5, "lower": 0.5},
    "relative_value": _RELATIVE_VALUE,
    "relative_value_neutral": _RELATIVE_VALUE
    | {"least_years_left": 3, "portfolio": "spread_risk", "neutral": True, "neutral_in": "spread_risk"},
    "capital_structure": {
        "signal": "structural_gap",
        "rank": "cross_section",
        "upper": 0.9,
        "lower": 0.1,
        "between": "hold_to_median",
        "longest_days": 130,
        "legs": "hedged",
        "least_years_left": 3,
        "portfolio": "fixed",
        "rebalance": "weekly",
        "off": ("equity_hedge", "index_hedge"),
    },
    "equity_momentum": {
        "signal": "share_return",
        "window_days": 126,
        "rank": "cross_section",
        "upper": 0.8,
        "lower": 0.2,
        "between": "hold_to_median",
        "legs": "cds",
        "least_years_left": 3,
        "rebalance": "monthly",
    },
    "rating_events": {
        "signal": "rating_news",
        "window_days": 63,
        "rank": "sign",
        "between": "flat",
        "legs": "cds",
        "least_years_left": 3,
        "portfolio": "fixed",
        "rebalance": "weekly",
    },
}


class Backtest(Section):
    """The ledger, the optimiser and the statistics."""

    capital_mm: Positive = about(100.0, "Capital in USD millions. Profits are swept daily.")
    unpriced_days: Count = about(
        365, "Calendar days that a position with no price or quote waits for one, or for a credit event."
    )
    trade_band: Share = about(0.25, "A position within this share of its target is left alone.")
    covariance_days: int = about(252, "Trading days of returns behind correlations and covariances.", ge=60)
    risk_aversion: Positive = about(10.0, "The optimiser's penalty on variance.")
    turnover_penalty: Amount = about(0.01, "Its penalty per unit of weight traded.")
    signal_sharpe: Positive = about(0.3, "The Sharpe ratio that it assumes of a view on one name.")
    optimiser_names: Count = about(100, "The most names that it considers, strongest views first.")
    study: bool = about(
        True, "Whether each strategy's variants are run too, for the quote test and the sensitivity."
    )
    variants_tried: Days = about(
        19, "Variants tried and not kept, which the deflated Sharpe ratio must count."
    )
    out_of_sample_from: date = about(date(2020, 1, 1), "The first day out of sample.")
