"""Every setting of `credit.toml`, with its default and its meaning."""

import re
import tomllib
from datetime import date, time
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import (
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from credit_dagster.errors import CreditError
from credit_dagster.securities import identify
from credit_dagster.settings.base import Amount, Count, Days, Positive, Section, Share, about
from credit_dagster.settings.books import BUILT_IN_SCENARIOS, Bonds, Portfolio, Scenario
from credit_dagster.settings.hints import FileHint, matches, merged
from credit_dagster.settings.trading import (
    BENCHMARK_NAMES,
    BUILT_IN_STRATEGIES,
    Backtest,
    Cds,
    Costs,
    Risk,
    Signal,
    Strategy,
)


class Data(Section):
    """When a value counts as known, and for how long."""

    first_day: date = about(date(2000, 1, 3), "The first daily partition.", ge=date(1990, 1, 1))
    market_ticker: str = about("SPY", "The price series that stands for the equity market.")
    annual_lag_days: Days = about(90, "Days from period end to publication, for undated annual statements.")
    quarterly_lag_days: Days = about(45, "The same for undated interim statements.")
    statement_life_months: Count = about(
        18, "A statement or market cap is marked as old this long after its date."
    )
    report_grace_days: Days = about(30, "Days past the usual lag after which a missing report is overdue.")
    cpi_lag_days: Days = about(15, "Days from month end to the release of undated CPI.")
    price_fill_days: Days = about(5, "Trading days that a price is carried past its usual spacing.", le=40)
    cds_fill_days: Days = about(70, "Calendar days that a CDS quote stays current.")
    macro_fill_days: Days = about(
        14, "Calendar days that a daily macro value is carried. An older exchange rate is marked as stale."
    )
    repeats_are_real: bool = about(False, "Whether a CDS quote equal to the last one counts as real.")
    fallback_rate: Amount = about(0.03, "The risk-free rate on days with no Treasury yield.")
    assumed_interest_rate: Positive = about(0.05, "Interest on debt where a statement leaves it blank.")

    @field_validator("market_ticker")
    @classmethod
    def _as_all_tickers_are_spelt(cls, given: str) -> str:
        return identify(given, {}).ticker


class Feeds(Section):
    """Downloads from the SEC, the ECB, FRED and Yahoo.

    `FRED_API_KEY` and `CREDIT_SEC_CONTACT` are read from the environment.
    """

    enabled: bool = about(True, "Whether runs download. A simulated home never does.")
    history_years: Positive = about(
        6.0, "The history fetched for a new ticker, unless stored prices or filings go further back."
    )
    timeout_seconds: Positive = about(30.0, "The wait for one reply.")
    attempts: Count = about(3, "Tries for one request, after a rate limit, a server fault or a timeout.")
    deadline_seconds: Positive = about(
        90.0, "How long a service may fail or ask us to wait before the run goes on without it."
    )
    backoff_seconds: Amount = about(2.0, "The first wait between them. It doubles each time.")
    step_retries: Days = about(1, "Times that a run tries a download again while its service is down.")
    yahoo_requests_per_second: Positive = about(2.0, "The pace of requests to Yahoo. A rate limit slows it.")
    sec_requests_per_second: Positive = about(8.0, "The same for the SEC, which allows ten.", le=10)
    sec_url: str | None = about(None, "A server that stands in for both of the SEC's hosts.")
    ecb_url: str = about("https://data-api.ecb.europa.eu/service", "The ECB's data API.")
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
    market_cap_jump: float = about(
        1.5,
        "The factor by which a new market cap may differ from the last one, rolled forward by the price.",
        gt=1,
    )
    quiet_ratings_days: Count = about(
        120, "Days with no rating action after which that feed counts as stopped."
    )


class Kmv(Section):
    """Distance to default."""

    horizon_years: Positive = about(1.0, "The horizon T.")
    long_term_weight: Share = about(0.5, "The share of long-term debt in the default point.")
    other_liabilities_weight: Share = about(
        0.1, "The share of a financial firm's liabilities other than debt."
    )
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
    training_months: Count = about(
        120, "Month ends in each such update, and behind the level of unlisted firms."
    )
    unlisted_default_rate: float | None = about(
        None,
        "Your long-run yearly default rate for unlisted firms, as 0.02 for 2%. "
        "Unset, their level is that of listed US firms.",
        ge=0.0001,
        le=0.3,
    )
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
    bond_fall: Share = about(
        0.1, "Alert when a bond loses this share of its price in 21 trading days, and not to rates."
    )
    disagreement_notches: Count = about(4, "Alert when the model and the CDS market differ by this much.")
    downgrade_probability: Share = about(0.3, "Alert when the downgrade probability passes this.")
    default_probability: Share = about(0.05, "Alert when the chance of bankruptcy within a year passes this.")
    default_rise: float = about(3.0, "Alert when that chance grows by this factor in 21 trading days.", gt=1)
    default_rise_from: Share = about(0.005, "The least chance at which such a rise alerts.")
    watch_probability: Share = about(
        0.01, "From this chance, an issuer whose prices stop stays on the front page."
    )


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


class Report(Section):
    """The report and `credit show`."""

    strategy: str = about(
        "equal_weight",
        "The strategy whose views are shown beside each issuer. Unset, they are hidden if it has lost money.",
    )


class Operation(Section):
    """Running unattended. A webhook's URL is read from the environment variable `CREDIT_WEBHOOK_URL`."""

    evening_run: time = about(time(18, 30), "When the schedule runs, in New York time.")
    sensor_seconds: Count = about(30, "How often the inbox and the settings are looked at.")
    webhook_format: Literal["auto", "json", "slack", "teams"] = about(
        "auto", "The form of its messages; `auto` goes by the URL's host."
    )
    history_days: Positive = about(
        90.0, "Days after which a finished run is deleted from Dagster's history. Partition marks stay."
    )
    database_memory_gb: Positive = about(2.0, "DuckDB's memory limit. Beyond it, it spills to disk.")
    stages_at_once: Count = about(2, "How many stages may compute at the same time.")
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
    files: dict[str, FileHint] = Field(default={})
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
    bonds: Bonds = Bonds()
    portfolio: Portfolio = Portfolio()
    stress: dict[str, Scenario] = Field(default={}, validate_default=True)
    report: Report = Report()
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
            if strategy.trades_a_model and not re.fullmatch(r"[a-z][a-z0-9_]*", name):
                raise ValueError(
                    f"strategies.{name}: it names a table, so use only small letters, digits and _"
                )
            lower, upper = self.thresholds(strategy)
            if lower > upper:
                raise ValueError(f"strategies.{name}: lower ({lower}) is above upper ({upper})")
        if self.report.strategy not in self.strategies:
            raise ValueError(f"report.strategy: there is no strategy {self.report.strategy!r}")
        if "base" in self.stress:
            raise ValueError("stress.base: that name is for the figures with no shock")
        weight = sum(scenario.weight for scenario in self.stress.values())
        if weight > 1 + 1e-9:
            raise ValueError(f"stress: the weights add up to {weight:g}, which is over 1")
        if weight and "weighted" in self.stress:
            raise ValueError("stress.weighted: that name is for the weighted figures")
        if self.kmv.least_days > self.kmv.window_days:
            raise ValueError("kmv.least_days is above kmv.window_days")
        if self.drift.least_quotes > self.drift.quotes:
            raise ValueError("drift.least_quotes is above drift.quotes")
        return self

    @property
    def strategies_on_built_in_signals(self) -> dict[str, Strategy]:
        return {
            name: spec for name, spec in self.strategies.items() if spec.enabled and not spec.trades_a_model
        }

    @property
    def strategies_on_models(self) -> dict[str, Strategy]:
        return {name: spec for name, spec in self.strategies.items() if spec.enabled and spec.trades_a_model}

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
            found = found[part] if isinstance(found, dict) else getattr(found, part)
        return found

    def hint(self, path: str) -> FileHint:
        """All hints whose pattern matches a file's path or name; later ones win."""
        keys: dict[str, Any] = {}
        for pattern, hint in self.files.items():
            if matches(pattern, path):
                keys = merged(keys, hint.model_dump(exclude_unset=True))
        return FileHint(**keys)


def load_settings(path: Path) -> Settings:
    """Read a settings file. A missing file means the defaults."""
    if not path.exists():
        return Settings()
    try:
        return Settings(**tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        advice = ". In a path, write / for a backslash" if re.search("\\\\|hex value", str(error)) else ""
        raise CreditError(f"{path}: not valid TOML in UTF-8: {error}{advice}") from None
    except RecursionError:
        raise CreditError(f"{path}: its lists or tables are nested too deeply.") from None
    except ValidationError as error:
        first = error.errors()[0]
        cause = "no such setting" if first["type"] == "extra_forbidden" else first["msg"]
        place = ".".join(str(part) for part in first["loc"] if not str(part).startswith("literal["))
        raise CreditError(": ".join(filter(None, [str(path), place, cause]))) from None
