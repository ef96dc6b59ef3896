"""What a large simulated loan book adds to an evening, and its loss distribution beside a plain simulation."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from benchmarks.pipeline import timed_run
from credit_dagster.home import Home
from credit_dagster.models.portfolio import asset_correlation
from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.loans import loan_tape, next_tape
from credit_dagster.sources.simulated.market import simulate_market
from credit_dagster.warehouse.published import open_published

BORROWERS, SIZES, PLAIN_PATHS = 2000, (0, 10_000, 100_000), 100_000
CLOSE, SECOND_TAPE = date(2022, 6, 30), date(2022, 9, 15)
EVENINGS = [date(2022, 9, day) for day in (26, 27, 28, 29, 30)]
"""The last is a month's end, which adds to the history."""


def run(folder: Path) -> Iterator[str]:
    market = simulate_market(1, BORROWERS, date(2022, 1, 1), EVENINGS[-1])
    homes = {size: Home(folder / f"loan_book-{size}") for size in SIZES}
    write_inbox(market, homes[0].inbox, cds_share=0.01)
    (homes[0].inbox / "exposures.csv").unlink()
    timed_run(homes[0].root, "--end", str(EVENINGS[0]))
    for size in SIZES[1:]:
        home = homes[size]
        shutil.copytree(homes[0].root, home.root)
        tape = loan_tape(market.tickers[: size * BORROWERS // SIZES[-1]], size, CLOSE)
        tape.to_csv(home.inbox / "first_tape.csv", index=False)
        close = [sys.executable, "-m", "credit_dagster", "close", str(CLOSE), "--home", str(home.root)]
        subprocess.run(close, check=True, capture_output=True)
        next_tape(tape, SECOND_TAPE).to_csv(home.inbox / "second_tape.csv", index=False)
        yield f"{size:,} facilities, a new tape: {timed_run(home.root, '--end', str(EVENINGS[0]))}."
    for day in EVENINGS[1:]:
        times = (
            f"{size:,} facilities {timed_run(home.root, '--end', str(day))}" for size, home in homes.items()
        )
        yield f"The evening of {day}: {'; '.join(times)}."
    yield _beside_a_plain_simulation(homes[SIZES[-1]])


def _beside_a_plain_simulation(home: Home) -> str:
    with open_published(home.published) as warehouse:
        ours = warehouse.scalar(
            "SELECT value_at_risk FROM marts.portfolio_losses "
            "WHERE (scenario, basis, confidence) = ('base', 'default', 0.99)"
        )
        issuers = warehouse.frame(
            "SELECT sum(amount * lgd) AS loss, max(default_probability) AS chance, max(cycle_probability) AS cycle "
            "FROM marts.portfolio_risk WHERE scenario = 'base' GROUP BY ticker"
        )
    plain = _plain_value_at_risk(issuers, np.random.default_rng(0))
    return (
        f"The 99% value at risk is {ours:,.0f}, and {plain:,.0f} by a plain simulation. "
        f"The Risk page has {(home.report / 'risk.html').stat().st_size / 1e6:.1f} MB."
    )


def _plain_value_at_risk(issuers: pd.DataFrame, rng: np.random.Generator) -> float:
    correlation = asset_correlation(issuers["cycle"].fillna(issuers["chance"]).clip(0.0005).to_numpy())
    threshold, losses = ndtri(issuers["chance"].to_numpy()), []
    for _ in range(PLAIN_PATHS // 1000):
        common, own = rng.standard_normal((1000, 1)), rng.standard_normal((1000, len(issuers)))
        losses.append(
            (np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own < threshold)
            @ issuers["loss"].to_numpy()
        )
    return float(np.quantile(losses, 0.99))
