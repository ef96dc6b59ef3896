"""KMV distance to default, from Merton's (1974) view of equity as a call on the firm's assets."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from credit_dagster.arrays import TRADING_DAYS, Array, divide

STATUSES = ("ok", "no_debt", "missing_input", "invalid_input", "not_converged")
OK, NO_DEBT, MISSING_INPUT, INVALID_INPUT, NOT_CONVERGED = range(len(STATUSES))
TOLERANCE = 1e-9
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_BLOCK = 16_384  # Rows at a time, so that the temporaries stay in the processor's cache.


@dataclass(frozen=True)
class MertonSolution:
    """Arrays shaped like the inputs. `code` indexes `STATUSES`."""

    asset_value: Array
    asset_vol: Array
    distance_to_default: Array
    code: Array

    @property
    def default_probability(self) -> Array:
        return np.where(self.code == NO_DEBT, 0.0, ndtr(-self.distance_to_default))

    @property
    def status(self) -> Array:
        return np.array(STATUSES)[self.code]


def distance_to_default(value: Array, vol: Array, debt: Array, drift: Array, horizon: float = 1.0) -> Array:
    """DD = [ln(V/D) + (mu - sigma^2/2) T] / (sigma sqrt T); NaN with no debt."""
    with np.errstate(all="ignore"):
        distance = (np.log(value / debt) + (drift - vol**2 / 2) * horizon) / (vol * np.sqrt(horizon))
    return np.where(np.isfinite(distance), distance, np.nan)


def equity_of(
    value: Array, vol: Array, debt: Array, rate: Array, horizon: float = 1.0
) -> tuple[Array, Array]:
    """E and sigma_E from V and sigma, by the two equations that `solve_merton` inverts."""
    d2 = np.where(debt > 0, distance_to_default(value, vol, debt, rate, horizon), np.inf)
    in_the_money = value * ndtr(d2 + vol * np.sqrt(horizon))
    equity = in_the_money - debt * np.exp(-rate * horizon) * ndtr(d2)
    return equity, vol * divide(in_the_money, equity)


def solve_merton(
    equity: ArrayLike,
    equity_vol: ArrayLike,
    default_point: ArrayLike,
    rate: ArrayLike,
    drift: ArrayLike | None = None,
    horizon: float = 1.0,
) -> MertonSolution:
    """Solve E = V N(d1) - D exp(-rT) N(d2) and sigma_E E = N(d1) sigma V for V and sigma.

    Money may be in any one unit. Rates and volatilities are annual; `drift` defaults to `rate`.
    A row is `ok` only if both equations hold to 1e-9. A bad row gets a status and never raises.
    """
    given = (equity, equity_vol, default_point, rate, rate if drift is None else drift)
    shape = np.broadcast_shapes(*map(np.shape, given))
    e, v, d, r, mu = (np.broadcast_to(np.asarray(x, dtype=float), shape).ravel() for x in given)
    with np.errstate(all="ignore"):
        total = e + v + d + r + mu
        code = np.where(d == 0, NO_DEBT, OK).astype(np.int8)
        code[(e <= 0) | (v <= 0) | (d < 0) | ~np.isfinite(total)] = INVALID_INPUT
        code[np.isnan(e) | np.isnan(v) | np.isnan(d) | np.isnan(r) | np.isnan(mu)] = MISSING_INPUT
        value, vol = np.where(code == NO_DEBT, e, np.nan), np.where(code == NO_DEBT, v, np.nan)
        solvable = np.flatnonzero(code == OK)
        for first in range(0, len(solvable), _BLOCK):
            at = solvable[first : first + _BLOCK]
            strike = d[at] * np.exp(-r[at] * horizon)
            ratio, s = _solve_scaled(e[at] / strike, v[at] * np.sqrt(horizon))
            value[at], vol[at] = ratio * strike, s / np.sqrt(horizon)
        code[(code == OK) & np.isnan(value)] = NOT_CONVERGED
    distance = distance_to_default(value, vol, d, mu, horizon)
    return MertonSolution(*(x.reshape(shape) for x in (value, vol, distance, code)))


def _solve_scaled(e: Array, v: Array) -> tuple[Array, Array]:
    """V over the discounted debt, and sigma sqrt T; NaN where the equations are not met.

    With s = v e / (e + N(d2)) the system is one equation in d2, free of the money unit:
    ln(e + N(d2)) - ln N(d2 + s) - s d2 - s^2/2 = 0. Newton's method runs inside a bracket.
    """
    s = v * e / (1 + e)
    d2 = np.log1p(e) / s - s / 2  # Riskless debt: the root's upper bound, and exact for safe firms.
    active = np.flatnonzero(d2 < 8.5)
    x, ea, va = d2[active], e[active], v[active]
    shortfall = np.maximum(-np.log(ea), 0)
    low, high = -np.maximum(np.sqrt(2 * shortfall), 2 * shortfall / va + va / 2) - 2, x + 1e-6
    for _ in range(200):
        if not len(active):
            break
        mass = ea + ndtr(x)
        sa = va * ea / mass
        d1 = x + sa
        log_n1 = log_ndtr(d1)
        f = np.log(mass) - log_n1 - sa * (x + sa / 2)
        d2[active], s[active] = x, sa
        density = np.exp(-x * x / 2 - _LOG_ROOT_2PI) / mass
        ds = -sa * density
        slope = density - np.exp(-d1 * d1 / 2 - _LOG_ROOT_2PI - log_n1) * (1 + ds) - sa - ds * d1
        low, high = np.where(f > 0, x, low), np.where(f > 0, high, x)
        step = x - f / slope
        x = np.where((step > low) & (step < high), step, (low + high) / 2)
        going = np.flatnonzero(np.abs(f) > 1e-12 * ea / mass + 1e-15)
        active, x, ea, va, low, high = (a[going] for a in (active, x, ea, va, low, high))
    ratio = np.exp(s * (d2 + s / 2))
    d1 = np.log(ratio) / s + s / 2
    delta = ratio * ndtr(d1)
    met = (np.abs(delta - ndtr(d1 - s) - e) <= TOLERANCE * e) & (
        np.abs(delta * s - v * e) <= TOLERANCE * v * e
    )
    return np.where(met, ratio, np.nan), np.where(met, s, np.nan)


def implied_asset_value(
    equity: Array, asset_vol: Array, debt: Array, rate: Array, horizon: float = 1.0
) -> Array:
    """The V at which the call is worth `equity`, for a known asset volatility."""
    with np.errstate(all="ignore"):
        strike = debt * np.exp(-rate * horizon)
        e, s = np.broadcast_arrays(equity / strike, asset_vol * np.sqrt(horizon))
        ratio = _invert_call(e.ravel(), s.ravel(), 1 + e.ravel()).reshape(e.shape)
        return np.where(debt == 0, equity, ratio * strike)


def _invert_call(e: Array, s: Array, start: Array) -> Array:
    """Newton's method on a call with unit strike. It is convex, so the steps cannot overshoot twice."""
    ratio = np.where(np.isfinite(s), start, np.nan)
    active = np.flatnonzero(np.log(ratio) / s - s / 2 < 7)  # Beyond that the put is worthless.
    ratio[np.isfinite(ratio)] = (1 + e)[np.isfinite(ratio)]
    x, ea, sa = start[active], e[active], s[active]
    for _ in range(100):
        if not len(active):
            return ratio
        d1 = np.log(x) / sa + sa / 2
        new = np.minimum((ea + ndtr(d1 - sa)) / ndtr(d1), 1 + ea)
        ratio[active] = new
        going = np.flatnonzero(np.abs(new - x) > 1e-7 * sa * x)  # Convergence is quadratic.
        active, x, ea, sa = active[going], new[going], ea[going], sa[going]
    ratio[active] = np.nan
    return ratio


def iterative_asset_vol(
    equity: Array, debt: Array, rate: Array, horizon: float = 1.0, tolerance: float = 1e-6
) -> Array:
    """Asset volatility by Vassalou and Xing (2004): invert equity for assets, measure, and repeat.

    `equity` has one row per firm and one column per trading day, NaN where there is no price;
    `debt` and `rate` have one value per firm. The result is NaN where it does not settle.
    """
    vols = np.full(len(equity), np.nan)
    rows = max(_BLOCK // max(equity.shape[1], 1), 1)
    with np.errstate(all="ignore"):
        e = equity / (debt * np.exp(-rate * horizon))[:, None]
        for first in range(0, len(e), rows):
            vols[first : first + rows] = _iterate(e[first : first + rows], horizon, tolerance)
    return vols


def _realised_vol(values: Array) -> Array:
    returns = np.diff(np.log(values), axis=1)
    known = np.isfinite(returns)
    count, returns = known.sum(axis=1), np.where(known, returns, 0.0)
    squares = np.einsum("ij,ij->i", returns, returns) - returns.sum(axis=1) ** 2 / count
    return np.sqrt(squares / (count - 1) * TRADING_DAYS)


def _iterate(e: Array, horizon: float, tolerance: float) -> Array:
    """The fixed point, with secant steps once two iterates are known."""
    ratio = 1 + e
    vol = _realised_vol(ratio)
    result, active = np.full(len(e), np.nan), np.arange(len(e))
    last_vol = last_gap = np.full(len(e), np.nan)
    for _ in range(100):
        s = np.repeat(vol * np.sqrt(horizon), e.shape[1])
        ratio = _invert_call(e.ravel(), s, ratio.ravel()).reshape(e.shape)
        gap = _realised_vol(ratio) - vol
        settled = np.abs(gap) <= tolerance * vol
        result[active[settled]] = (vol + gap)[settled]
        gain = np.nan_to_num(np.clip((vol - last_vol) / (last_gap - gap), 0.5, 5), nan=1.0)
        going = ~settled & np.isfinite(gap)
        if not going.any():
            break
        active, e, ratio, last_vol, last_gap = (a[going] for a in (active, e, ratio, vol, gap))
        vol = np.maximum(last_vol + gain[going] * last_gap, last_vol / 2)
    return result
