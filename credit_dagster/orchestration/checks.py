"""The asset checks. Each describes its table as it stands, and so can be run alone."""

from typing import Any

import dagster as dg

from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.orchestration import webhook
from credit_dagster.orchestration.ownership import PUBLISHED, WEBHOOK
from credit_dagster.orchestration.tables import key_of, markdown_table
from credit_dagster.trading_days import Days
from credit_dagster.warehouse.attention import worst_rows
from credit_dagster.warehouse.contracts import Contract
from credit_dagster.warehouse.database import ContractBroken, Warehouse
from credit_dagster.warehouse.published import published_through

CONTRACT, ATTENTION, FRESH, DELIVERED = "contract", "attention", "fresh", "delivered"


def specs_for(asset: str, contract: Contract | None) -> list[dg.AssetCheckSpec]:
    described = {}
    if contract:
        tests = ["an error in its SQL"] if contract.file else []
        listed = "; ".join([*tests, *contract.violations()]) or "a wrong column"
        described[CONTRACT] = f"Fails, and keeps new rows from being stored, on: {listed}."
    if contract and contract.warn:
        described[ATTENTION] = f"Warns while the table holds any of: {'; '.join(dict(contract.warn))}."
    if asset == PUBLISHED:
        described[FRESH] = "Warns if it ends before the last finished day."
    if asset == WEBHOOK and webhook.is_set():
        described[DELIVERED] = "Warns while an alert waits to be posted."
    return [
        dg.AssetCheckSpec(name, asset=key_of(asset), description=text) for name, text in described.items()
    ]


def evaluation(
    asset: str, check: str, fault: str | None, metadata: dict[str, Any]
) -> dg.AssetCheckEvaluation:
    severity = dg.AssetCheckSeverity.ERROR if check == CONTRACT else dg.AssetCheckSeverity.WARN
    return dg.AssetCheckEvaluation(
        asset_key=key_of(asset),
        check_name=check,
        passed=not fault,
        metadata=metadata,
        severity=severity,
        description=fault or None,
    )


def passed_contract(warehouse: Warehouse, table: str, days: Days | None) -> dg.AssetCheckEvaluation:
    """For rows that were tested as they were stored."""
    return evaluation(table, CONTRACT, None, warehouse.count(table, warehouse.contracts[table].tallies, days))


def _contract(runner: Runner, table: str) -> dg.AssetCheckEvaluation:
    if fault := runner.record.fault_of(table):
        return evaluation(table, CONTRACT, fault, {})
    try:
        runner.warehouse.test(table)
    except ContractBroken as error:
        return evaluation(table, CONTRACT, str(error), error.counts)
    return passed_contract(runner.warehouse, table, None)


def attention(warehouse: Warehouse, table: str) -> dg.AssetCheckEvaluation:
    contract = warehouse.contracts[table]
    counts = warehouse.count(table, {name: contract.tallies[name] for name, _ in contract.warn})
    if not (found := {name: count for name, count in counts.items() if count}):
        return evaluation(table, ATTENTION, None, counts)
    fault = "; ".join(f"{name}: {count:,}" for name, count in found.items())
    rows = markdown_table(worst_rows(warehouse, table, list(found)))
    return evaluation(table, ATTENTION, f"It holds {fault}.", {"worst rows": rows, **counts})


def _fresh(runner: Runner, home: Home) -> dg.AssetCheckEvaluation:
    through, due = published_through(home.published), runner.record.last_finished
    fault = None if through and through >= due else f"The published results do not reach {due}."
    return evaluation(PUBLISHED, FRESH, fault, {"through": str(through), "last finished day": str(due)})


def _delivered(runner: Runner, home: Home) -> dg.AssetCheckEvaluation:
    waiting = webhook.Outbox(home, runner.warehouse, runner.record.standing().horizon).waiting
    fault = f"The webhook has not taken {len(waiting):,} alerts." if waiting else None
    return evaluation(WEBHOOK, DELIVERED, fault, {"waiting": markdown_table(waiting[:10])})


def evaluate(runner: Runner, home: Home, asset: str, check: str) -> dg.AssetCheckEvaluation:
    if check == FRESH:
        return _fresh(runner, home)
    if check == DELIVERED:
        return _delivered(runner, home)
    if not runner.warehouse.has_table(asset):
        return evaluation(asset, check, runner.record.fault_of(asset) or "It has not been computed.", {})
    return _contract(runner, asset) if check == CONTRACT else attention(runner.warehouse, asset)
