"""Every asset, and what it is made from. An edge is a read."""

from collections.abc import Sequence
from datetime import timedelta
from graphlib import TopologicalSorter
from typing import Any

import dagster as dg

from credit_dagster.engine.stage import Stage
from credit_dagster.home import Home
from credit_dagster.ingest import closes
from credit_dagster.ingest.changes import VALUE_TABLES
from credit_dagster.ingest.feeds import FEEDS
from credit_dagster.ingest.files import RAW_TABLES, ingest
from credit_dagster.orchestration.ownership import OUTPUTS, PUBLISHED, REPORT, WEBHOOK
from credit_dagster.orchestration.tables import code_link, key_of, table_spec
from credit_dagster.orchestration.webhook import post_new_alerts
from credit_dagster.report.site import build_report
from credit_dagster.sources.extracts.understanding import understand
from credit_dagster.sources.inbox import list_files
from credit_dagster.warehouse.contracts import SQL_ROOT, contracts
from credit_dagster.warehouse.publishing import publish

INBOX, BLOOMBERG, CLOSES = "inbox", "inbox.bloomberg", "inbox.closes"
FEED_TABLES = tuple(feed.table for feed in FEEDS)
_FROM_BLOOMBERG = (
    *("raw.cds_quotes", "raw.cds_sides", "raw.cds_tenors", "raw.rating_actions", "raw.implied_ratings"),
    *("raw.prices", "raw.market_caps", "raw.statements", "raw.macro", "raw.exchange_rates"),
    *("raw.drsk", "raw.migration", "raw.bonds", "raw.bond_calls", "raw.bond_quotes"),
)
SOURCES = (
    dg.AssetSpec(
        key_of(INBOX),
        description="The analyst's own files, such as the issuer list and the loans, and data in the plain layouts.",
        group_name="sources",
        kinds={"csv"},
        metadata=code_link(list_files),
    ),
    dg.AssetSpec(
        key_of(BLOOMBERG),
        description="The extracts that the analyst saves from Bloomberg, or from another vendor, into the inbox.",
        group_name="sources",
        kinds={"excel"},
        metadata=code_link(understand),
    ),
    dg.AssetSpec(
        key_of(CLOSES),
        description="The files that `credit close` wrote, which nothing changes.",
        group_name="sources",
        kinds={"parquet"},
        metadata=code_link(closes.write_close),
    ),
)


def parents(stages: Sequence[Stage]) -> dict[str, list[str]]:
    """For each asset that a run makes, those that it reads.

    A download looks at what is stored only to choose what to ask for, and so has none.
    """
    uploaded = tuple(table for table in RAW_TABLES if table not in closes.RAW_TABLES)
    fills = {INBOX: uploaded, BLOOMBERG: _FROM_BLOOMBERG, CLOSES: closes.RAW_TABLES}
    fills |= {feed.table: feed.fills for feed in FEEDS}
    found: dict[str, list[str]] = {table: [] for table in FEED_TABLES}
    for table in RAW_TABLES:
        found[table] = [source for source in fills if table in fills[source] or table not in VALUE_TABLES]
    found |= {table: sorted(set(stage.inputs)) for stage in stages for table in stage.outputs}
    for stage in stages:
        found |= {table: [*found[table], stage.name] for table in stage.fills}
    found = {name: found[name] for name in TopologicalSorter(found).static_order() if name in found}
    # The published copy holds every table. It hangs on those that no stage reads, and through them on all.
    read = {table for stage in stages if not stage.is_users for table in stage.inputs}
    last_tables = [table for table in found if table not in read and table not in FEED_TABLES]
    return found | {PUBLISHED: last_tables, WEBHOOK: [PUBLISHED], REPORT: [PUBLISHED]}


def _output_specs() -> list[dg.AssetSpec]:
    described: dict[str, tuple[str, Any, str]] = {
        PUBLISHED: (
            "The published copy, swapped in whole once every table is up to date.",
            publish,
            "duckdb",
        ),
        WEBHOOK: ("Posts new alerts to $CREDIT_WEBHOOK_URL, if that is set.", post_new_alerts, "python"),
        REPORT: ("The morning report: static HTML made from the published copy.", build_report, "plotly"),
    }
    # A long weekend passes without a run.
    daily = dg.FreshnessPolicy.time_window(timedelta(days=5), warn_window=timedelta(days=4, hours=4))
    return [
        dg.AssetSpec(
            name,
            description=description,
            group_name="publish",
            kinds={kind},
            metadata=code_link(code),
            freshness_policy=daily if name == PUBLISHED else None,
        )
        for name, (description, code, kind) in described.items()
    ]


def _stage_spec(stage: Stage, table: str, home: Home) -> dg.AssetSpec:
    contract = stage.contract_of(table)
    sql_file = home.root / contract.file if stage.is_users else SQL_ROOT / f"{table.replace('.', '/')}.sql"
    group = stage.group or table.split(".")[0]
    return table_spec(contract, group, sql_file if stage.sql else stage.compute, stage.sql)


def column_lineages(stages: Sequence[Stage], home: Home) -> dict[str, dg.TableColumnLineage]:
    """For the SQL models. Finding them takes seconds, and every run loads the definitions, so the home keeps them."""
    from joblib import Memory

    from credit_dagster.warehouse.column_lineage import column_sources

    kept_sources, lineages = Memory(home.state / "column_lineage", verbose=0).cache(column_sources), {}
    for stage in filter(lambda stage: stage.sql, stages):
        read = (*stage.inputs, stage.name)  # It may read its own earlier days.
        columns = {table: contracts()[table].column_names for table in read if table in contracts()}
        deps = {
            name: [
                dg.TableColumnDep(key_of(table), column) for table, column in sources if table != stage.name
            ]
            for name, sources in kept_sources(stage.sql, columns).items()
        }
        lineages[stage.name] = dg.TableColumnLineage(deps)
    return lineages


def asset_specs(stages: Sequence[Stage], home: Home) -> dict[str, dg.AssetSpec]:
    """By name, each after those that it reads."""
    specs = {feed.table: table_spec(contracts()[feed.table], "sources", feed.download) for feed in FEEDS}
    specs |= {table: table_spec(contracts()[table], "raw", ingest) for table in RAW_TABLES}
    specs |= {table: _stage_spec(stage, table, home) for stage in stages for table in stage.outputs}
    specs |= dict(zip(OUTPUTS, _output_specs(), strict=True))
    return {
        name: specs[name].replace_attributes(deps=list(map(key_of, read)))
        for name, read in parents(stages).items()
    }
