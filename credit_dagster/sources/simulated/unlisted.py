"""Simulated unlisted firms: annual accounts, and no prices."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from credit_dagster import statement_lines as lines
from credit_dagster.sources.simulated.market import SECTORS


def annual_accounts(tickers: Sequence[str], years: Sequence[int], seed: int = 0) -> pd.DataFrame:
    """In the plain layout, in millions. Each firm's margin wanders, and its losses are borrowed. The first's slides."""
    rng, shape = np.random.default_rng(seed), (len(years), len(tickers))
    assets = np.exp(rng.normal(3.6, 0.9, len(tickers)) + rng.normal(0.03, 0.05, shape).cumsum(axis=0))
    revenue = assets * rng.uniform(0.7, 1.8, len(tickers))
    margin = rng.normal(0.07, 0.03, len(tickers)) + rng.normal(0, 0.015, shape).cumsum(axis=0)
    margin[:, 0] = np.linspace(0.06, -0.08, len(years))
    ebit = margin * revenue
    gearing = rng.uniform(0.15, 0.5, len(tickers)) - (ebit / assets).clip(max=0.02).cumsum(axis=0)
    debt, payables = assets * gearing.clip(0.02), 0.15 * revenue
    short_debt, interest = debt * rng.uniform(0.1, 0.4, shape), 0.06 * debt
    cash = assets * (0.05 + 0.5 * margin).clip(0.005)
    figures = {
        lines.REVENUE: revenue,
        lines.EBIT: ebit,
        lines.INTEREST: interest,
        lines.NET_INCOME: np.minimum(ebit - interest, 0.75 * (ebit - interest)),
        lines.CASH: cash,
        lines.CURRENT_ASSETS: cash + 0.2 * revenue,
        lines.ASSETS: assets,
        lines.SHORT_DEBT: short_debt,
        lines.CURRENT_LIABILITIES: short_debt + payables,
        lines.LONG_DEBT: debt - short_debt,
        lines.LIABILITIES: debt + payables,
        lines.BOOK_EQUITY: assets - debt - payables,
    }
    periods = {
        "ticker": np.tile(tickers, len(years)),
        "period_end": np.repeat([date(year, 12, 31) for year in years], len(tickers)),
    }
    return pd.DataFrame(
        periods | {line.mnemonic: values.ravel().round(3) for line, values in figures.items()}
    )


def list_as_unlisted(folder: Path, tickers: Sequence[str]) -> None:
    """Add them to an inbox's issuer list."""
    path = folder / "issuers.csv"
    added = pd.DataFrame(
        {"ticker": tickers, "sector": np.resize(SECTORS, len(tickers)), "country": "US", "listed": False}
    )
    earlier = [pd.read_csv(path, dtype=str, keep_default_na=False)] if path.exists() else []
    folder.mkdir(parents=True, exist_ok=True)
    pd.concat([*earlier, added]).to_csv(path, index=False)


def write_as_typed(accounts: pd.DataFrame, folder: Path) -> None:
    """A file for each firm, with its years across and in thousands."""
    folder.mkdir(parents=True, exist_ok=True)
    for ticker, rows in accounts.groupby("ticker"):
        typed = (1000 * rows.drop(columns="ticker").set_index("period_end")).round().astype(int).T
        table = typed.rename(lambda mnemonic: lines.BY_MNEMONIC[mnemonic].label).to_csv(
            index_label="USD thousands"
        )
        (folder / f"{ticker}.csv").write_text(f"{ticker}\n{table}", encoding="utf-8")
