"""The last day's results again, after a shock to their inputs. The stress tests and the what-if both use it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from credit_dagster.arrays import Array, divide
from credit_dagster.engine.stage import Batch, Panel
from credit_dagster.models import health
from credit_dagster.models.default_forecast import Forecaster
from credit_dagster.models.default_inputs import USUAL_RATE, VOLATILITIES, default_point_of, listed_twins
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.default_risk import HORIZONS
from credit_dagster.models.market_rating import market_index
from credit_dagster.models.merton import equity_of, solve_merton
from credit_dagster.models.rating_inputs import ISSUER_INPUTS, own_inputs
from credit_dagster.models.rating_states import LIVE
from credit_dagster.models.scale import DEFAULT
from credit_dagster.models.topsis import credit_score
from credit_dagster.stages.daily import default_risk, ratings
from credit_dagster.stages.daily.scores import book_size, health_inputs, stored_weights

_YEARS_AVERAGED = 4
"""In the rating's average EBIT."""
_LEAST_LEFT = 1e-4
"""Of the assets' or the shares' value, after any shock."""


@dataclass
class LatestDays(Batch):
    """A batch of one day, on which some issuers have their latest row, however old that is."""

    latest_rows: str = "SELECT as_of, ticker FROM marts.latest WHERE is_watched"

    def panel(self, table: str, columns: Iterable[str], days: Array | None = None) -> Panel:
        last_day = f"DATE '{self.end}'"
        rows = f"""(
            SELECT * REPLACE ({last_day} AS date) FROM {table}
            WHERE (date, ticker) IN ({self.latest_rows})
        )"""
        return super().panel(rows, columns, days)


@dataclass(frozen=True)
class Shock:
    """Each is one number for all issuers, or an array over them."""

    price_factor: Array | float = 1.0
    volatility_factor: Array | float = 1.0
    spread_factor: Array | float = 1.0
    rate_change: Array | float = 0.0
    debt_change_mm: Array | float = 0.0
    """New debt is paid out, and so leaves the assets as they were. It bears the issuer's present interest rate."""
    cash_change_mm: Array | float = 0.0
    ebit_change_mm: Array | float = 0.0


def _after(known: Panel, shock: Shock) -> Panel:
    """The market figures and statement lines that both models read. Debt keeps its mix of maturities."""
    debt = known["short_debt_mm"] + known["long_debt_mm"]
    short_debt = shock.debt_change_mm * np.nan_to_num(divide(known["short_debt_mm"], debt))
    interest = shock.debt_change_mm * np.nan_to_num(divide(known["interest_mm"], debt), nan=USUAL_RATE)
    # An unlisted firm is taken to borrow at floating rates.
    is_unlisted = known["is_unlisted"] == 1
    repricing = np.maximum(np.nan_to_num(shock.rate_change * debt), -np.nan_to_num(known["interest_mm"]))
    interest = interest + np.where(is_unlisted, repricing, 0)
    rate_change = np.where(is_unlisted, 0, shock.rate_change)
    changes = {
        "short_debt_mm": short_debt,
        "long_debt_mm": shock.debt_change_mm - short_debt,
        "default_point_mm": (shock.debt_change_mm + short_debt) / 2,
        "liabilities_mm": shock.debt_change_mm,
        "current_liabilities_mm": short_debt,
        "interest_mm": interest,
        "cash_mm": shock.cash_change_mm,
        "current_assets_mm": shock.cash_change_mm,
        "assets_mm": shock.cash_change_mm,
        "book_equity_mm": shock.cash_change_mm - shock.debt_change_mm,
        "ebit_mm": shock.ebit_change_mm,
        "average_ebit_mm": shock.ebit_change_mm / _YEARS_AVERAGED,
        "net_income_mm": shock.ebit_change_mm - interest,
        "risk_free_rate": rate_change,
        "asset_drift": rate_change,
        "return_12m": np.log(shock.price_factor),
        "return_36m": np.log(shock.price_factor),
    }
    factors = dict.fromkeys(("equity_value_mm", "dollar_volume_mm"), shock.price_factor)
    factors |= dict.fromkeys(VOLATILITIES, shock.volatility_factor) | {"cds_spread_bp": shock.spread_factor}
    return {
        name: values + changes[name]
        if name in changes
        else values * factors[name]
        if name in factors
        else values
        for name, values in known.items()
    }


@dataclass(frozen=True)
class _Models:
    """The day's default model and rating index, with what each of them reads."""

    forecaster: Forecaster
    seen: Panel
    slopes: Array
    known: Panel
    horizon_years: float

    def hazard_factors(self, shock: Shock) -> Array:
        """On the cumulative hazard to each of `HORIZONS`."""
        before, after = (
            self.forecaster.forecast(seen).hazards for seen in (self.seen, _after(self.seen, shock))
        )
        return np.nan_to_num(after.cumsum(axis=0) / before.cumsum(axis=0), nan=1)

    def _solved_distance(self, known: Panel) -> Array:
        names = ("equity_value_mm", "equity_vol", "default_point_mm", "risk_free_rate", "asset_drift")
        equity, vol, debt, rate, drift = (known[name] for name in names)
        return solve_merton(equity, vol, debt, rate, drift, self.horizon_years).distance_to_default

    def distance(self, shock: Shock, before: Array) -> Array:
        """Only the change is solved for, since the stored distance may come from the iterative estimator."""
        solved = self._solved_distance(_after(self.known, shock))
        # A firm with no debt has no distance until it borrows.
        return np.where(
            self.known["default_point_mm"] == 0, solved, before + (solved - self._solved_distance(self.known))
        )

    def rating_move(self, shock: Shock) -> Array:
        """The index's change with the medians held still: a shock to all would else cancel."""
        shocked = _after(self.known, shock)
        # The shocked volatility fills one of the three years of the long one.
        added_variance = np.nan_to_num(shocked["equity_vol"] ** 2 - self.known["equity_vol"] ** 2) / 3
        shocked["long_vol"] = np.sqrt(np.maximum(shocked["long_vol"] ** 2 + added_variance, 1e-4))
        distance = self.distance(shock, self.known["distance_to_default"])
        shocked["distance_to_default"] = np.where(self.seen["is_financial"], np.nan, distance)
        return np.nansum(self.slopes * (own_inputs(shocked) - own_inputs(self.known)), axis=-1)

    def of_listed_twins(self, slopes: Array) -> "_Models":
        """With each unlisted firm given the market figures that listed firms with its statements have."""
        seen = listed_twins(self.seen, self.forecaster.with_prices.estimated(self.seen))
        market = {name: seen[name] for name in ("equity_value_mm", "equity_vol", "is_unlisted")}
        market |= {"long_vol": seen["equity_vol"], "asset_drift": seen["risk_free_rate"]}
        known = self.known | market | {"default_point_mm": default_point_of(seen)}
        known["distance_to_default"] = np.where(seen["is_financial"], np.nan, self._solved_distance(known))
        return replace(self, seen=seen, known=known, slopes=slopes)


class Revaluation:
    """Each result is its stored value, moved by as much as the day's model moves it under the shock.

    An unlisted firm's models read no share price. It takes the market's part of a shock as its listed twin would.
    """

    def __init__(self, batch: Batch, latest_rows: str = LatestDays.latest_rows) -> None:
        self.settings = batch.settings
        today = self.today = LatestDays(
            batch.warehouse, batch.settings, batch.stage, batch.end, batch.end, latest_rows=latest_rows
        )
        seen = self.seen_by_default_model = default_risk.observations(today, today.days)
        self.risks = today.panel("marts.default_risk", ["market_state", *CURVE_COLUMNS])
        self.states = today.panel("marts.credit_states", ["state", "expected_state"])
        kmv = today.panel(
            "marts.kmv", ["equity_vol", "default_point_mm", "asset_drift", "distance_to_default"]
        )
        self.distance = kmv.pop("distance_to_default")
        self.known = {
            **ratings.observations(today, today.days).known,
            **kmv,
            "risk_free_rate": seen["risk_free_rate"],
        }
        self.is_unlisted, has_cds = seen["is_unlisted"] == 1, np.isfinite(self.known["cds_spread_bp"])
        listed_slopes, unlisted_slopes = (_coefficients(today, kind, has_cds) for kind in ("", "unlisted_"))
        slopes = np.where(self.is_unlisted[..., None], unlisted_slopes, listed_slopes)
        forecaster = default_risk.stored_forecaster(today)
        self._own = _Models(forecaster, seen, slopes, self.known, self.settings.kmv.horizon_years)
        self._twins = self._own.of_listed_twins(listed_slopes) if self.is_unlisted.any() else None
        # Only issuers with a row on the last day are scored against each other.
        last_day = Batch(batch.warehouse, batch.settings, batch.stage, batch.end, batch.end)
        self.health_inputs = health_inputs(last_day, today.days)
        (self.health_weights,) = stored_weights(last_day, today.days)
        self.present = self.states["present"] | np.isfinite(self.risks["market_state"])

    def with_equity_repriced(self, shock: Shock) -> Shock:
        """Debt that is paid out and cash that is lost come out of the shares, which are a call on the assets."""
        names = ("equity_value_mm", "equity_vol", "default_point_mm", "risk_free_rate")
        equity, vol, debt, rate = (self.known[name] for name in names)
        horizon = self.settings.kmv.horizon_years
        firm = solve_merton(equity, vol, debt, rate, horizon=horizon)
        # The payout is today's money, and the strike is due at the horizon.
        owed = np.maximum(debt + shock.debt_change_mm * np.exp(rate * horizon), 0)
        value = np.maximum(firm.asset_value + shock.cash_change_mm, _LEAST_LEFT * firm.asset_value)
        new_equity, new_vol = equity_of(value, firm.asset_vol, owed, rate, horizon)
        # With no solution, the shares lose the whole amount.
        plainly = equity + shock.cash_change_mm - shock.debt_change_mm
        price_factor = np.fmax(np.where(np.isnan(new_equity), plainly, new_equity) / equity, _LEAST_LEFT)
        is_moved = ((shock.debt_change_mm != 0) | (shock.cash_change_mm != 0)) & ~self.is_unlisted
        return replace(
            shock,
            price_factor=shock.price_factor * np.where(is_moved, price_factor, 1),
            volatility_factor=shock.volatility_factor
            * np.where(is_moved, np.nan_to_num(new_vol / vol, nan=1), 1),
        )

    def under(self, shock: Shock) -> Panel:
        market = ("price_factor", "volatility_factor")
        own = replace(shock, **{name: np.where(self.is_unlisted, 1, getattr(shock, name)) for name in market})
        factors, move = self._own.hazard_factors(own), self._own.rating_move(own)
        if self._twins:
            of_twins = Shock(**{name: np.where(self.is_unlisted, getattr(shock, name), 1) for name in market})
            factors, move = (
                factors * self._twins.hazard_factors(of_twins),
                move + self._twins.rating_move(of_twins),
            )
        is_alive = self.states["state"] != DEFAULT
        expected = np.where(is_alive, (self.states["expected_state"] + move).clip(1, LIVE), DEFAULT)
        return self._default_risk(dict(zip(HORIZONS, factors, strict=True))) | {
            "distance_to_default": self._own.distance(own, self.distance),
            "expected_state": expected,
            "state": np.where(is_alive, np.round(self.states["state"] + move).clip(1, LIVE), DEFAULT),
            "credit_score": credit_score(self._health(own), expected, self.settings.score.health_weight),
        }

    def _default_risk(self, hazard_factors: Panel) -> Panel:
        stored, share = self.risks, self.settings.default_risk.bankruptcy_share
        curve = {column: 1 - (1 - stored[column]) ** hazard_factors[column] for column in CURVE_COLUMNS}
        before, after = (market_index(each["default_probability_1y"], share) for each in (stored, curve))
        state = np.round(stored["market_state"] + after - before).clip(1, LIVE)
        return curve | {"market_state": np.where(stored["market_state"] == DEFAULT, DEFAULT, state)}

    def _health(self, shock: Shock) -> Array:
        ebit, interest, debt, assets, book_equity, equity = self.health_inputs.values()
        lines = {"ebit_mm": ebit, "interest_mm": interest, "short_debt_mm": 0 * debt, "long_debt_mm": debt}
        lines |= {"assets_mm": assets, "book_equity_mm": book_equity, "equity_value_mm": equity}
        after = _after(lines | {"is_unlisted": self.is_unlisted}, shock)
        ebit, interest, _, debt, assets, book_equity, equity = (after[name] for name in lines)
        equity = np.where(
            self.is_unlisted, equity * book_size(book_equity) / book_size(lines["book_equity_mm"]), equity
        )
        ratios = health.health_ratios(ebit, interest, debt, assets, book_equity, equity)
        return health.health_score(health.normalise(ratios, self.settings.health.tail), self.health_weights)


def _coefficients(today: Batch, kind: str, has_cds: Array) -> Array:
    """The rating index's slopes for each issuer, from the month's stored regressions."""
    rows = today.warehouse.frame(
        "FROM marts.rating_parameters WHERE date >= $first AND date <= $last",
        first=today.end.replace(day=1),
        last=today.end,
    )
    with_cds, without = (
        rows[rows["regression"] == kind + name]
        .set_index("input")["coefficient"]
        .reindex(ISSUER_INPUTS)
        .fillna(0)
        .to_numpy()
        for name in ("with_cds", "without_cds")
    )
    return np.where(has_cds[..., None], with_cds, without)
