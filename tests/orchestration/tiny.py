"""A simulated home small enough to run through Dagster many times."""

import re
from datetime import date
from pathlib import Path

import dagster as dg
from dagster._core.definitions.data_version import CachingStaleStatusResolver, StaleStatus
from dagster._core.loader import LoadingContextForTest

from credit_dagster.orchestration.defs import build_defs
from credit_dagster.orchestration.instance import open_instance
from credit_dagster.orchestration.requests import range_tags
from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.market import simulate_market
from tests.support import assert_same_tables, credit, marks, new_home, query, restored_from_a_backup

FIRST, LAST = date(2020, 1, 2), date(2020, 5, 14)
SETTINGS = """
simulated = true
[data]
first_day = 2020-01-02
[kmv]
window_days = 20
least_days = 10
[ratings]
least_issuers = 10
[signal]
z_days = 5
history_days = 10
[validation]
bootstrap_draws = 20
"""


def fill(root):
    home = new_home(root, settings=SETTINGS)
    write_inbox(
        simulate_market(4, 12, FIRST, LAST, default_scale=10), home.inbox, daily_share=0.6, cds_share=1
    )
    credit(home, "run", "--offline")


def write_examples(folder):
    """The files that docs/extending.md shows, each named by its first line."""
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text()
    for text, name in re.findall(r"```\w+\n((?:--|#) (\S+)\n.*?)```", page, re.DOTALL):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def cut_prices(home, last, pattern="*.csv"):
    for path in (home.inbox / "yahoo").glob(pattern):
        header, *lines = path.read_text().splitlines(keepends=True)
        path.write_text(header + "".join(line for line in lines if line[:10] <= str(last)))


def launch(home, job, days=None, assets=None, tags=None):
    """A run as the UI or the daemon would start it."""
    with open_instance(home) as instance:
        return (
            build_defs(home)
            .resolve_job_def(job)
            .execute_in_process(
                {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
                instance,
                tags=(range_tags(days) if days else {}) | (tags or {}),
                asset_selection=assets and [dg.AssetKey(name.split(".")) for name in assets],
            )
        )


def assert_equals_a_fresh_build(home, root):
    fresh = restored_from_a_backup(home, root)
    credit(fresh, "run", "--offline")
    assert_same_tables(home, fresh, least_rows=1000)
    days = set(query(fresh, "SELECT date::VARCHAR AS day FROM staging.macro")["day"])
    assert all(marked == days for marked in marks(home).values())


def _statuses(home, partition):
    with open_instance(home) as instance:
        graph = build_defs(home).resolve_asset_graph()
        resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
        return {
            ".".join(node.key.path): resolver.get_status(
                node.key, str(partition) if node.is_partitioned else None
            )
            for node in graph.asset_nodes
            if node.is_materializable
        }


def stale_assets(home, partition):
    return {name for name, status in _statuses(home, partition).items() if status == StaleStatus.STALE}


def unsynced_assets(home, partition=LAST):
    """Those that Dagster calls stale or missing."""
    return {name for name, status in _statuses(home, partition).items() if status != StaleStatus.FRESH}
