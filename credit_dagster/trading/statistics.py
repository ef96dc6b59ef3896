"""Performance statistics of excess returns. Ratios use monthly returns, since sparse quotes make days lumpy."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from credit_dagster.arrays import TRADING_DAYS, Array, divide

MONTHS = 12
BLOCK_MONTHS = 6
DRAWS = 2000
_LAGS = 3


def monthly(daily: pd.Series) -> pd.Series:
    """Daily returns with a date index, compounded by calendar month."""
    daily = daily.sort_index()
    months, firsts = np.unique(daily.index.to_numpy().astype("datetime64[M]").astype(int), return_index=True)
    growth = np.multiply.reduceat(1 + daily.fillna(0).to_numpy(), firsts)
    return pd.Series(growth - 1, pd.PeriodIndex.from_ordinals(months, freq="M"), name=daily.name)


def annual_return(daily: pd.Series) -> float:
    return float(max(np.prod(1 + daily.to_numpy()), 0) ** (TRADING_DAYS / len(daily)) - 1)


def drawdowns(returns: Array) -> Array:
    """The fall from the running peak. The starting capital is a peak, so a first loss counts."""
    wealth = np.cumprod(1 + returns)
    return wealth / np.maximum(np.maximum.accumulate(wealth), 1) - 1


def sharpe(months: Array) -> Array:
    """Annualised, along the last axis."""
    return divide(months.mean(axis=-1), months.std(axis=-1, ddof=1)) * np.sqrt(MONTHS)


def resampled(months: Array) -> Array:
    """Circular block bootstrap samples, which keep half a year's dependence together."""
    count, block = len(months), min(BLOCK_MONTHS, max(len(months) // 4, 1))
    starts = np.random.default_rng(0).integers(0, count, (DRAWS, -(-count // block), 1))
    return months[(starts + np.arange(block)).reshape(DRAWS, -1)[:, :count] % count]


def deflated_sharpe(
    ratio: float, count: int, skew: float, kurtosis: float, trials: int, trial_variance: float
) -> float:
    """The chance that a true Sharpe ratio is above the best that `trials` skill-free ones would show.

    Bailey and Lopez de Prado (2014). `ratio` and `trial_variance` are per period, not annual.
    """
    expected_best = 0.0
    if trials > 1:
        tails = -ndtri([1 / trials, 1 / (trials * np.e)])
        expected_best = np.sqrt(trial_variance) * float(tails @ [1 - np.euler_gamma, np.euler_gamma])
    spread = np.sqrt(max(1 - skew * ratio + (kurtosis - 1) / 4 * ratio**2, 1e-12) / (count - 1))
    return float(ndtr((ratio - expected_best) / spread))


def alpha_and_beta(months: Array, benchmark: Array, market: Array | None = None) -> dict[str, float]:
    """By regressing monthly returns on a benchmark's, and on the stock market's too if that is given.

    Alpha is annual. Its 95% interval takes the wider of the ordinary error and that of Newey and West (1987).
    """
    design = np.column_stack([np.ones(len(months)), benchmark, *([] if market is None else [market])])
    freedom = len(months) - design.shape[1]
    if freedom < 2 or np.linalg.matrix_rank(design) < design.shape[1]:
        return {}
    weights = np.linalg.pinv(design)
    coefficients = weights @ months
    residuals = months - design @ coefficients
    errors = weights[0] * residuals
    ordinary = residuals @ residuals / freedom * (weights[0] @ weights[0])
    lagged = sum((1 - lag / (_LAGS + 1)) * errors[lag:] @ errors[:-lag] for lag in range(1, _LAGS + 1))
    robust = (errors @ errors + 2 * lagged) * len(months) / freedom
    alpha, margin = (
        MONTHS * coefficients[0],
        MONTHS * stdtrit(freedom, 0.975) * np.sqrt(max(ordinary, robust)),
    )
    return {
        "alpha": alpha,
        "alpha_low": alpha - margin,
        "alpha_high": alpha + margin,
        "beta": coefficients[1],
        "correlation": float(divide(np.cov(months, benchmark, ddof=0)[0, 1], months.std() * benchmark.std())),
    }


def performance(daily: pd.Series, benchmark: pd.Series | None = None, trials: int = 1) -> dict[str, float]:
    """The statistics of one series of daily returns. It needs at least three months."""
    by_month = monthly(daily)
    months, count = by_month.to_numpy(), len(by_month)
    annual, worst = annual_return(daily), drawdowns(daily.to_numpy()).min()
    samples, ratio = resampled(months), float(sharpe(months))
    active = np.array([]) if benchmark is None else (by_month - monthly(benchmark)).dropna().to_numpy()
    figures = {
        "month_count": count,
        "annual_return": annual,
        "volatility": months.std(ddof=1) * np.sqrt(MONTHS),
        "sharpe": ratio,
        "sortino": float(divide(months.mean(), np.sqrt(np.mean(np.minimum(months, 0) ** 2))))
        * np.sqrt(MONTHS),
        "calmar": float(divide(annual, -worst)),
        "information_ratio": float(sharpe(active)) if len(active) > 2 else np.nan,
        "max_drawdown": worst,
        "win_rate": (months > 0).mean(),
        "value_at_risk": np.quantile(months, 0.05),
        "deflated_sharpe": np.nan,
    }
    if np.isfinite(ratio):
        standard = (months - months.mean()) / months.std()
        skew, kurtosis = (standard**3).mean(), (standard**4).mean()
        figures["deflated_sharpe"] = deflated_sharpe(
            ratio / np.sqrt(MONTHS), count, skew, kurtosis, trials, 1 / (count - 1)
        )
    yearly = np.prod(1 + samples, axis=1).clip(0) ** (TRADING_DAYS / len(daily)) - 1
    for name, values in (("sharpe", sharpe(samples)), ("annual_return", yearly)):
        figures[f"{name}_low"], figures[f"{name}_high"] = pd.Series(values).quantile([0.025, 0.975])
    return figures
