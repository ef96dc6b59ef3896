"""A strategy that trades a user's model is a stage of its own, which adds its rows to the backtest's tables."""

from collections.abc import Sequence
from dataclasses import replace

from credit_dagster.engine.stage import Batch, Stage, Tables, upstream
from credit_dagster.errors import CreditError
from credit_dagster.settings import Settings, Strategy
from credit_dagster.stages.daily import backtest, trading_market
from credit_dagster.warehouse.contracts import STRATEGIES_SCHEMA, Column, Contract
from credit_dagster.warehouse.database import Query, Warehouse

_COLUMNS = (
    Column("date", "The trading day.", ""),
    Column("signal_count", "The model's rows with a signal.", ""),
    Column("unknown_count", "Of those, the rows whose ticker is on no list.", ""),
)
_TICKERS = "SELECT ticker FROM staging.issuers"


def with_strategies(stages: Sequence[Stage], settings: Settings) -> list[Stage]:
    """Whatever reads the backtest's tables follows these strategies too."""
    specs = settings.strategies_on_models
    own = [_strategy(name, spec, upstream(stages, [spec.signal])) for name, spec in specs.items()]
    names = tuple(stage.name for stage in own)
    readers = [
        replace(stage, inputs=(*stage.inputs, *names)) if set(stage.inputs) & set(backtest.TABLES) else stage
        for stage in stages
    ]
    return [*readers, *own]


def check_signals(warehouse: Warehouse, table: str, what: str, where: str = "true") -> None:
    """Raise unless a table gives one number for an issuer on a day."""
    columns = {name.lower() for name, *_ in warehouse.execute(f"DESCRIBE {table}").fetchall()}
    if missing := [name for name in ("date", "ticker", "signal") if name not in columns]:
        raise CreditError(
            f"{what} needs the columns date, ticker and signal, and lacks {' and '.join(missing)}."
        )
    rows = f"FROM {table} WHERE {where}"
    if twice := warehouse.execute(
        f"SELECT ticker, date::DATE {rows} GROUP BY ALL HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
    ).fetchone():
        raise CreditError(f"{what} has more than one row for {twice[0]} on {twice[1]}.")
    if warehouse.scalar(f"SELECT NOT bool_or(ticker::VARCHAR IN ({_TICKERS})) {rows}"):
        raise CreditError(f"no ticker of {what} is on the issuer list.")


def _strategy(name: str, spec: Strategy, sources: Sequence[Stage]) -> Stage:
    table, tables = f"{STRATEGIES_SCHEMA}.{name}", {output for stage in sources for output in stage.outputs}
    fault = None
    if not sources:
        fault = f"there is no file {spec.signal.replace('.', '/')}.sql."
    elif tables & set(backtest.TABLES):
        fault = f"{spec.signal} reads the backtest's own results, and so cannot be traded."

    def compute(batch: Batch) -> Tables:
        if fault:
            raise CreditError(fault)
        in_range = f"date BETWEEN '{batch.start}' AND '{batch.end}'"
        check_signals(batch.warehouse, spec.signal, spec.signal, in_range)
        counts = f"""
            SELECT date::DATE AS date, count(*) AS signal_count,
                count(*) FILTER (ticker::VARCHAR NOT IN ({_TICKERS})) AS unknown_count
            FROM {spec.signal} WHERE {in_range} AND signal IS NOT NULL GROUP BY 1
        """
        return {table: Query(counts), **backtest.run_strategies(batch, {name: spec}, tables)}

    description = (
        f"One row per day on which the strategy {name} has signals. Its results are in the backtest's tables."
    )
    warnings = (("days with a signal for a ticker that is on no list", "unknown_count > 0"),)
    return Stage(
        (table,),
        () if fault else (spec.signal, *trading_market.TABLES),
        compute,
        (table, *backtest.RULES),
        whole_months=True,
        monthly_outputs=backtest.MONTHLY_TABLES,
        contract=Contract(
            table, description, ("date",), _COLUMNS, True, warn=warnings, file=f"The strategy {name}"
        ),
        fills=backtest.TABLES,
        facts=tuple(stage.version for stage in backtest.STAGES),
    )
