"""The rating HMM, walked forward: refitted on past month ends at each month's start, then filtered."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from credit_dagster.arrays import TRADING_DAYS, Array, divide, log, month_slices
from credit_dagster.models import hmm, migration
from credit_dagster.models.rating_index import (
    Moments,
    RatingIndex,
    Reading,
    default_index,
    moments_of,
    packed,
    pooled,
    unpacked,
)
from credit_dagster.models.rating_inputs import (
    ISSUER_INPUTS,
    LEAST_CROSS_SECTION,
    absolute_inputs,
    own_inputs,
    peer_median,
    relative_inputs,
    without_prices,
)
from credit_dagster.models.scale import BBB, DEFAULT, STATES
from credit_dagster.settings import Ratings

NOTCHES = np.arange(1, STATES + 1, dtype=float)
LIVE = STATES - 1
UNINFORMED = np.append(np.full(LIVE, 1 / LIVE), 0.0)
DAYS_IN_MONTH = TRADING_DAYS / 12
_WIDENING = 1.24
_FINANCIAL_NOTCHES, _BEST_FINANCIAL = 4, 5
"""Read as any other firm, the median US bank is BB-. This much better it is BBB. The lift shrinks toward A+ and CC."""
_SPREAD = ISSUER_INPUTS.index("cds_spread")


@dataclass(frozen=True)
class Observations:
    """Panels over some days, named after the warehouse's columns."""

    days: Array
    known: Mapping[str, Array]
    macro: Mapping[str, Array]
    is_utility: Array
    is_financial: Array
    labels: Array
    """The agency states that may be trained on; NaN for the rest."""

    def is_unlisted(self, rows: slice) -> Array:
        return self.known["is_unlisted"][rows] == 1

    def with_last_prices(self, rows: slice, relative: bool) -> Array:
        """The inputs, in which a firm that is no longer listed has its last market figures."""
        own = own_inputs({name: panel[rows] for name, panel in self.known.items()})
        macro = {name: series[rows] for name, series in self.macro.items()}
        if relative:
            return relative_inputs(own, self.is_unlisted(rows), self.is_utility, macro)
        return absolute_inputs(own, self.is_utility, macro)

    def inputs(self, rows: slice, relative: bool) -> Array:
        return without_prices(self.with_last_prices(rows, relative), self.is_unlisted(rows))


@dataclass(frozen=True)
class RatingModel:
    """One month's parameters. Generators are in moves per year."""

    index: RatingIndex
    is_default: bool
    agency_generator: Array
    filter_generator: Array
    default_curve: Array
    """Through the cycle: each state's chance of default within one to five years."""

    def as_arrays(self) -> dict[str, Array]:
        arrays = {name: np.asarray(value) for name, value in vars(self).items() if name != "index"}
        arrays |= {str(pattern): slopes for pattern, slopes in self.index.solved.items()}
        return arrays | {"moments": packed(self.index.moments)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], ridge: float) -> "RatingModel":
        solved = {int(name): slopes for name, slopes in arrays.items() if name.isdigit()}
        return cls(
            RatingIndex(unpacked(arrays["moments"]), ridge, solved),
            bool(arrays["is_default"]),
            arrays["agency_generator"],
            arrays["filter_generator"],
            arrays["default_curve"],
        )


@dataclass
class FilterState:
    """What the filter carries from one day to the next. `held` is NaN until an issuer is first seen."""

    distribution: Array
    held: Array

    @classmethod
    def empty(cls, issuers: int) -> "FilterState":
        return cls(np.tile(UNINFORMED, (issuers, 1)), np.full(issuers, np.nan))


@dataclass(frozen=True)
class FilteredMonth:
    rows: slice
    model: RatingModel
    inputs: Array
    reading: Reading
    distribution: Array
    blind_state: Array


def likelihood_of(index: Array, variance: Array) -> Array:
    """State k emits an index of mean k. Default is an event, so no reading points to it."""
    likelihood = hmm.gaussian_likelihood(index.clip(1, LIVE), variance, NOTCHES)
    likelihood[..., -1] = 0.0
    return likelihood


def _for_financials(reading: Reading, is_financial: Array) -> Reading:
    lift = is_financial * np.minimum(reading.index - _BEST_FINANCIAL, LIVE - reading.index).clip(
        0, _FINANCIAL_NOTCHES
    )
    return replace(reading, index=reading.index - lift, baseline=reading.baseline - lift)


def _in_background(
    fit: Callable[[np.datetime64], RatingModel], days: Sequence[np.datetime64]
) -> Iterator[RatingModel]:
    """A fit needs nothing from the filter, so a second thread fits later months meanwhile."""
    with ThreadPoolExecutor(1) as thread:
        yield from thread.map(fit, days)


class WalkForward:
    """Fits each month from the month ends before it."""

    def __init__(
        self, seen: Observations, month_ends: Array, history: migration.History, config: Ratings
    ) -> None:
        self.seen, self.history, self.config = seen, history, config
        self.end_rows = np.flatnonzero(np.isin(seen.days, month_ends))
        self._month_ends: dict[int, tuple[Array, Moments, int]] = {}

    def month_end(self, row: int) -> tuple[Array, Moments, int]:
        """A month end's relative inputs, their moments, and how many issuers were rated."""
        if row not in self._month_ends:
            inputs, labels = self.seen.inputs(slice(row, row + 1), True)[0], self.seen.labels[row]
            labels = np.where(np.isfinite(inputs[:, : len(ISSUER_INPUTS)]).any(axis=1), labels, np.nan)
            self._month_ends[row] = inputs, moments_of(inputs, labels), int(np.isfinite(labels).sum())
        return self._month_ends[row]

    def training_rows(self, day: np.datetime64) -> Array:
        return self.end_rows[self.seen.days[self.end_rows] < day][-self.config.training_months :]

    def fit(self, day: np.datetime64) -> RatingModel:
        """The model for the month that starts on `day`."""
        config, prior = self.config, self.history.prior(day)
        past = self.training_rows(day)
        # Once the feed stops, the ratings carried forward are no longer evidence.
        rated = past[self.seen.days[past] <= self.history.covered_through(day)]
        if max((self.month_end(row)[2] for row in rated), default=0) < config.least_issuers:
            return RatingModel(
                default_index(day, config.ridge), True, prior, prior, migration.anchored_curve(prior)
            )
        index = RatingIndex(
            pooled([self.month_end(row)[1] for row in rated], config.half_life_months), config.ridge
        )
        agency = self.history.generator(day, config.prior_years)
        filtering = self._refined(index, agency, past[-config.baum_welch_months :])
        return RatingModel(index, False, agency, filtering, migration.anchored_curve(prior, agency))

    def _refined(self, index: RatingIndex, agency: Array, rows: Array) -> Array:
        """Baum-Welch on the transitions alone, at monthly steps, with agency migration as the prior."""
        config = self.config
        if not config.baum_welch_steps:
            return agency
        reading = index.read(np.array([self.month_end(row)[0] for row in rows]))
        active = np.isfinite(reading.index).any(axis=0)
        variance = reading.variance[:, active] * config.tempering / DAYS_IN_MONTH
        likelihood = likelihood_of(reading.index[:, active], variance)[..., :LIVE] + 1e-30
        prior = expm(migration.valid_generator(agency[:LIVE, :LIVE]) / 12).clip(1e-30)
        monthly = hmm.baum_welch(
            likelihood, prior, 12 * config.baum_welch_prior_years, UNINFORMED[:LIVE], config.baum_welch_steps
        )
        rates = agency.copy()
        rates[:LIVE, :LIVE] = migration.generator_of(monthly, 1 / 12)
        return migration.valid_generator(rates)

    def _read(self, inputs: Array, rows: slice, model: RatingModel) -> Reading:
        """A CDS quote that is no longer current stays among the inputs while it makes the reading worse."""
        spread, last_spread = (
            log(self.seen.known[name][rows]) for name in ("cds_spread_bp", "last_spread_bp")
        )
        if not (is_old := np.isnan(spread) & np.isfinite(last_spread)).any():
            return model.index.read(inputs)
        median = 0 if model.is_default else peer_median(spread, self.seen.is_unlisted(rows))
        old_quotes = (last_spread - median)[is_old]
        used = inputs.copy()
        used[is_old, _SPREAD] = old_quotes
        with_quotes = model.index.read(used[is_old])
        is_worse = with_quotes.index > model.index.index(inputs[is_old])
        used[is_old, _SPREAD] = np.where(is_worse, old_quotes, np.nan)
        reading = model.index.read(used)
        reading.variance[is_old] = with_quotes.variance  # Else the filter would follow bad news more slowly.
        return reading

    def _with_last_prices(self, reading: Reading, rows: slice, model: RatingModel) -> Reading:
        """A firm that is no longer listed fades from the reading with its last market figures, if that is worse."""
        weight = np.nan_to_num(self.seen.known["price_weight"][rows])
        if not weight.any():
            return reading
        priced = self._read(self.seen.with_last_prices(rows, not model.is_default), rows, model)
        return reading.blended(priced, np.where(priced.index <= reading.index, 0, weight))

    def months(
        self, first_row: int, state: FilterState, fitted: RatingModel | None = None
    ) -> Iterator[FilteredMonth]:
        """Filter month by month from `first_row`, which starts a month. `state` is updated in place.

        For a single month, its model may be given.
        """
        days = self.seen.days[first_row:]
        months = month_slices(days)
        models = [fitted] if fitted else _in_background(self.fit, [days[month.start] for month in months])
        for month, model in zip(months, models, strict=True):
            rows = slice(first_row + month.start, first_row + month.stop)
            inputs = self.seen.inputs(rows, not model.is_default)
            reading = self._with_last_prices(self._read(inputs, rows, model), rows, model)
            reading = _for_financials(reading, self.seen.is_financial)
            # A day's reading mostly repeats the last. So its variance is the whole gap between index
            # and agencies, which is far wider than its daily noise.
            variance = reading.variance * self.config.tempering
            filtered = filter_days(
                reading.index, variance, model.filter_generator, state, self.config.switch_margin
            )
            yield FilteredMonth(rows, model, inputs, reading, *filtered)


def filter_days(
    index: Array, variance: Array, generator: Array, state: FilterState, switch_margin: float
) -> tuple[Array, Array]:
    """The state distribution and the state on each day. `state` is updated in place."""
    transition, observed = expm(generator / TRADING_DAYS).clip(0), np.isfinite(index)
    # Left to migrate with no reading, a weak issuer would drift toward the average.
    distribution = hmm.forward_filter(
        likelihood_of(index, variance), transition, state.distribution, ~observed
    )
    distribution[np.isnan(state.held) & (observed.cumsum(axis=0) == 0)] = np.nan
    blind = distribution @ NOTCHES
    for today in blind:  # The state moves only once the mean is clearly nearer another notch.
        stays = np.abs(today - state.held) <= 0.5 + switch_margin
        today[:] = state.held = np.where(stays, state.held, np.round(today))
    state.distribution = np.where(np.isnan(distribution[-1]), UNINFORMED, distribution[-1])
    return distribution, blind


def within_band(distribution: Array, best: Array, worst: Array, in_default: Array) -> Array:
    """The distribution with the mass beyond a band moved to its edges, or all of it to default."""
    cumulative = np.cumsum(distribution, axis=-1)
    cumulative = np.where(
        best[..., None] > NOTCHES, 0.0, np.where(worst[..., None] <= NOTCHES, 1.0, cumulative)
    )
    return np.where(in_default[..., None], NOTCHES == DEFAULT, np.diff(cumulative, axis=-1, prepend=0.0))


def built_in_spread(state: Array | int, index_bp: Array) -> Array:
    """A rule of thumb: 24% wider a notch, with BBB at 1.2 times the CDS index, or at 100 bp."""
    return np.nan_to_num(1.2 * index_bp, nan=100.0) * _WIDENING ** (state - BBB)


def built_in_state(spread_bp: Array, index_bp: Array) -> Array:
    """The fractional state at which that rule gives a spread."""
    return (BBB + log(spread_bp / built_in_spread(BBB, index_bp)) / np.log(_WIDENING)).clip(1, LIVE)


def implied_states(spread_bp: Array, agency_state: Array, index_bp: Array) -> tuple[Array, Array]:
    """The state that each spread implies on that day's line of log spread against the `agency_state` given.

    With too few rated quotes the line is `built_in_spread`. Also returns the days on which it was.
    """
    y = log(spread_bp)
    both = np.isfinite(y) & (agency_state < DEFAULT)
    count = both.sum(axis=1, keepdims=True)

    def mean(values: Array) -> Array:
        return divide(np.where(both, values, 0).sum(axis=1, keepdims=True), count)

    x = agency_state - mean(agency_state)
    slope = divide(mean(x * y), mean(x * x))
    fitted = (count >= LEAST_CROSS_SECTION) & (slope > 0.05)
    built_in = built_in_state(spread_bp, index_bp)
    implied = np.where(fitted, mean(agency_state) + divide(y - mean(y), slope), built_in)
    return np.floor(implied + 0.5).clip(1, LIVE), ~fitted
