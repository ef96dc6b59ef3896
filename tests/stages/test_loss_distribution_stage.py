"""The loss distribution of a few typed rows, with each amount worked by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from credit_dagster.engine.stage import Batch
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.migration import prior_generator
from credit_dagster.settings import Settings
from credit_dagster.stages.loans.portfolio_losses import portfolio_losses
from credit_dagster.warehouse.database import open_working

DAY, SCENARIOS = date(2024, 6, 28), {"base": 1, "like_2008": 3, "like_march_2020": 2}
HAZARD = 0.02
"""Of any default in the base scenario, for every issuer and year."""


def figures(folder, loans, **settings):
    def insert(table, rows):
        with warehouse.using(typed=pd.DataFrame(rows)):
            warehouse.execute(f"INSERT INTO {table} BY NAME FROM typed")

    with open_working(folder / "typed.duckdb") as warehouse:
        insert("staging.macro", [{"date": DAY, "discount_rate": 0.04, "index_spread_bp": 100.0}])
        insert("staging.issuers", {"ticker": ["SOUND", "BANK"], "sector": ["Energy", "Banks"]})
        for name, factor in SCENARIOS.items():
            chances = -np.expm1(-factor * HAZARD * np.arange(1, 6))
            risk = dict(zip(("default_probability", *CURVE_COLUMNS[1:]), chances, strict=True))
            risk |= {"scenario": name, "market_state": 8 + factor, "cycle_probability": 0.01, "stage": 1}
            terms = {
                "amount": 1000.0,
                "lgd": 0.45,
                "status": "ok",
                "is_large_financial": False,
                "rate": np.expm1(0.04),
            }
            insert(
                "marts.portfolio_risk",
                [risk | terms | loan | {"exposure": n} for n, loan in enumerate(loans)],
            )
        return portfolio_losses(Batch(warehouse, Settings(**settings), "typed", DAY, DAY))


def loss(years, hazard=HAZARD, rate=0.04):
    return 450 * hazard / (hazard + rate) * (1 - np.exp(-(hazard + rate) * years))


def test_losses_from_defaults_and_from_migration(tmp_path):
    loans = [
        {"ticker": "SOUND", "years": 5},
        {"ticker": "BANK", "amount": 200.0, "years": 0.5},
    ]
    tables = figures(tmp_path, loans, portfolio={"correlation": 0.0})
    totals = tables["marts.portfolio_losses"].set_index(["scenario", "basis", "confidence"])
    chance = 1 - np.exp(-HAZARD)
    # The worst 1% of years all hold the large default, and the small one at its own rate.
    at_99 = totals.loc[("base", "default", 0.99)]
    assert at_99[["expected_loss", "value_at_risk"]].tolist() == pytest.approx([540 * chance, 450])
    assert at_99["expected_shortfall"] == pytest.approx(450 + 90 * chance**2 / 0.01, rel=0.004)
    shares = tables["marts.portfolio_loss_shares"].query(
        "scenario == 'base' and basis == 'default' and confidence == 0.99"
    )
    assert shares.set_index("part")["share"][["SOUND", "Energy"]].tolist() == pytest.approx([450 / at_99["expected_shortfall"]] * 2)  # fmt: skip

    for scenario, state, factor, spreads in (("base", 9, 1, 1), ("like_2008", 11, 3, 4)):
        row, chance = expm(prior_generator())[state - 1, :20], 1 - np.exp(-factor * HAZARD)
        values = loss(4, spreads * 0.012 * 1.24 ** (np.arange(1, 21) - 9) / 0.6)
        expected = 540 * chance + (1 - chance) * row / row.sum() @ (values - values[state - 1])
        assert totals.loc[(scenario, "migration", 0.99), "expected_loss"] == pytest.approx(expected, rel=1e-6)
