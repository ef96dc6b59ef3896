"""Fit the shipped shape of CDS curves, and measure it with each issuer left out.

Usage: python scripts/fit_curve_shape.py FILE

The file has the columns date,ticker,tenor,cds_spread_bp. Copy the printed lines into `models/cds_curves.py`.
"""

import sys

import numpy as np
import pandas as pd
from sklearn.linear_model import QuantileRegressor

from credit_dagster.models.cds import upfront

TENORS = {"6M": 6, "1Y": 12, "2Y": 24, "3Y": 36, "10Y": 120}


def median_line(curves: pd.DataFrame, tenor: str) -> tuple[float, float]:
    """a and b in ln(s_T / s_5) = a + b ln(s_5 / 100 bp)."""
    fit = QuantileRegressor(alpha=0).fit(np.log(curves[["5Y"]] / 100), np.log(curves[tenor] / curves["5Y"]))
    return float(fit.intercept_), float(fit.coef_[0])


def main(path: str) -> None:
    curves = pd.read_csv(path).pivot_table("cds_spread_bp", ["ticker", "date"], "tenor").dropna()
    for tenor, months in TENORS.items():
        print(f"    {months}: ({', '.join(f'{each:.2f}' for each in median_line(curves, tenor))}),")
    shaped = pd.Series(np.nan, curves.index)
    for ticker, own in curves.groupby("ticker"):
        a, b = median_line(curves.drop(ticker), "3Y")
        shaped[own.index] = own["5Y"] * np.exp(a) * (own["5Y"] / 100) ** b
    true = upfront(curves["3Y"], 100, 1096, 0.02)
    for name, spread in (("the shape", shaped), ("a flat curve", curves["5Y"])):
        error = 1e4 * np.abs(upfront(spread, 100, 1096, 0.02) - true).mean()
        print(f"On {len(curves):,} curves, the 3-year upfront is {error:.0f} bp of notional off with {name}.")


if __name__ == "__main__":
    main(sys.argv[1])
