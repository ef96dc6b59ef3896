"""Reading a home's published tables from Python."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.securities import canonical, identify
from credit_dagster.sources.inbox import aliases_of
from credit_dagster.warehouse.contracts import USERS_SCHEMA, Column, Contract, contracts
from credit_dagster.warehouse.database import Warehouse, read_working
from credit_dagster.warehouse.published import open_published

if TYPE_CHECKING:
    from credit_dagster.frame_backtest import Backtest


@dataclass(frozen=True)
class Results:
    """A home's tables. Each call reads the latest published copy, and none blocks a run."""

    home: Home

    def _open(self) -> AbstractContextManager[Warehouse]:
        return open_published(self.home.published)

    def tables(self) -> dict[str, str]:
        """Each table's name and description."""
        return {name: contract.description for name, contract in contracts().items()}

    def table(
        self,
        name: str,
        tickers: Sequence[str] = (),
        start: date | str | None = None,
        end: date | str | None = None,
    ) -> pd.DataFrame:
        """A table in key order. A name with no schema is looked for in `marts`.

        Tickers may be written as in the files, such as `HAL US Equity` or an alias.
        """
        contract = self._contract(name if "." in name else f"marts.{name}")
        if contract is None:
            marts = ", ".join(
                table.removeprefix("marts.") for table in contracts() if table.startswith("marts.")
            )
            raise CreditError(f"there is no table {name!r}. The marts are {marts}.")
        names = self.tickers([tickers] if isinstance(tickers, str) else tickers) if len(tickers) else []
        filters = {
            "tickers": ("ticker", "list_contains($tickers, ticker)", names),
            "first": ("date", "date >= $first::DATE", start),
            "last": ("date", "date <= $last::DATE", end),
        }
        given = {key: parts for key, parts in filters.items() if parts[2]}
        if missing := [column for column, _, _ in given.values() if column not in contract.column_names]:
            raise CreditError(f"{contract.name} has no {missing[0]} to filter by.")
        where = " AND ".join(["true", *(condition for _, condition, _ in given.values())])
        order = ", ".join(f'"{column}"' for column in contract.key) or "ALL"
        return self.sql(
            f"FROM {contract.name} WHERE {where} ORDER BY {order}",
            **{key: parts[2] for key, parts in given.items()},
        )

    def what_if(self, ticker: str, /, **changes: str) -> pd.DataFrame:
        """An issuer's results now and after changes such as `equity="-30%"` or `debt="+500"`. Nothing is stored."""
        from credit_dagster.what_if import what_if

        (ticker,) = self.tickers([ticker])
        with self._open() as warehouse:
            return what_if(warehouse, self.home.settings(), ticker, changes)

    def backtest(self, frame: pd.DataFrame, /, **settings: Any) -> "Backtest":
        """Trade a frame with the columns date, ticker and signal, under the settings of a strategy. Nothing is stored.

        The frame's timing is yours to vouch for: a row must use only what was known at the close of its date, and
        nothing here can check that. The deflated Sharpe ratio counts this as one more trial, and not your other calls.
        """
        from credit_dagster.frame_backtest import backtest_of

        with self._open() as warehouse:
            return backtest_of(warehouse, self.home, frame, settings)

    def tickers(self, names: Sequence[str]) -> list[str]:
        """Names of issuers or securities, as the tables spell them."""
        aliases, ids = (
            aliases_of(self.home.settings()),
            self.sql("FROM staging.issuers WHERE NOT listed")["ticker"],
        )
        unlisted = {canonical(ticker): ticker for ticker in ids}
        return [
            unlisted.get(canonical(aliases.get(canonical(name), name))) or identify(name, aliases).ticker
            for name in names
        ]

    def _contract(self, name: str) -> Contract | None:
        """A user's model is described by its stored columns."""
        if not name.startswith(f"{USERS_SCHEMA}."):
            return contracts().get(name)
        listed = "SELECT column_name FROM duckdb_columns() WHERE schema_name || '.' || table_name = $name"
        columns = tuple(Column(column, "") for column in self.sql(listed, name=name)["column_name"])
        return Contract(name, "", (), columns) if columns else None

    def sql(self, query: str, **parameters: Any) -> pd.DataFrame:
        """Any DuckDB query, with values as `$name` parameters."""
        with self._open() as warehouse:
            return warehouse.frame(query, **parameters)


class CurrentResults(Results):
    """The tables as computed so far, by a run that may not have published them yet."""

    def _open(self) -> AbstractContextManager[Warehouse]:
        return read_working(self.home.working)


def open_home(path: str | Path | None = None) -> Results:
    """The results in a home; with no path, in the one that `credit` uses by default."""
    return Results(Home.at(path))
