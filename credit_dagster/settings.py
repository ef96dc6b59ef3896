"""Every setting of `credit.toml`, with its default and its meaning."""

import tomllib
from datetime import date, time
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from credit_dagster.errors import CreditError

Count = Annotated[int, Field(ge=1)]
Days = Annotated[int, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Amount = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Scale = Literal["units", "thousands", "millions", "billions"]
Rule = Literal[
    "kelly", "name_cap", "correlation", "volume_cap", "vix", "gross_cap", "equity_hedge", "index_hedge"
]


def about(default: Any, text: str, **limits: Any) -> Any:
    return Field(default=default, description=text, **limits)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Data(Section):
    """When a value counts as known, and for how long."""

    first_day: date = about(date(2000, 1, 3), "The first daily partition.", ge=date(1990, 1, 1))
    market_ticker: str = about("SPY", "The price series that stands for the equity market.")
    annual_lag_days: Days = about(90, "Days from period end to publication, for undated annual statements.")
    quarterly_lag_days: Days = about(45, "The same for undated interim statements.")
    statement_life_months: Count = about(18, "A statement or market cap expires this long after its date.")
    cpi_lag_days: Days = about(15, "Days from month end to the release of undated CPI.")
    price_fill_days: Days = about(5, "Trading days that a price is carried past its usual spacing.", le=40)
    cds_fill_days: Days = about(70, "Calendar days that a CDS quote is carried.")
    macro_fill_days: Days = about(14, "Calendar days that a daily macro value is carried.")
    repeats_are_real: bool = about(False, "Whether a CDS quote equal to the last one counts as real.")
    fallback_rate: Amount = about(0.03, "The risk-free rate on days with no Treasury yield.")
    assumed_interest_rate: Positive = about(0.05, "Interest on debt where a statement leaves it blank.")


class FileHint(Section):
    """What a file does not say. Write `[files."PATTERN"]`, with a path or name in the inbox."""

    ignore: bool = about(False, "Leave the file alone.")
    security: str | None = about(None, "The security of a file that names none.")
    kind: Literal["equity", "cds"] | None = about(None, "What prices under bare tickers are.")
    date_order: Literal["day_first", "month_first"] | None = about(None, "How to read 01/02/2024.")
    decimal: Literal[".", ","] | None = about(None, "The decimal mark.")
    encoding: str | None = about(None, "The code page of a text file that is not Unicode.")
    as_of: date | None = about(None, "The date of a snapshot.")
    scale: Scale | None = about(None, "The scale of money. Unset, and unstated, it is millions.")
    market_cap_scale: Scale | None = about(None, "The scale of market caps, where that differs.")
    spread_unit: Literal["bp", "percent", "fraction"] | None = about(None, "The unit of CDS spreads.")
    usd_rate: Positive | None = about(None, "Dollars per unit of the file's currency, as one fixed rate.")
    period_months: Literal[3, 6, 12] | None = about(None, "The months that each statement covers.")


class Feeds(Section):
    """Downloads from FRED and Yahoo. A FRED key is read from the environment variable `FRED_API_KEY`."""

    enabled: bool = about(True, "Whether runs download. A simulated home never does.")
    history_years: Positive = about(
        6.0, "The history fetched for a new ticker, unless stored prices go further back."
    )
    timeout_seconds: Positive = about(30.0, "The wait for one reply.")
    attempts: Count = about(3, "Tries for one request, after a rate limit, a server fault or a timeout.")
    backoff_seconds: Amount = about(2.0, "The first wait between them. It doubles each time.")
    step_retries: Days = about(1, "Times that Dagster runs a download again while its service is down.")
    fred_api_url: str = about("https://api.stlouisfed.org/fred", "FRED's API.")
    fred_csv_url: str = about("https://fred.stlouisfed.org/graph/fredgraph.csv", "FRED's public download.")
    yahoo_url: str | None = about(
        None, "A server that stands in for all of Yahoo's hosts, such as a gateway."
    )


class Quality(Section):
    """Data quality flags."""

    outlier_sigmas: float = about(
        3.0, "Standard deviations of the past beyond which a move is flagged.", ge=1
    )
    quiet_ratings_days: Count = about(
        120, "Days with no rating action after which that feed counts as stopped."
    )


class Kmv(Section):
    """Distance to default."""

    horizon_years: Positive = about(1.0, "The horizon T.")
    long_term_weight: Share = about(0.5, "The share of long-term debt in the default point.")
    window_days: Count = about(252, "Trading days in the volatility window.", le=756)
    least_days: Count = about(126, "Trading days that the returns must span.")
    drift: Literal["risk_free", "trailing"] = about("risk_free", "The asset drift mu.")
    estimator: Literal["equations", "iterative"] = about("equations", "How asset volatility is found.")


class Health(Section):
    """The financial health score."""

    tail: float = about(0.05, "The share of issuers clipped at each end of a ratio.", ge=0, lt=0.5)


class Ratings(Section):
    """The hidden Markov model."""

    training_months: Count = about(120, "Month ends in each fit.")
    half_life_months: Positive = about(36.0, "The age at which a month end counts half.")
    ridge: Positive = about(0.02, "The penalty on the index's standardised coefficients.")
    tempering: Positive = about(1.0, "Multiplies the emission variance; more is slower and steadier.")
    least_issuers: Count = about(30, "Rated issuers needed to fit; with fewer, the defaults serve.")
    prior_years: Positive = about(100.0, "Issuer-years per notch that the migration prior is worth.")
    baum_welch_steps: Days = about(2, "Baum-Welch iterations in each monthly refit.")
    baum_welch_prior_years: Positive = about(
        20.0, "Issuer-years per notch that agency migration is worth there."
    )
    baum_welch_months: Count = about(12, "Month ends that Baum-Welch reads.")
    switch_margin: Amount = about(0.25, "Notches past the half-way point that a change of state needs.")
    band_notches: Days = about(3, "How far `state` may leave the issuer's range of agency ratings.")


class DefaultRisk(Section):
    """The point-in-time default probability and the market rating."""

    bankruptcy_share: float = about(
        0.5, "The share of defaults, as the agencies count them, that end in bankruptcy.", ge=0.1, le=1
    )
    learn_from_events: bool = about(True, "Whether the credit events file updates the shipped coefficients.")
    training_months: Count = about(120, "Month ends in each such update.")
    filter_speed: Positive = about(
        20.0, "How many times faster than the agencies the market rating may move."
    )
    switch_margin: Amount = about(0.25, "Notches past the half-way point that a change of state needs.")


class Warnings(Section):
    """The downgrade probability and the alerts."""

    least_downgrades: Count = about(30, "Issuer-months followed by a downgrade that a refit needs.")
    score_drop: Positive = about(100.0, "Alert when the score falls this much in 21 trading days.")
    spread_jump: Positive = about(
        0.3, "Alert when a quote is wider than the last by this share, and by 20 bp."
    )
    disagreement_notches: Count = about(4, "Alert when the model and the CDS market differ by this much.")
    downgrade_probability: Share = about(0.3, "Alert when the downgrade probability passes this.")
    default_probability: Share = about(0.05, "Alert when the chance of bankruptcy within a year passes this.")
    default_rise: float = about(3.0, "Alert when that chance grows by this factor in 21 trading days.", gt=1)
    default_rise_from: Share = about(0.005, "The least chance at which such a rise alerts.")


class Validation(Section):
    """The validation of ratings."""

    first_day: date | None = about(None, "The first day judged; unset, the first with a fitted model.")
    include_financials: bool = about(False, "Whether banks and insurers are judged.")
    bootstrap_draws: int = about(500, "Resamples behind each interval.", ge=20)


class Score(Section):
    """The TOPSIS credit score."""

    health_weight: Share = about(0.5, "The weight of health; the expected state has the rest.")


class Drift(Section):
    """CDS-implied drift."""

    quotes: int = about(21, "Real quotes in each regression.", ge=3)
    least_quotes: int = about(12, "The fewest that give an estimate.", ge=3)
    span_days: Count = about(756, "Trading days after which a quote is too old to use.")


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
    high_coupon_from_bp: Positive = about(300.0, "New contracts pay 500 bp from this spread, else 100.")


class Costs(Section):
    """Trading costs, each way."""

    cds_bp: Amount = about(12.5, "Single-name CDS, of notional.")
    equity_bp: Amount = about(6.5, "Shares, of value.")
    index_bp: Amount = about(2.0, "The CDS index and the market fund.")
    impact_least_bp: Amount = about(2.0, "Market impact just below `small_cap_mm`.")
    impact_most_bp: Amount = about(5.0, "Market impact at a tenth of `small_cap_mm` and below.")
    small_cap_mm: Positive = about(10_000.0, "The market cap below which impact is charged.")
    short_spread_bp: Amount = about(75.0, "Shorts pay prime plus this, and earn the cash rate.")
    prime_fallback_bp: Amount = about(300.0, "Prime over the cash rate, on days with no prime rate.")


class Risk(Section):
    """Risk rules. Name one in `off`, here or in a strategy, to turn it off."""

    off: tuple[Rule, ...] = about((), "Rules that are off for every strategy.")
    kelly_fraction: Positive = about(0.5, "The share of the Kelly bet.")
    kelly_least_trades: Count = about(50, "Closed trades needed before Kelly sizing starts.")
    kelly_floor: Share = about(0.25, "The smallest scale, so that a losing book still gathers odds.")
    name_cap: Positive = about(0.05, "The largest weight of one leg in one name.")
    max_correlation: Share = about(0.6, "The highest correlation of two positions' signed returns.")
    volume_share: Positive = about(0.1, "The largest share position, as a share of daily dollar volume.")
    vix_level: Positive = about(25.0, "Above this VIX the book shrinks in proportion.")
    gross_cds: Positive = about(1.0, "The largest gross single-name CDS notional, over capital.")


class Strategy(Section):
    """A strategy. Write `[strategies.NAME]`; a built-in name changes only the keys you give."""

    enabled: bool = about(True, "Whether it runs.")
    signal: Literal["credit_vix", "credit_score", "nu", "relative_value", "downgrade", "always"] = about(
        "credit_vix", "What is ranked. Higher means long; `downgrade` is turned round to fit."
    )
    rank: Literal["own_history", "cross_section"] = about("own_history", "What it is ranked against.")
    upper: Share | None = about(None, "Go long above this percentile; unset means `signal.upper`.")
    lower: Share | None = about(None, "Go short below this percentile; unset means `signal.lower`.")
    between: Literal["hold", "flat", "hold_to_median"] = about("hold", "What to do between the two.")
    holding_days: Days = about(0, "Weekdays that a view is kept at least.")
    legs: Literal["both", "cds", "equity"] = about("both", "What is traded.")
    portfolio: Literal["equal", "cap", "spread_risk", "mean_variance"] = about("equal", "How it is weighted.")
    neutral: bool = about(False, "Whether longs and shorts are equal in dollars.")
    rebalance: Literal["daily", "weekly", "monthly", "quarterly"] = about("daily", "When targets are set.")
    off: tuple[Rule, ...] = about((), "Risk rules that are off for this strategy.")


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
BENCHMARK_NAMES = ("buy_and_hold_credit", "credit_index", "market_neutral_equity")
BUILT_IN_STRATEGIES: dict[str, dict[str, Any]] = {
    "equal_weight": {},
    "cap_weight": {"portfolio": "cap"},
    "mean_variance": {"portfolio": "mean_variance", "rebalance": "monthly"},
    "drift_deciles": _DECILES,
    "drift_optimised": _DECILES | {"portfolio": "mean_variance", "upper": 0.5, "lower": 0.5},
    "relative_value": {
        "signal": "relative_value",
        "rank": "cross_section",
        "upper": 0.8,
        "lower": 0.2,
        "between": "hold_to_median",
        "legs": "cds",
        "rebalance": "monthly",
    },
}


class Backtest(Section):
    """The ledger, the optimiser and the statistics."""

    capital_mm: Positive = about(100.0, "Capital in USD millions. Profits are swept daily.")
    trade_band: Share = about(0.25, "A position within this share of its target is left alone.")
    covariance_days: int = about(252, "Trading days of returns behind correlations and covariances.", ge=60)
    risk_aversion: Positive = about(10.0, "The optimiser's penalty on variance.")
    turnover_penalty: Amount = about(0.01, "Its penalty per unit of weight traded.")
    signal_sharpe: Positive = about(0.3, "The Sharpe ratio that it assumes of a view on one name.")
    optimiser_names: Count = about(100, "The most names that it considers, strongest views first.")
    variants_tried: Days = about(
        12, "Variants tried and not kept, which the deflated Sharpe ratio must count."
    )
    out_of_sample_from: date = about(date(2020, 1, 1), "The first day out of sample.")


class Portfolio(Section):
    """Expected loss and capital for the exposures file."""

    staging_notches: Count = about(2, "Notches down that put a name below investment grade in stage 2.")
    probability_floor: Share = about(0.0005, "The least default probability in the IRB formula.", gt=0)


class Scenario(Section):
    """A stress scenario. Write `[stress.NAME]`; `like_2008` and `like_march_2020` are built in."""

    equity: float = about(
        0.0, "The market's move, as -0.3 for a fall of 30%. Shares follow by their beta.", gt=-1
    )
    volatility: Positive = about(1.0, "The factor on equity volatility.")
    rates: float = about(0.0, "The change in rates, as -0.01 for 100 bp down.", ge=-0.2, le=0.2)
    spreads: Positive = about(1.0, "The factor on CDS spreads.")


BUILT_IN_SCENARIOS: dict[str, dict[str, Any]] = {
    "like_2008": {"equity": -0.5, "volatility": 2.5, "rates": -0.03, "spreads": 4.0},
    "like_march_2020": {"equity": -0.34, "volatility": 2.0, "rates": -0.013, "spreads": 3.0},
}


class Operation(Section):
    """Running unattended. A webhook's URL is read from the environment variable `CREDIT_WEBHOOK_URL`."""

    evening_run: time = about(time(18, 30), "When the schedule runs, in New York time.")
    sensor_seconds: Count = about(30, "How often the inbox and the settings are looked at.")
    history_days: Positive | None = about(
        None,
        "Days after which a finished run is deleted from Dagster's history; unset, never. Partition marks stay.",
    )
    database_memory_gb: Positive = about(2.0, "DuckDB's memory limit. Beyond it, it spills to disk.")
    dask_scheduler: str | None = about(
        None, "The address of a Dask scheduler for the heavy independent work."
    )
    postgres_url_variable: str | None = about(
        None, "The environment variable that holds a Postgres URL for Dagster's storage."
    )


class Settings(Section):
    """All of `credit.toml`."""

    simulated: bool = about(False, "Marks the data as simulated wherever it is shown.")
    aliases: dict[str, str] = about({}, 'Other names of securities, as in `"FB" = "META"`.')
    data: Data = Data()
    files: dict[str, FileHint] = {}
    feeds: Feeds = Feeds()
    quality: Quality = Quality()
    kmv: Kmv = Kmv()
    health: Health = Health()
    ratings: Ratings = Ratings()
    default_risk: DefaultRisk = DefaultRisk()
    warnings: Warnings = Warnings()
    validation: Validation = Validation()
    score: Score = Score()
    drift: Drift = Drift()
    signal: Signal = Signal()
    cds: Cds = Cds()
    costs: Costs = Costs()
    risk: Risk = Risk()
    backtest: Backtest = Backtest()
    portfolio: Portfolio = Portfolio()
    stress: dict[str, Scenario] = Field(default={}, validate_default=True)
    operation: Operation = Operation()
    strategies: dict[str, Strategy] = Field(default={}, validate_default=True)

    @field_validator("strategies", "stress", mode="before")
    @classmethod
    def _beside_the_built_in(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict):
            return given
        built_in = BUILT_IN_SCENARIOS if info.field_name == "stress" else BUILT_IN_STRATEGIES
        return {
            name: built_in.get(name, {}) | keys if isinstance(keys, dict) else keys
            for name, keys in (built_in | given).items()
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, strategy in self.strategies.items():
            if name in BENCHMARK_NAMES:
                raise ValueError(f"strategies.{name}: that is the name of a benchmark")
            lower, upper = self.thresholds(strategy)
            if lower > upper:
                raise ValueError(f"strategies.{name}: lower ({lower}) is above upper ({upper})")
        if "base" in self.stress:
            raise ValueError("stress.base: that name is for the figures with no shock")
        if self.kmv.least_days > self.kmv.window_days:
            raise ValueError("kmv.least_days is above kmv.window_days")
        if self.drift.least_quotes > self.drift.quotes:
            raise ValueError("drift.least_quotes is above drift.quotes")
        return self

    def thresholds(self, strategy: Strategy) -> tuple[float, float]:
        """A strategy's lower and upper percentile."""
        return (
            self.signal.lower if strategy.lower is None else strategy.lower,
            self.signal.upper if strategy.upper is None else strategy.upper,
        )

    def value(self, dotted: str) -> Any:
        """A setting or a section by its name, such as `kmv.drift`."""
        found: Any = self
        for part in dotted.split("."):
            found = getattr(found, part)
        return found

    def hint(self, path: str) -> FileHint:
        """All hints whose pattern matches a file's path or name; later ones win."""
        keys: dict[str, Any] = {}
        for pattern, hint in self.files.items():
            if any(pattern == name or fnmatchcase(name, pattern) for name in (path, Path(path).name)):
                keys |= hint.model_dump(exclude_unset=True)
        return FileHint(**keys)


def load_settings(path: Path) -> Settings:
    """Read a settings file. A missing file means the defaults."""
    if not path.exists():
        return Settings()
    try:
        return Settings(**tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise CreditError(f"{path}: not valid TOML in UTF-8: {error}") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = "no such setting" if first["type"] == "extra_forbidden" else first["msg"]
        place = ".".join(map(str, first["loc"]))
        raise CreditError(": ".join(filter(None, [str(path), place, cause]))) from None
