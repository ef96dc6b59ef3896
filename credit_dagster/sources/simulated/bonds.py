"""Simulated bonds, priced at their issuers' true spreads with noise that fades."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from credit_dagster.models import bonds
from credit_dagster.sources.simulated.market import SimulatedMarket

_NOISE, _PERSISTENCE = 0.12, 0.985
"""The deviation of a bond's log spread from its issuer's, and how much of that is left a day later."""


def write_bonds(market: SimulatedMarket, folder: Path, each: int, days: int, seed: int = 0) -> None:
    """Terms for some bonds of every issuer, and their prices on the last days."""
    rng, rows = np.random.default_rng(seed), np.arange(len(market.days))[-days:]
    issuer = np.repeat(np.arange(len(market.tickers)), each)
    months = market.days[-1].astype("datetime64[M]") + rng.integers(15, 150, len(issuer))
    maturity = months.astype("datetime64[D]") + 14
    coupon = (8 * (100 * market.rate[0] + market.spread_bp[0, issuer] / 100).clip(1, 10)).round() / 8
    tickers = np.array(market.tickers)[issuer]
    names = np.array([f"{ticker}-{number % each + 1}" for number, ticker in enumerate(tickers)])
    folder.mkdir(parents=True, exist_ok=True)
    terms = pd.DataFrame({"id": names, "ticker": tickers, "coupon": coupon, "maturity": maturity})
    terms.to_csv(folder / "bonds.csv", index=False)

    shocks = rng.normal(0, _NOISE, (len(rows), len(issuer)))
    shocks[1:] *= np.sqrt(1 - _PERSISTENCE**2)
    noise = lfilter([1], [1, -_PERSISTENCE], shocks, axis=0)
    at, bond = np.nonzero(market.listed[rows][:, issuer])
    day, row = market.days[rows[at]], rows[at]
    years = (maturity[bond] - day).astype(int) / 365.25
    treasury = 2 * np.expm1(market.rate[row] / 2) + np.interp(years, [5, 10], [0, 0.008])
    spread = market.spread_bp[row, issuer[bond]] / 1e4 * (years / 5) ** 0.25 * np.exp(noise[at, bond])
    unknown, no_rows = np.full(len(bond), "NaT", "datetime64[D]"), np.zeros(0, dtype=int)
    plain = bonds.Terms(coupon[bond] / 100, maturity[bond], np.full(len(bond), 2), 0 * bond, unknown, unknown)
    priced = bonds.Bonds(plain, day, bonds.Calls(no_rows, day[:0], day[:0], spread[:0]))
    price = priced.price_to_maturity(treasury + spread).clip(5).round(3)
    pd.DataFrame({"date": day, "id": names[bond], "clean_price": price}).to_csv(
        folder / "bond_prices.csv", index=False
    )
