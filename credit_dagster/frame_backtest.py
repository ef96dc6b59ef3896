"""A frame of signals, through the backtest of a home's published tables."""

from dataclasses import dataclass
from typing import Any

import duckdb
import pandas as pd
from pydantic import ValidationError
from threadpoolctl import threadpool_limits

from credit_dagster.engine.stage import Batch
from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.settings import Settings
from credit_dagster.stages.daily.backtest import RANKS, run_strategies
from credit_dagster.stages.summaries.performance import market_months, statistics_rows
from credit_dagster.stages.summaries.signal_information import information_rows
from credit_dagster.stages.users import stages_of
from credit_dagster.stages.users.strategies import check_signals
from credit_dagster.stages.users.trials import count_of_trials
from credit_dagster.trading.engine import benchmark_of
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import Query, Rows, Warehouse, sql_fault

_NAME, _SIGNALS = "frame", "signals"


@dataclass(frozen=True)
class Backtest:
    """Rows as in the marts `backtest_returns`, `_positions`, `_trades`, `_statistics` and `signal_information`."""

    returns: pd.DataFrame
    positions: pd.DataFrame
    trades: pd.DataFrame
    statistics: pd.DataFrame
    information: pd.DataFrame


def _with_the_strategy(settings: Settings, keys: dict[str, Any]) -> Settings:
    try:
        given = settings.model_dump(exclude_unset=True)
        given["strategies"] = given.get("strategies", {}) | {_NAME: keys | {"signal": f"models.{_SIGNALS}"}}
        return Settings(**given)
    except ValidationError as error:
        first = error.errors()[0]
        cause = "no such setting of a strategy" if first["type"] == "extra_forbidden" else first["msg"]
        raise CreditError(": ".join([*map(str, first["loc"][2:3]), cause])) from None


def _frame(table: str, rows: Rows) -> pd.DataFrame:
    assert not isinstance(rows, Query)
    frame = rows if isinstance(rows, pd.DataFrame) else rows.to_pandas(date_as_object=False)
    frame = frame.reindex(columns=contracts()[table].column_names)
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), "str"))
    return frame.sort_values(list(contracts()[table].key), ignore_index=True)


def backtest_of(warehouse: Warehouse, home: Home, frame: pd.DataFrame, keys: dict[str, Any]) -> Backtest:
    of_the_home = home.settings()
    settings = _with_the_strategy(of_the_home, keys)
    spec = settings.strategies[_NAME]
    tried = count_of_trials(stages_of(home), of_the_home, home.trials) + 1
    frame = frame.reset_index() if any(frame.index.names) else frame
    with warehouse.using(**{_SIGNALS: frame}), threadpool_limits(1, "blas"):
        try:
            check_signals(warehouse, _SIGNALS, "the frame")
            first, last = warehouse.row(
                f"SELECT min(date), max(date) FROM staging.macro "
                "WHERE date >= (SELECT date_trunc('month', min(date::DATE)) "
                f"FROM {_SIGNALS} WHERE signal::DOUBLE IS NOT NULL)"
            )
            if first is None:
                raise CreditError("the frame has no signal on any day that the home has computed.")
            batch = Batch(warehouse, settings, _NAME, first, last)
            tables = run_strategies(batch, {_NAME: spec.model_copy(update={"signal": _SIGNALS})})
        except duckdb.Error as error:
            raise CreditError(f"the frame cannot be read: {sql_fault(error)}") from None
        found = {name: _frame(name, rows) for name, rows in tables.items()}
        with warehouse.using(ranks=found[RANKS]):
            information = pd.DataFrame(
                information_rows(batch, "(SELECT * REPLACE (date::DATE AS date) FROM ranks)")
                if len(found[RANKS])
                else []
            )
    returns = found["marts.backtest_returns"]
    benchmark = warehouse.frame("FROM marts.backtest_returns WHERE strategy = $name", name=benchmark_of(spec))
    rows = (
        statistics_rows(pd.concat([returns, benchmark]), market_months(batch), settings, tried)
        if len(returns)
        else ()
    )
    return Backtest(
        returns,
        found["marts.backtest_positions"],
        found["marts.backtest_trades"],
        _frame("marts.backtest_statistics", pd.DataFrame(row for row in rows if row["strategy"] == _NAME)),
        _frame("marts.signal_information", information),
    )
