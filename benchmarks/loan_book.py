"""The loss distribution of a large simulated loan book, beside a plain simulation in NumPy."""

import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

from credit_dagster.engine.plan import Request
from credit_dagster.home import Home
from credit_dagster.ingest.files import ingest
from credit_dagster.models.portfolio import asset_correlation
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.market import simulate_market

ISSUERS, LOANS, PLAIN_PATHS = 2000, 10_000, 100_000
_STAGE = "marts.portfolio_losses"


def run(folder: Path) -> Iterator[str]:
    home, rng = Home(folder / "loan_book"), np.random.default_rng(0)
    market = simulate_market(1, ISSUERS, date(2022, 1, 1), date(2022, 9, 30))
    write_inbox(market, home.inbox, cds_share=0.01)
    loans = {
        "ticker": np.resize(market.tickers, LOANS),
        "amount": rng.lognormal(1, 1, LOANS),
        "maturity": rng.uniform(0.5, 8, LOANS),
        "lgd": rng.uniform(0.2, 0.7, LOANS),
    }
    pd.DataFrame(loans).round(3).to_csv(home.inbox / "exposures.csv", index=False)
    with open_runner(home) as runner:
        ingest(runner, home)
        runner.run(Request(only=runner.needed_for([_STAGE]) - {_STAGE}))
        began = time.perf_counter()
        runner.run(Request(only=[_STAGE]))
        seconds, warehouse = time.perf_counter() - began, runner.warehouse
        ours = warehouse.scalar(
            f"SELECT value_at_risk FROM {_STAGE} WHERE (scenario, basis, confidence) = ('base', 'default', 0.99)"
        )
        issuers = warehouse.frame(
            "SELECT sum(amount * lgd) AS loss, max(default_probability) AS chance, max(cycle_probability) AS cycle "
            "FROM marts.portfolio_risk WHERE scenario = 'base' AND status = 'ok' GROUP BY ticker"
        )
    began = time.perf_counter()
    plain = _plain_value_at_risk(issuers, rng)
    yield (
        f"{LOANS:,} simulated loans to {len(issuers):,} issuers: three scenarios on both bases, with shares, "
        f"in {seconds:.1f} s. "
        f"A plain simulation of one scenario's defaults takes {time.perf_counter() - began:.1f} s. "
        f"The 99% values at risk are {ours:,.0f} and {plain:,.0f}."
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
