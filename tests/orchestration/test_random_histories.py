"""Whatever happens to a home, it ends with the tables of a fresh build, and Dagster shows exactly what is valid."""

import os
import random
from contextlib import suppress
from datetime import date

import pytest
from click.testing import CliRunner

from credit_dagster import trading_days
from credit_dagster.cli import main
from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.errors import CreditError
from credit_dagster.orchestration.marks import partition_keys
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.stages.catalog import all_stages
from credit_dagster.warehouse.publishing import is_published
from tests.orchestration.tiny import (
    LAST,
    SETTINGS,
    assert_equals_a_fresh_build,
    cut_prices,
    launch,
    unsynced_assets,
)
from tests.support import credit, marks, put

DAYS = trading_days.between(date(2020, 2, 3), LAST).tolist()
MORE_SETTINGS = (
    "",
    "[score]\nhealth_weight = 0.2\n",
    "[costs]\ncds_bp = 30\n",
    "[default_risk]\nbankruptcy_share = 0.8\n",
    "[stress.mine]\nequity = -0.2\n",
    '[aliases]\n"SIM03" = "SIM04"\n',
)
EXTRA_FILES = ("a.csv", "b.csv", "more/c.csv")
SEEDS = int(os.environ.get("CREDIT_HISTORIES", "6"))


class History:
    def __init__(self, home, seed, monkeypatch):
        self.home, self.rng, self.monkeypatch = home, random.Random(seed), monkeypatch
        self.full_prices = {path: path.read_text() for path in (home.inbox / "yahoo").iterdir()}

    def _extras(self):
        return [self.home.inbox / name for name in EXTRA_FILES if (self.home.inbox / name).exists()]

    def add_or_replace(self):
        """Few tickers and days, so that files often conflict or are copies."""
        rng = self.rng
        day, ticker, number = rng.choice(DAYS[::23]), rng.choice(["SIM02", "SIM05"]), rng.choice([80, 300])
        header, *prices = self.full_prices[self.home.inbox / f"yahoo/{ticker}.csv"].splitlines()
        text = rng.choice(
            [
                f"date,ticker,cds_spread_bp\n{day},{ticker},{number}\n",
                f"date,ticker,cds_spread_bp\n{DAYS[23]},SIM02,{number}\n",
                f"Ticker,{header}\n"
                + "".join(
                    f"{ticker},{line[:10]},{number + n},{number + n},1000\n"
                    for n, line in enumerate(prices[40:46])
                ),
                f"ticker,date,event\n{ticker},{day},bankruptcy\n",
                f"Date,Rating Type,Agency,Curr Rtg,Security Name\n{day},LT Local Issuer Credit,S&P,B,{ticker} US Equity\n",
                f"ticker,period_end,published,months,BS_ST_BORROW,BS_LT_BORROW,BS_TOT_ASSET\n{ticker},2020-01-31,{day},12,1,{number},9000\n",
                f"ticker,amount,maturity,lgd\n{ticker},{number},3,0.4\n",
                f"ticker,date,field,action,value,reason\n{ticker},{day},PX_LAST,drop,,Wrong\n",
            ]
        )
        name = rng.choice(EXTRA_FILES)
        put(self.home, {name: text})

    def touch(self):
        os.utime(
            self.rng.choice(
                [
                    *self._extras(),
                    self.home.inbox / "bloomberg/cds_5y.csv",
                    self.home.inbox / "yahoo/SIM02.csv",
                ]
            )
        )

    def roll_an_export(self):
        path = self.home.inbox / self.rng.choice(["bloomberg/cds_5y.csv", "yahoo/SIM05.csv"])
        header, *rows = path.read_text().splitlines(keepends=True)
        first = str(self.rng.choice(DAYS[:40]))
        path.write_text(header + "".join(row for row in rows if row >= first))

    def remove(self):
        self.rng.choice([*self._extras(), self.home.inbox / "credit_events.csv"]).unlink(missing_ok=True)

    def cut_or_grow_prices(self):
        for path, text in self.full_prices.items():
            path.write_text(text)
        cut_prices(self.home, self.rng.choice([*DAYS[-25:], LAST, date(2020, 4, 30)]))

    def change_a_setting(self):
        first_day = self.rng.choice(["2020-01-02", "2020-01-02", "2020-01-15"])
        self.home.settings_file.write_text(
            SETTINGS.replace("2020-01-02", first_day) + self.rng.choice(MORE_SETTINGS)
        )

    def run_a_range(self):
        start, end = sorted(self.rng.sample(DAYS, 2))
        options = self.rng.choice([[], ["--end", str(end)], ["--start", str(start), "--end", str(end)]])
        result = CliRunner().invoke(
            main, ["run", "--offline", "--home", str(self.home.root), *options], catch_exceptions=False
        )
        assert result.exit_code == 0 or "no trading day with prices" in result.output, result.output

    def run_a_selection(self):
        """As from the UI. One that lacks a stale input is refused, which is as it should be."""
        stages = all_stages()[: self.rng.randrange(14, len(all_stages()))]
        tables = [table for stage in stages if self.rng.random() < 0.9 for table in stage.outputs]
        with suppress(CreditError):
            launch(
                self.home,
                "backfill",
                tuple(sorted(self.rng.sample(DAYS, 2))),
                ["raw.files", "staging.cds_quotes", *tables],
            )

    def run_an_evening(self):
        launch(self.home, "evening", (LAST, LAST))

    def interrupt_a_run(self):
        """After a batch is stored and before Dagster hears of it."""
        store, left = Runner._store, [self.rng.randrange(15)]

        def store_then_fail(*arguments):
            store(*arguments)
            left[0] -= 1
            if left[0] < 0:
                raise CreditError("interrupted")

        with self.monkeypatch.context() as patch:
            patch.setattr(Runner, "_store", store_then_fail)
            CliRunner().invoke(
                main, ["run", "--offline", "--home", str(self.home.root)], catch_exceptions=False
            )

    def only_load(self):
        launch(self.home, "load_inputs")

    def assert_dagster_shows_what_the_planner_would_compute(self):
        with open_runner(self.home) as runner:
            standing, work = runner.record.standing(), runner.plan(Request())
            must_publish = bool(work) or not is_published(runner.warehouse, self.home)
        daily = [stage for stage in all_stages() if stage.kind == "daily"]
        valid = {
            table: set(partition_keys(standing.valid_days(stage)))
            for stage in daily
            for table in stage.outputs
        }
        assert marks(self.home) == valid
        due = {table for stage in all_stages() if stage.name in work for table in stage.outputs}
        due |= {"credit_duckdb", "alerts_webhook", "report"} if must_publish else set()
        unsynced = unsynced_assets(self.home, standing.span[1])
        waiting = {table for stage in all_stages() if stage.kind == "input" for table in stage.outputs} & due
        if not waiting:
            assert unsynced == due
        # Otherwise any whole table below may change, which the planner knows only once those are rebuilt.
        below = [
            stage for stage in all_stages() if stage.kind != "daily" and waiting.intersection(stage.inputs)
        ]
        assert due | {table for stage in below for table in stage.outputs} <= unsynced


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(SEEDS))
def test_any_history_ends_as_a_fresh_build(tiny, seed, tmp_path, monkeypatch):
    history = History(tiny, seed, monkeypatch)
    changes = [
        *[history.add_or_replace] * 3,
        history.touch,
        history.roll_an_export,
        history.remove,
        history.cut_or_grow_prices,
        history.change_a_setting,
    ]
    runs = [
        history.run_a_range,
        history.run_a_selection,
        history.run_an_evening,
        history.interrupt_a_run,
        history.only_load,
    ]
    for _ in range(4):
        for step in [*history.rng.choices(changes, k=2), history.rng.choice(runs)]:
            print(step.__name__)
            step()
        history.assert_dagster_shows_what_the_planner_would_compute()
    credit(tiny, "run", "--offline")
    assert_equals_a_fresh_build(tiny, tmp_path / "fresh")
