"""The loan book's stages on a few typed rows, with each amount worked by hand."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from credit_dagster.engine.stage import Batch
from credit_dagster.models.migration import prior_generator
from credit_dagster.settings import Settings
from credit_dagster.stages.summaries.portfolio import portfolio_risk
from credit_dagster.stages.summaries.portfolio_losses import portfolio_losses
from credit_dagster.warehouse.database import open_working

DAY, SCENARIOS = date(2024, 6, 28), {"base": 1, "like_2008": 3, "like_march_2020": 2}
ISSUERS = {"SOUND": 9, "WEAK": 18, "BANK": 9, "GONE": 9}
HAZARD = 0.02
"""Of any default in the base scenario, for every issuer and year."""


def figures(folder, loans, **settings):
    def insert(table, rows):
        with warehouse.using(typed=pd.DataFrame(rows)):
            warehouse.execute(f"INSERT INTO {table} BY NAME FROM typed")

    def curve(factor):
        return {
            f"default_probability_{year}y": -np.expm1(-factor * HAZARD / 2 * year) for year in range(1, 6)
        }

    with open_working(folder / "typed.duckdb") as warehouse:
        insert("staging.macro", [{"date": DAY, "discount_rate": 0.04, "index_spread_bp": 100.0}])
        insert("staging.exposures", [{"exposure": n, "amount": 1000.0, "lgd": 0.45, "maturity_years": 2.5} | loan for n, loan in enumerate(loans)])  # fmt: skip
        for ticker, state in ISSUERS.items():
            listing = "ended" if ticker == "GONE" else "trading"
            insert(
                "staging.issuers", [{"ticker": ticker, "sector": "Banks" if ticker == "BANK" else "Energy"}]
            )
            insert("marts.latest", [{"ticker": ticker, "cycle_probability": 0.01, "is_financial": ticker == "BANK", "listing": listing}])  # fmt: skip
            insert(
                "marts.default_risk", [{"ticker": ticker, "date": date(2024, 1, 2), "market_state": state}]
            )
            states = {"ticker": ticker, "state": state, "expected_state": state}
            insert("marts.stress_issuers", [states | curve(factor) | {"scenario": name, "market_state": state + factor - 1} for name, factor in SCENARIOS.items()])  # fmt: skip
        batch = Batch(warehouse, Settings(**settings), "typed", DAY, DAY)
        warehouse.append("marts.portfolio_risk", risks := portfolio_risk(batch)["marts.portfolio_risk"])
        return risks.set_index(["scenario", "exposure"]).sort_index(), portfolio_losses(batch)


def loss(years, hazard=HAZARD, rate=0.04):
    return 450 * hazard / (hazard + rate) * (1 - np.exp(-(hazard + rate) * years))


def test_allowances_and_capital(tmp_path):
    loans = [
        {"ticker": "SOUND"},
        {"ticker": "SOUND", "maturity_years": 0.25, "rate": 0.1, "lgd": 0.45},
        {"ticker": "SOUND", "maturity_years": -0.5},
        {"ticker": "WEAK", "start": date(2024, 3, 1)},
        {"ticker": "WEAK"},
        {"ticker": "BANK"},
        {"ticker": "GONE"},
        {"ticker": "NOBODY"},
    ]
    risks, _ = figures(tmp_path, loans, stress={"like_2008": {"weight": 0.1}}, portfolio={"lgd_floor": 0.45})
    assert risks.loc["base", "status"].tolist() == [*["ok"] * 6, "ended", "unrated"]
    base = risks.loc["base"][:6]
    assert base["stage"].tolist() == [1, 1, 2, 1, 2, 1]
    allowances = [loss(1), loss(0.25, rate=np.log(1.1)), loss(1), loss(1), loss(2.5), loss(1)]
    assert base["allowance"].tolist() == pytest.approx(allowances, abs=0.005)
    # Basel's weights for a PD of 1% and an LGD of 45%: 92.32% at 2.5 years and 73.28% at one, or 117.95% for a large bank.
    assert base["capital"].tolist() == pytest.approx([73.85, 58.62, 58.62, 73.85, 73.85, 94.36], abs=0.005)
    assert not base["lgd_is_below_floor"].any()
    assert risks.loc[("like_2008", 0), ["stage", "allowance"]].tolist() == pytest.approx(
        [2, loss(2.5, 0.06)], abs=0.005
    )
    assert risks.loc[("weighted", 0), "allowance"] == pytest.approx(
        0.9 * loss(1) + 0.1 * loss(2.5, 0.06), abs=0.005
    )
    chances = risks["default_probability"]
    assert chances["weighted", 0] == pytest.approx(0.9 * chances["base", 0] + 0.1 * chances["like_2008", 0])
    assert risks.loc["weighted", "allowance"].isna().tolist() == [*[False] * 6, True, True]


def test_losses_from_defaults_and_from_migration(tmp_path):
    loans = [
        {"ticker": "SOUND", "maturity_years": 5},
        {"ticker": "BANK", "amount": 200.0, "maturity_years": 0.5},
    ]
    _, tables = figures(tmp_path, loans, portfolio={"correlation": 0.0})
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
