import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import brier_score_loss, roc_auc_score

from credit_dagster.validation.accuracy import issuer_weights
from credit_dagster.validation.defaults import validation_tables


@pytest.fixture(scope="module")
def rows():
    """Simulated firms whose twelve months all share one fate."""
    rng, firms = np.random.default_rng(1), 600
    score = rng.normal(size=firms)
    chance = expit(-3 + 1.5 * score).round(2)  # With ties.
    filed = rng.random(firms) < chance
    each = pd.DataFrame(
        {"ticker": [f"F{n:03}" for n in range(firms)], "default_risk": chance, "filed": filed}
    )
    each = each.assign(distance_to_default=score + rng.normal(size=firms), debt_mm=rng.uniform(0, 200, firms))
    each["agency_state"] = np.where(np.arange(firms) % 2, (12 + 2 * score).round(), np.nan)
    months = each.merge(
        pd.DataFrame({"date": pd.date_range("2020-07-31", periods=12, freq="ME")}), how="cross"
    )
    return months.assign(
        days_to_filing=(pd.Timestamp("2021-07-15") - months["date"]).dt.days.where(months["filed"])
    )


def table(rows, name, subset="all", forecast="default_risk"):
    found = validation_tables(rows, 0.5, 60)[name]
    return found[(found["subset"] == subset) & (found["forecast"] == forecast)]


def test_accuracy_equals_scikit_learns_and_intervals_resample_whole_firms(rows):
    found = table(rows, "default_accuracy").set_index("metric")
    filed, chance = rows["filed"], rows["default_risk"]
    assert found.loc["auc", "value"] == pytest.approx(roc_auc_score(filed, chance))
    assert found.loc["brier_skill", "value"] == pytest.approx(
        1 - brier_score_loss(filed, chance) / np.var(filed)
    )
    top = chance.rank(ascending=False, pct=True) <= 0.1
    assert found.loc["top_decile_capture", "value"] == pytest.approx(top[filed].mean())
    draws = [roc_auc_score(filed, chance, sample_weight=np.repeat(w, 12)) for w in issuer_weights(600, 60)]
    assert found.loc["auc", ["low", "high"]].tolist() == pytest.approx(np.quantile(draws, [0.025, 0.975]))
    assert (
        table(rows, "default_accuracy", forecast="distance_to_default")["value"].iloc[0]
        < found.loc["auc", "value"]
    )


def test_true_probabilities_are_calibrated_and_the_agencies_are_judged_on_rated_firms(rows):
    years = table(rows, "default_calibration").query("breakdown == 'year'")
    assert years["bucket"].tolist() == ["2020", "2021"]
    assert years["mean_probability"].between(years["low"], years["high"]).all()
    assert set(table(rows, "default_accuracy", "rated", "agencies")["firm_count"]) == {300}
    last_month = table(rows, "default_paths").iloc[0]
    assert (last_month["months_before"], last_month["firm_count"]) == (1, rows["filed"].sum() / 12)
    assert last_month["mean_probability"] == pytest.approx(rows["default_risk"][rows["filed"]].mean())
