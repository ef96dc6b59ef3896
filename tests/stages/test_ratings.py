import shutil

import numpy as np
import pandas as pd
import pytest

from credit_dagster.models.rating_inputs import DRIVERS
from credit_dagster.report.site import build_report
from tests.support import SMALL_SETTINGS, new_home, put, query, run_stages


def test_validation_agrees_with_the_states_themselves(finished):
    direct = query(
        finished,
        "SELECT count(*) AS n, avg(abs(blind_state - agency_state)) AS mad, avg(abs(9 - agency_state)) AS naive "
        "FROM marts.credit_states JOIN staging.calendar USING (date) WHERE is_month_end AND NOT uses_defaults "
        "AND agency_state IS NOT NULL AND date <= (SELECT max(last_month_end) FROM marts.validation_coverage)",
    ).iloc[0]
    table = query(
        finished,
        "FROM marts.rating_validation WHERE (model, reference, sampling, unit) = ('blind_state', 'agency', 'month_ends', 'notches')",
    )
    overall = table[table["breakdown"] == "overall"].iloc[0]
    assert overall[["row_count", "mad", "baseline_mad"]].tolist() == pytest.approx(direct.tolist())
    assert (
        table.groupby("breakdown")["row_count"].sum()[["sector", "year", "agency_grade"]].tolist()
        == [direct["n"]] * 3
    )
    assert query(finished, "SELECT sum(issuer_count)::INT FROM marts.validation_coverage").iloc[0, 0] == 32


def test_contributions_add_up_and_default_probabilities_rise_with_time(finished):
    drivers = query(finished, "FROM marts.rating_drivers")
    np.testing.assert_allclose(
        drivers[["baseline", *DRIVERS]].sum(axis=1), drivers["rating_index"], atol=2e-5
    )
    chances = query(
        finished, "SELECT COLUMNS('default_probability') FROM marts.credit_states WHERE state < 21"
    )
    assert (np.diff(chances) > 0).all()


def test_every_fall_in_state_alerts(finished):
    falls = "SELECT date, ticker FROM marts.credit_states QUALIFY state > lag(state) OVER (PARTITION BY ticker ORDER BY date) ORDER BY ALL"
    alerts = query(finished, "SELECT date, ticker FROM marts.alerts WHERE kind = 'state_fell' ORDER BY ALL")
    assert len(alerts) > 20
    pd.testing.assert_frame_equal(alerts, query(finished, falls))


def test_the_fair_spread_tracks_the_quote_without_reading_it(finished):
    found = query(
        finished,
        "SELECT corr(ln(fair_spread_bp), ln(cds_spread_bp)) FROM marts.relative_value WHERE NOT uses_built_in_curve",
    )
    assert 0.8 < found.iloc[0, 0] < 0.995


def test_an_override_and_drsk_stand_beside_the_model_and_change_nothing(finished, home):
    ours = query(
        finished,
        "SELECT date, distance_to_default AS dd FROM marts.kmv WHERE ticker = 'SIM02' AND dd IS NOT NULL AND day(date) = 15",
    )
    drsk = "".join(f"{day.date()},{2 * dd + 1}\n" for day, dd in ours.values)
    put(home, {"o.csv": "ticker,start,end,notches,reason\nSIM02,2020-06-01,2020-06-02,-2,Covenant talks\n"})
    put(home, {"drsk.csv": f",SIM02 US Equity\nDates,Distance to Default\n{drsk}"})
    run_stages(home)
    shown = query(home, "FROM marts.rating_overrides")
    assert (shown["override_state"] - shown["state"]).tolist() == [2, 2]
    assert query(home, "FROM marts.kmv_validation WHERE reference = 'drsk'")[
        "correlation"
    ].tolist() == pytest.approx([1])
    pd.testing.assert_frame_equal(
        *(query(h, "FROM marts.credit_states ORDER BY date, ticker") for h in (home, finished))
    )


def test_with_no_ratings_an_issuers_states_do_not_depend_on_the_others(inbox, tmp_path):
    found = []
    for name, tickers in (("one", ["SIM02"]), ("twelve", [f"SIM{n:02}" for n in range(1, 13)])):
        home = new_home(tmp_path / name, inbox)
        (home.inbox / "bloomberg/rating_changes.csv").unlink()
        put(home, {"issuers.csv": "\n".join(["ticker", *tickers, ""])})
        run_stages(home, "marts.rating_validation")
        found.append(query(home, "FROM marts.credit_states WHERE ticker = 'SIM02' ORDER BY date"))
        assert query(home, "FROM marts.rating_validation").empty
    assert len(found[0]) > 300
    assert found[0]["uses_defaults"].all()
    pd.testing.assert_frame_equal(*found, rtol=1e-9)


@pytest.mark.slow
def test_a_rating_from_inputs_outside_the_training_is_marked(finished, home):
    statements = pd.read_csv(home.inbox / "bloomberg/fundamentals.csv")
    statements.loc[statements["ticker"] == "SIM02", "SALES_REV_TURN"] = 0.1
    put(home, {"bloomberg/fundamentals.csv": statements.to_csv(index=False)})
    run_stages(home, "marts.credit_states")
    marked = "SELECT avg(outside_training::INT) FROM marts.credit_states WHERE ticker = 'SIM02' AND date > '2019-09-01'"
    assert query(finished, marked).iloc[0, 0] < 0.2
    assert query(home, marked).iloc[0, 0] == 1


def test_prices_alone_run_to_the_end(inbox, tmp_path):
    home = new_home(tmp_path / "home", settings="")
    (home.inbox / "yahoo").mkdir(parents=True)
    shutil.copy(inbox / "yahoo/SIM02.csv", home.inbox / "yahoo")
    run_stages(home)
    assert set(query(home, "FROM marts.kmv")["status"]) == {"missing_input"}
    assert query(home, "FROM marts.credit_scores").empty
    assert "SIM02" in build_report(home).read_text()


@pytest.mark.slow
def test_the_iterative_estimator_and_trailing_drift_are_options(finished, home):
    home.settings_file.write_text(
        SMALL_SETTINGS.replace("[kmv]", '[kmv]\nestimator = "iterative"\ndrift = "trailing"')
    )
    run_stages(home, "marts.kmv")
    base, other = (
        query(h, "FROM marts.kmv WHERE status = 'ok' AND date > '2019-09-01' ORDER BY date, ticker")
        for h in (finished, home)
    )
    assert other["is_iterative"].mean() > 0.95
    assert 0 < (other["asset_vol"] / base["asset_vol"] - 1).abs().median() < 0.12
    assert other["asset_drift"].std() > 0.05
