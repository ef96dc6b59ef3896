"""How far ratings lie from a reference, beside calling everyone BBB."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.models.scale import BBB, letter_grade

SEED = 0


def issuer_weights(issuers: int, draws: int) -> Array:
    """Bootstrap weights of (draws, issuers). Whole issuers are drawn, since their months are alike."""
    return (
        np.random.default_rng(SEED).multinomial(issuers, np.full(issuers, 1 / issuers), draws).astype(float)
    )


def accuracy(model: Array, reference: Array, issuer: Array, weights: Array) -> Iterator[dict[str, Any]]:
    """MAD, bias, MSE and the share within one step, in notches and then in letter grades.

    Bias is positive where the model is kinder. `issuer` indexes the columns of `weights`.
    """
    counts = np.bincount(issuer, minlength=weights.shape[1])
    drawn = weights @ counts
    for unit, grade in (("notches", np.asarray), ("letters", letter_grade)):
        error, naive = grade(reference) - grade(model), grade(reference) - grade(BBB)
        row: dict[str, Any] = {
            "unit": unit,
            "row_count": len(error),
            "issuer_count": np.count_nonzero(counts),
        }
        for name, values, baseline in (
            ("mad", np.abs(error), np.abs(naive)),
            ("bias", error, naive),
            ("mse", error**2, naive**2),
            ("within_one", np.abs(error) <= 1, np.abs(naive) <= 1),
        ):
            resampled = (weights @ np.bincount(issuer, values, len(counts)))[drawn > 0] / drawn[drawn > 0]
            low, high = (
                np.quantile(resampled, [0.025, 0.975]) if row["issuer_count"] > 1 else (np.nan, np.nan)
            )
            row |= {
                name: values.mean(),
                f"{name}_low": low,
                f"{name}_high": high,
                f"baseline_{name}": baseline.mean(),
            }
        yield row


def accuracy_table(
    rows: pd.DataFrame, model: str, reference: str, breakdowns: list[str], draws: int
) -> pd.DataFrame:
    """`accuracy` overall and in each bucket of each breakdown. `rows` also needs a `ticker` column."""
    rows = rows.dropna(subset=[model, reference])
    if rows.empty:
        return pd.DataFrame()
    issuer, tickers = pd.factorize(rows["ticker"], sort=True)
    weights, ours, theirs = (
        issuer_weights(len(tickers), draws),
        rows[model].to_numpy(float),
        rows[reference].to_numpy(float),
    )
    return pd.DataFrame(
        {"breakdown": breakdown, "bucket": str(bucket)} | figures
        for breakdown in ["overall", *breakdowns]
        for bucket, at in (
            rows.groupby(breakdown).indices if breakdown in rows else {"all": slice(None)}
        ).items()
        for figures in accuracy(ours[at], theirs[at], issuer[at], weights)
    )
