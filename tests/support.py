"""Helpers shared by the tests. All data made here is simulated."""

import io
import json
import os
import shutil
import socket
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.engine.plan import Request
from credit_dagster.home import Home
from credit_dagster.ingest.files import ingest
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.orchestration.tables import key_of
from credit_dagster.settings import Settings
from credit_dagster.sources.inbox import Reader
from credit_dagster.sources.issuer_list import ListedIssuer
from credit_dagster.sources.simulated.market import simulate_market
from credit_dagster.trading_days import ALWAYS
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.published import open_published
from credit_dagster.warehouse.publishing import publish

REAL_DATA = Path(os.environ["CREDIT_REAL_DATA"]) if os.environ.get("CREDIT_REAL_DATA") else None
needs_real_data = pytest.mark.skipif(REAL_DATA is None, reason="CREDIT_REAL_DATA is not set")

REAL_SETTINGS = "[validation]\nfirst_day = 2012-01-01\n"
# Windows short enough that every model is fitted, and every strategy trades, within two years.
SMALL_SETTINGS = """
simulated = true
[data]
first_day = 2019-01-02
[kmv]
window_days = 60
least_days = 30
[ratings]
least_issuers = 15
[signal]
z_days = 20
history_days = 60
[risk]
kelly_least_trades = 20
[warnings]
least_downgrades = 8
[validation]
bootstrap_draws = 50
[backtest]
out_of_sample_from = 2020-06-01
"""


def small_market():
    return simulate_market(seed=18, issuers=32, start=date(2019, 1, 1), end=date(2020, 10, 15))


def new_home(root, inbox=None, settings=SMALL_SETTINGS):
    home = Home.at(root)
    home.root.mkdir(parents=True, exist_ok=True)
    home.settings_file.write_text(settings)
    if inbox:
        shutil.copytree(inbox, home.inbox)
    return home


def restored_from_a_backup(home, root):
    """A new home with only what the manual says to back up. Its files get new modification times."""
    fresh = new_home(root, settings=home.settings_file.read_text())
    for folder in (home.root / name for name in ("inbox", "history", "closes")):
        if folder.exists():
            shutil.copytree(folder, fresh.root / folder.name, copy_function=shutil.copyfile)
    return fresh


def copy_home(home, root):
    shutil.copytree(home.root, root)
    return Home.at(root)


def put(home, files):
    for name, text in files.items():
        (home.inbox / name).parent.mkdir(parents=True, exist_ok=True)
        (home.inbox / name).write_text(text)


def run_stages(home, *tables, start=ALWAYS, end=ALWAYS):
    """Put a request to the planner without Dagster's bookkeeping: for every stage, or those that `tables` need."""
    with open_runner(home) as runner:
        ingest(runner, home)
        runner.run(Request(through=end, again_from=start, only=runner.needed_for(tables) if tables else None))
        publish(runner.warehouse, home)


def credit(home, *words, exit_code=0):
    """The output of a command, which must succeed unless another exit code is given."""
    result = CliRunner().invoke(main, [*words, "--home", str(home.root)], catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result.output


def marks(home):
    """For each daily table, the partitions that Dagster holds to be materialised."""
    with open_instance(home) as instance:
        daily = [name for name, contract in contracts().items() if contract.daily]
        return {table: instance.get_materialized_partitions(key_of(table)) for table in daily}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def query(home, sql):
    with open_published(home.published) as warehouse:
        return warehouse.frame(sql)


def assert_same_tables(one, other, through=None, least_rows=10_000):
    """Every computed table agrees to 1e-9; with `through`, every daily or monthly row up to that day."""
    compared = 0
    with open_published(one.published) as ours, open_published(other.published) as theirs:
        for name, sql in comparisons(through):
            left, right = ours.frame(sql), theirs.frame(sql)
            pd.testing.assert_frame_equal(left, right, rtol=1e-9, atol=1e-9, obj=name)
            compared += len(left)
    assert compared > least_rows


def comparisons(through):
    for name, contract in contracts().items():
        if name.startswith(("raw.", "feeds.")) or (through and "date" not in contract.column_names):
            continue
        columns = [f'"{column}"' for column in contract.column_names if column not in contract.labels]
        where = f"WHERE date <= '{through}'" if through else ""
        if through and "published" in contract.column_names:
            where = f"WHERE published < '{through}'"
        # These two are dated by the last day computed, until their month is complete.
        if through and name in ("intermediate.backtest_gains", "intermediate.backtest_targets"):
            where = f"WHERE date < '{through:%Y-%m}-01'"
        yield (
            name,
            f"SELECT {', '.join(columns)} FROM {name} {where} ORDER BY {', '.join(contract.key) or 'ALL'}",
        )


def assert_books_add_up(home):
    """Each day's change in value is marks plus carry less costs, and attribution sums to the total."""
    days = query(home, "FROM marts.backtest_returns ORDER BY strategy, date")
    costs = days.filter(like="_cost")
    parts = days[["equity_mark", "cds_mark", "carry", "hedge_gain"]].sum(axis=1) - costs.sum(axis=1)
    change = days.groupby("strategy")["book_value"].diff().fillna(days["book_value"])
    assert (change - parts).abs().max() < 1e-12
    assert (days["net_return"] - parts).abs().max() < 1e-15
    traded = query(home, "SELECT sum(cost) FROM marts.backtest_trades").iloc[0, 0]
    assert traded == pytest.approx(costs.drop(columns=["short_cost", "margin_cost"]).sum().sum())
    totals = query(
        home,
        "SELECT strategy, sum(contribution) AS total FROM marts.backtest_attribution GROUP BY strategy, dimension",
    )
    assert len(totals) == 3 * days["strategy"].nunique()
    assert (
        totals["total"] - totals["strategy"].map(days.groupby("strategy")["net_return"].sum())
    ).abs().max() < 1e-10


def rewrite_inbox(source, target, change):
    """Copy an inbox of plain layouts. `change(frame, known_on)` returns each dated file's new rows."""
    for path in source.rglob("*.csv"):
        frame = pd.read_csv(path, dtype=str, keep_default_na=False)
        if "published" in frame:
            assumed = pd.to_datetime(frame["period_end"]) + pd.Timedelta(days=90)
            frame = change(frame, pd.to_datetime(frame["published"]).fillna(assumed) + pd.Timedelta(days=1))
        elif column := next((c for c in ("Date", "date", "DATE", "observation_date") if c in frame), None):
            days = pd.to_datetime(frame[column])
            frame = change(
                frame, days + pd.offsets.MonthEnd() + pd.Timedelta(days=15) if "CPIAUCSL" in frame else days
            )
        if len(frame):
            (target / path.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            frame.to_csv(target / path.relative_to(source), index=False)


def cut_at(day):
    return lambda frame, known_on: frame[known_on <= pd.Timestamp(day)]


def read(content, name="file.csv", issuers=(), **hint):
    """What the loader makes of a file."""
    settings = Settings(aliases=hint.pop("aliases", {}), files={name: hint})
    names = issuers if isinstance(issuers, dict) else dict.fromkeys(issuers)
    reader = Reader(
        settings,
        [
            each if isinstance(each, ListedIssuer) else ListedIssuer(each, name)
            for each, name in names.items()
        ],
    )
    return reader.read(name, content.encode() if isinstance(content, str) else content)


def values(reading, table):
    """A reading's values by ticker, field and ISO date."""
    rows = reading.tables[table].to_pylist()
    return {(row["ticker"], row["field"], str(row["date"])): row["value"] for row in rows}


def messages(reading):
    return "\n".join(problem.describe("file") for problem in reading.problems)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def live_home(root, config):
    return new_home(
        root,
        settings="[feeds]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in config.model_dump().items()),
    )
