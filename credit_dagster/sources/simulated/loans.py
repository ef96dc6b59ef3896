"""A simulated loan book on two dates."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd


def loan_tape(borrowers: Sequence[str], count: int, day: date, seed: int = 0) -> pd.DataFrame:
    """Under a bank's headers, in dollars. About one facility in fifty is in arrears."""
    rng, today = np.random.default_rng(seed), np.datetime64(day)
    limit, is_revolving = np.exp(rng.normal(15.6, 0.6, count)).round(-5), rng.random(count) < 0.3
    drawn = (limit * np.where(is_revolving, rng.uniform(0, 0.8, count), 1)).round(-3)
    return pd.DataFrame(
        {
            "As Of": str(day),
            "Facility ID": [f"F-{1001 + number}" for number in range(count)],
            "Borrower": np.resize(borrowers, count),
            "Drawn": drawn,
            "Undrawn": limit - drawn,
            "Currency": "USD",
            "Start": today - rng.integers(30, 1000, count),
            "Maturity Date": today + rng.integers(300, 2500, count),
            "Rate": rng.uniform(0.045, 0.085, count).round(4),
            "Repayment": np.where(is_revolving, "bullet", rng.choice(["bullet", "linear", "annuity"], count)),
            "Days Past Due": np.where(rng.random(count) < 0.02, rng.integers(5, 60, count), 0),
            "Seniority": np.where(rng.random(count) < 0.1, "subordinated", "senior"),
            "Collateral": (limit * rng.uniform(0.5, 1.5, count)).round(-4) * (rng.random(count) < 0.4),
            "Watch List": "no",
        }
    )


def next_tape(tape: pd.DataFrame, day: date, seed: int = 0) -> pd.DataFrame:
    """A quarter on: instalments are paid, a twentieth of the facilities is repaid, and as many are new."""
    rng = np.random.default_rng(seed + 1)
    later = tape.assign(Drawn=(tape["Drawn"] * np.where(tape["Repayment"] == "bullet", 1, 0.94)).round(-3))
    later["Days Past Due"] = 0
    is_replaced = rng.random(len(tape)) < 0.05
    later.loc[is_replaced, "Facility ID"] += "B"
    later.loc[is_replaced, "Start"] = np.datetime64(day) - 20
    return later.assign(**{"As Of": str(day)})
