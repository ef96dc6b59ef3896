"""How well default probabilities foretold bankruptcies, beside distance to default alone and the agencies.

Every interval comes from resampling whole firms, since one firm's months are alike.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array, divide
from credit_dagster.models.default_rates import LIVE_STATES, one_year_rates
from credit_dagster.validation.accuracy import issuer_weights

TABLES = ("default_accuracy", "default_capture", "default_calibration", "default_paths")
SHIPPED_FOLDER = Path(__file__).with_name("shipped")
RISKIEST_SHARES = (0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0)
BAND_EDGES = (0, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 1)
MONTHS_BEFORE = (1, 2, 3, 6, 9, 12, 18, 24)
Row = dict[str, Any]


def _interval(name: str, values: Array) -> Row:
    """The figure on the sample itself, which comes first, and the range of the resampled ones."""
    resampled = values[1:][np.isfinite(values[1:])]
    low, high = np.quantile(resampled, [0.025, 0.975]) if len(resampled) else (np.nan, np.nan)
    return {name: values[0], "low": low, "high": high}


@dataclass
class _Forecast:
    """One forecast on one set of issuer-months."""

    rows: pd.DataFrame
    name: str
    draws: int

    def __post_init__(self) -> None:
        self.chance, self.filed = self.rows[self.name].to_numpy(float), self.rows["filed"].to_numpy(bool)
        self.firm, tickers = pd.factorize(self.rows["ticker"], sort=True)
        self.firms = len(tickers)
        self.weights = np.vstack([np.ones(self.firms), issuer_weights(self.firms, self.draws)])
        self.failure_weights = self.weights[:, self.firm[self.filed]]

    def total(self, values: Array) -> Array:
        """The sum over rows, in the sample and in each draw."""
        return self.weights @ np.bincount(self.firm, values, self.firms)

    def _share_riskier(self, among: Array) -> Array:
        """For each draw and failing row, the share of rows `among` with a higher forecast. Ties count half."""
        levels, level_of = np.unique(self.chance[self.filed], return_inverse=True)
        riskier = np.zeros((len(levels), self.firms))
        for side in ("left", "right"):
            levels_passed = np.searchsorted(levels, self.chance[among], side)
            counts = np.zeros((len(levels) + 1, self.firms))
            np.add.at(counts, (levels_passed, self.firm[among]), 0.5)
            riskier += counts[::-1].cumsum(axis=0)[::-1][1:]
        return divide((self.weights @ riskier.T)[:, level_of], self.total(among)[:, None])

    def _mean_over_failures(self, values: Array) -> Array:
        return divide((self.failure_weights * values).sum(axis=1), self.failure_weights.sum(axis=1))

    @cached_property
    def _failure_ranks(self) -> Array:
        return self._share_riskier(np.ones(len(self.filed), dtype=bool))

    def _captured(self, share: float) -> Array:
        return self._mean_over_failures(self._failure_ranks <= share)

    def accuracy(self) -> Iterator[Row]:
        count, failures = self.total(np.ones(len(self.filed))), self.total(self.filed)
        auc = 1 - self._mean_over_failures(self._share_riskier(~self.filed))
        squared_error = self.total((self.chance - self.filed) ** 2)
        sample = {
            "row_count": len(self.filed),
            "firm_count": self.firms,
            "failed_firms": len(np.unique(self.firm[self.filed])),
            "first_month_end": self.rows["date"].min(),
            "last_month_end": self.rows["date"].max(),
        }
        for metric, values in {
            "auc": auc,
            "accuracy_ratio": 2 * auc - 1,
            "top_decile_capture": self._captured(0.1),
            "brier_skill": 1 - divide(squared_error, failures * (1 - failures / count)),
            "forecast_over_rate": divide(self.total(self.chance), failures),
        }.items():
            yield {"metric": metric} | _interval("value", values) | sample

    def capture(self) -> Iterator[Row]:
        for share in RISKIEST_SHARES:
            yield {"riskiest_share": share} | _interval("captured", self._captured(share))

    def calibration(self) -> Iterator[Row]:
        band = np.digitize(self.chance, BAND_EDGES[1:-1])
        year = self.rows["date"].dt.year.to_numpy()
        buckets = [
            ("band", f"{100 * BAND_EDGES[n]:g}% to {100 * BAND_EDGES[n + 1]:g}%", band == n)
            for n in np.unique(band)
        ]
        buckets += [("year", str(number), year == number) for number in np.unique(year)]
        for breakdown, bucket, inside in buckets:
            yield {
                "breakdown": breakdown,
                "bucket": bucket,
                "row_count": inside.sum(),
                "mean_probability": self.chance[inside].mean(),
            } | _interval("observed_rate", divide(self.total(inside & self.filed), self.total(inside)))

    def paths(self) -> Iterator[Row]:
        months_left = np.ceil(self.rows["days_to_filing"].to_numpy(float) / (365 / 12))
        for months in MONTHS_BEFORE:
            if (inside := months_left == months).any():
                mean = divide(self.total(inside * self.chance), self.total(inside))
                firms = len(np.unique(self.firm[inside]))
                yield {"months_before": months, "firm_count": firms} | _interval("mean_probability", mean)


def validation_tables(
    rows: pd.DataFrame, bankruptcy_share: float, draws: int, baseline: str = "distance_to_default"
) -> dict[str, pd.DataFrame]:
    """`TABLES`, from issuer-months whose next year is known.

    `rows` has date, ticker, days_to_filing, debt_mm, agency_state, default_risk and the baseline's score.
    That score becomes a probability by a logistic fit on these very rows, which flatters it.
    """
    rows = rows.assign(filed=rows["days_to_filing"] <= 365)
    if rows["filed"].nunique() < 2:
        return dict.fromkeys(TABLES, pd.DataFrame())
    score = rows[[baseline]].to_numpy()
    from sklearn.linear_model import LogisticRegression

    logistic = LogisticRegression(solver="newton-cholesky", tol=1e-10).fit(score, rows["filed"])
    agency_rate = np.interp(rows["agency_state"], LIVE_STATES, one_year_rates())
    rows[baseline], rows["agencies"] = (
        logistic.predict_proba(score)[:, 1],
        1 - (1 - agency_rate) ** bankruptcy_share,
    )
    subsets = {
        "all": rows,
        "debt_100mm": rows[rows["debt_mm"] >= 100],
        "rated": rows.dropna(subset="agencies"),
    }
    found: dict[str, list[Row]] = {table: [] for table in TABLES}
    for subset, part in subsets.items():
        names = ["default_risk", baseline, *(["agencies"] if subset == "rated" else [])]
        for name in names if part["filed"].nunique() == 2 else ():
            forecast = _Forecast(part, name, draws)
            results = (forecast.accuracy(), forecast.capture(), forecast.calibration(), forecast.paths())
            for table, figures in zip(TABLES, results, strict=True):
                found[table] += [{"subset": subset, "forecast": name} | row for row in figures]
    return {table: pd.DataFrame(figures) for table, figures in found.items()}


def shipped_table(table: str) -> pd.DataFrame:
    """The tests of the shipped coefficients, as the scripts that fit them wrote them."""
    frame = pd.concat(
        pd.read_csv(file, dtype={"bucket": str}) for file in sorted(SHIPPED_FOLDER.glob(f"*/{table}.csv"))
    )
    return frame.assign(**{name: pd.to_datetime(frame[name]) for name in frame if name.endswith("month_end")})
