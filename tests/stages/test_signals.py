"""A user's own signal, on a simulated market with no predictable returns."""

import os
import re
import shlex
from datetime import date
from pathlib import Path

import dagster as dg
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.stats import spearmanr

from credit_dagster import CreditError, build_definitions, open_home
from credit_dagster.cli import main
from credit_dagster.engine.plan import Request
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.trading.information import information, mean_and_margin
from tests.loans import set_up
from tests.support import assert_same_tables, copy_home, credit, query, run_stages

KEYS = {"rank": "cross_section", "upper": 0.8, "lower": 0.2, "legs": "equity", "rebalance": "monthly"}
BY_DAY = "over (partition by ticker order by date"
SOUND = f"select date, ticker, distance_to_default - lag(distance_to_default, 63) {BY_DAY}) as signal from marts.kmv"
LEAKS = {
    "ahead": f"select date, ticker, coalesce(lead(state) {BY_DAY}), state) as signal from marts.credit_states",
    "centred": f"select date, ticker, avg(asset_vol) {BY_DAY} rows between 5 preceding and 5 following) as signal from marts.kmv",
    "demeaned": "select date, ticker, asset_vol - avg(asset_vol) over (partition by ticker) as signal from marts.kmv",
    "joined": "select a.date, ticker, b.asset_vol as signal from marts.kmv a join marts.kmv b using (ticker) where b.date = a.date + 7",
    "helped": "select date, ticker, asset_vol - mean as signal from marts.kmv join models.means using (ticker)",
    "latest": "select date, ticker, l.default_probability as signal from marts.kmv join marts.latest l using (ticker)",
    "unfiled": "select date, ticker, assets_mm as signal from marts.kmv join intermediate.statements using (ticker) "
    "where date - period_end between 0 and 80 qualify row_number() over (partition by date, ticker order by known_on) = 1",
}


def trade(home, **models):
    home.models.mkdir(exist_ok=True)
    for name, sql in models.items():
        (home.models / f"{name}.sql").write_text(sql)
        if f"[strategies.{name}]" not in home.settings_file.read_text():
            keys = "".join(f"{key} = {value!r}\n" for key, value in KEYS.items())
            set_up(home, f"[strategies.{name}]\nsignal = 'models.{name}'\n{keys}")


def faults(home):
    return dict(query(home, "FROM meta.model_faults").to_numpy())


def trials(home):
    return query(home, "SELECT max(trial_count) FROM marts.backtest_statistics").iloc[0, 0]


def test_a_sound_model_shows_no_skill_and_each_leak_is_stopped_without_stopping_it(home, finished):
    trade(
        home,
        sound=SOUND,
        twice=f"{SOUND} union all {SOUND}",
        unnamed="select date, ticker from marts.kmv",
        **LEAKS,
    )
    trade(home, circular="select date, ticker, weight as signal from marts.backtest_positions", absent="")
    (home.models / "absent.sql").unlink()
    (home.models / "means.sql").write_text("select ticker, avg(asset_vol) as mean from marts.kmv group by 1")
    output, said = credit(home, "run", "--offline", "--details"), faults(home)
    assert [name for name in LEAKS.keys() - {"helped"} if "ahead" not in said[f"models.{name}"]] == []
    assert "reads models.means" in said["models.helped"]
    causes = {
        "twice": "more than one row",
        "unnamed": "lacks signal",
        "circular": "own results",
        "absent": "no file",
    }
    assert [name for name, cause in causes.items() if cause not in said[f"strategies.{name}"]] == []
    assert "models/demeaned.sql was not computed: it looks ahead" in output
    strategies = "SELECT DISTINCT strategy FROM marts.backtest_statistics"
    assert set(query(home, strategies)["strategy"]) == {"sound", *query(finished, strategies)["strategy"]}
    row = query(
        home, "FROM marts.signal_information WHERE (strategy, target, months) = ('sound', 'equity', 1)"
    ).iloc[0]
    assert row["rank_correlation_low"] < 0 < row["rank_correlation_high"]
    assert "shows no skill" in credit(home, "book", "--strategy", "sound")
    graph = build_definitions(home.root).resolve_asset_graph()
    assert dg.AssetKey(["models", "sound"]) in graph.get(dg.AssetKey(["strategies", "sound"])).parent_keys
    assert (
        dg.AssetKey(["strategies", "sound"])
        in graph.get(dg.AssetKey(["marts", "backtest_returns"])).parent_keys
    )


def test_a_planted_signal_is_found_and_a_frame_gives_what_its_model_does(home, market):
    """It is a month-end file that knows next month's return, through as much noise again."""
    ends = query(home, "FROM staging.calendar WHERE is_month_end")["date"].to_numpy("datetime64[D]")
    rows = np.flatnonzero(np.isin(market.days, ends))
    later = np.diff(np.log(market.total_return_level[rows]), axis=0)
    noisy = later + np.random.default_rng(0).normal(0, later.std(), later.shape)
    frame = pd.DataFrame(noisy, market.days[rows[:-1]], market.tickers).rename_axis(
        index="date", columns="ticker"
    )
    frame = frame.stack().rename("signal").reset_index()
    frame.to_csv(file := home.root / "planted.csv", index=False)
    trade(home, planted=f"from '{file}'")
    run_stages(home)
    found = query(
        home, "FROM marts.signal_information WHERE (strategy, target, months) = ('planted', 'equity', 1)"
    )
    assert found["rank_correlation_low"][0] > 0.2 and found["quantile_spread_low"][0] > 0
    stamps = {path: path.stat().st_mtime_ns for path in home.root.rglob("*")}
    tried = open_home(home.root).backtest(frame, **KEYS)
    assert stamps == {path: path.stat().st_mtime_ns for path in home.root.rglob("*")}
    for ours, table, column in (
        (tried.returns, "backtest_returns", "net_return"),
        (tried.positions, "backtest_positions", "weight"),
        (tried.statistics, "backtest_statistics", "alpha"),
        (tried.information, "signal_information", "rank_correlation"),
    ):
        stored = open_home(home.root).table(table).query("strategy == 'planted'")
        assert len(ours) and ours[column].tolist() == pytest.approx(stored[column].tolist(), nan_ok=True)
    assert tried.statistics.query("period == 'all' and basis == 'net'")["sharpe_low"].iloc[0] > 0
    for bad, keys, cause in (
        (frame, {"leg": "cds"}, "leg: no such"),
        (frame.assign(ticker="NO"), {}, "more than one"),
    ):
        with pytest.raises(CreditError, match=cause):
            open_home(home.root).backtest(bad, **keys)


def test_an_edit_computes_only_its_own_strategy_and_every_design_stays_counted(home, finished):
    trade(home, one=SOUND, other=SOUND.replace("63", "21"))
    run_stages(home)
    assert trials(home) == trials(finished) + 2
    trade(home, one=SOUND.replace("63", "42"), other="-- A month.\n" + SOUND.replace("63", "21"))
    run_stages(home)
    assert trials(home) == trials(finished) + 3
    trade(home, one=SOUND.replace("63", "10"))
    with open_runner(home) as runner:
        daily = {stage.name for stage in runner.stages if stage.kind == "daily"}
        assert runner.plan(Request()).keys() & daily == {"models.one", "strategies.one"}
    trade(home, one=LEAKS["demeaned"])
    run_stages(home)
    assert query(home, "FROM marts.backtest_statistics WHERE strategy = 'one'").empty
    home.settings_file.write_text(finished.settings_file.read_text())
    run_stages(home)
    assert trials(home) == trials(finished) + 3
    home.trials.unlink()
    run_stages(home)
    assert_same_tables(home, finished)


@pytest.mark.slow
def test_a_model_that_looks_back_gives_the_same_each_evening_as_in_a_backfill(home, tmp_path):
    trade(home, sound=f"{SOUND} where date between $start and $end")
    grown = copy_home(home, tmp_path / "grown")
    run_stages(home)
    with open_runner(grown) as runner:
        runner.record.invalidate("raw.prices", date(2020, 9, 28))
        runner.record._withdraw_days_after(date(2020, 9, 25))
    for day in (
        date(2020, 9, 28),
        date(2020, 9, 29),
        date(2020, 10, 1),
        date(2020, 10, 2),
        date(2020, 10, 15),
    ):
        credit(grown, "run", "--offline", "--end", str(day))
        assert (
            query(grown, "SELECT max(date) FROM models.sound WHERE signal IS NOT NULL").iloc[0, 0].date()
            == day
        )
    assert_same_tables(grown, home)
    pd.testing.assert_frame_equal(*(query(each, "FROM models.sound ORDER BY ALL") for each in (grown, home)))


def test_the_rank_correlation_is_spearmans_and_its_interval_allows_for_overlap():
    rng = np.random.default_rng(0)
    signal, outcome = rng.integers(0, 9, (2, 30, 40)).astype(float)
    signal[rng.random(signal.shape) < 0.2] = np.nan
    expected = np.mean([spearmanr(*pair, nan_policy="omit")[0] for pair in zip(signal, outcome, strict=True)])
    assert information(signal, outcome, 1)["rank_correlation"] == pytest.approx(expected)
    overlapping = (np.convolve(noise, np.ones(12), "valid") for noise in rng.normal(size=(1000, 160)))
    misses = [abs(mean) > margin for mean, margin in (mean_and_margin(series, 12) for series in overlapping)]
    assert 0.02 < np.mean(misses) < 0.1


def test_the_manual_goes_from_an_idea_to_its_verdict(finished, tmp_path, monkeypatch):
    home = copy_home(finished, tmp_path / "credit-demo")
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[2] / "docs/signals.md").read_text()
    blocks, names = dict(re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)), {}
    os.mkdir(home.models)
    Path(re.search(r"Save this as `(\S+)`", page)[1]).write_text(blocks["sql"])
    set_up(home, blocks["toml"])
    for line in blocks["sh"].splitlines():
        result = CliRunner().invoke(main, shlex.split(line)[1:], catch_exceptions=False)
        assert result.exit_code == 0
    assert "improving has an alpha of" in result.output and "next month's CDS moves" in result.output
    exec(blocks["python"], names)
    assert len(names["tried"].statistics) and len(names["tried"].information)
