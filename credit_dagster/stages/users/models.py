"""A user's own SQL models, from HOME/models, as stages that write the schema `models`.

A model that cannot be read still becomes a stage. Computing it reports the fault.
"""

import re
import tomllib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NoReturn

import duckdb
import jinja2
from pydantic import ValidationError

from credit_dagster.engine.stage import Batch, Stage, Tables, upstream
from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.settings import Settings
from credit_dagster.settings.base import Section
from credit_dagster.stages.catalog import all_stages
from credit_dagster.stages.users.look_ahead import refuse_later_rows, rows_as_known
from credit_dagster.warehouse.contracts import USERS_SCHEMA, Column, Contract, contracts
from credit_dagster.warehouse.database import Query, sql_fault
from credit_dagster.warehouse.sql_models import compile_model, tables_read

_UNREADABLE = "-- This model cannot be read:"


class _Column(Section):
    doc: str = ""
    test: str = ""
    required: bool | None = None


class _Declared(Section):
    """The optional TOML file beside a model."""

    description: str = ""
    key: tuple[str, ...] = ()
    columns: Mapping[str, _Column] = {}
    warn: Mapping[str, str] = {}


def users_models(home: Home, traded: Collection[str]) -> list[Stage]:
    """Each after those that it reads. Those that are traded, and those that they read, are computed by day."""
    paths = {_table_of(path): path for path in sorted(home.models.glob("[!.]*.sql"))}
    known = {*contracts(), *paths}

    def read(table: str, is_traded: bool = False) -> Stage:
        try:
            return _model(paths[table], known, is_traded)
        except CreditError as error:
            return _broken(paths[table], str(error))

    models = {table: read(table) for table in paths}
    ordered = [models[table] for table in _running_order(models, paths)]
    timeless = {"staging.issuers"}
    for model in ordered:
        if model.kind != "daily" and timeless.issuperset(model.inputs) and model.name not in traded:
            timeless.add(model.name)
    by_day = {model.name for model in upstream(ordered, traded)} - timeless
    stages = list(all_stages())
    for model in ordered:
        model = (
            read(model.name, is_traded=True)
            if model.name in by_day and not model.sql.startswith(_UNREADABLE)
            else model
        )
        stages.append(_unless_it_reads_a_summary(model, stages, timeless, paths[model.name]))
    return stages[len(all_stages()) :]


def _table_of(path: Path) -> str:
    name = re.sub(r"[^a-z0-9_]", "_", path.stem.lower())
    return f"{USERS_SCHEMA}.{'_' * name[0].isdigit()}{name}" + "_misnamed" * (name != path.stem.lower())


def _model(path: Path, known: Collection[str], is_traded: bool) -> Stage:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", path.stem):
        raise CreditError("name the file with letters, digits and _ only, since it names a table.")
    table = _table_of(path)
    try:
        model = compile_model(path, table, known)
        for name in model.settings:
            Settings().value(name)
        statements = duckdb.extract_statements(model.sql)
    except jinja2.TemplateSyntaxError as error:
        raise CreditError(f"a {{{{ }}}} or {{% %}} is faulty: {error.message}.") from None
    except UnicodeDecodeError:
        raise CreditError("save the file as UTF-8.") from None
    except duckdb.Error as error:
        raise CreditError(sql_fault(error)) from None
    except Exception as error:  # A template can raise anything.
        raise CreditError(f"{error}.") from None
    if [statement.type for statement in statements] != [duckdb.StatementType.SELECT]:
        raise CreditError("it must hold one SELECT, and nothing else.")
    inputs = [name for name in tables_read(model.sql) if name in known and name != table]
    is_daily = is_traded or "start" in statements[0].named_parameters
    if is_daily:
        refuse_later_rows(model.sql)
    if is_traded and (raw := [name for name in inputs if name.startswith(("raw.", "feeds."))]):
        raise CreditError(
            f"it is traded, and {raw[0]} is not dated by when it was known. Read a later table."
        )
    select = replace(model, sql=f"FROM (\n{_without_semicolon(model.sql)}\n)")

    def between(batch: Batch, start: date, end: date) -> Query:
        query = select.query(batch.settings, start, end)
        used = duckdb.extract_statements(query.sql)[0].named_parameters
        return Query(query.sql, {key: value for key, value in query.parameters.items() if key in used})

    def compute(batch: Batch) -> Tables:
        if is_daily:
            return {table: rows_as_known(batch, inputs, partial(between, batch))}
        return {table: between(batch, batch.start, batch.end)}

    return Stage(
        (table,),
        tuple(inputs),
        compute,
        model.settings,
        kind="daily" if is_daily else "summary",
        version=2,
        sql=model.sql,
        contract=_contract(path, is_daily),
    )


def _without_semicolon(sql: str) -> str:
    return re.sub(r";(?=(\s|--[^\n]*)*\Z)", "", sql)


def _contract(path: Path, is_daily: bool) -> Contract:
    file = path.with_suffix(".toml")
    try:
        declared = _Declared(**tomllib.loads(file.read_text(encoding="utf-8-sig")) if file.exists() else {})
    except ValidationError as error:
        fault = error.errors()[0]
        raise CreditError(f"in {file.name}, {'.'.join(map(str, fault['loc']))}: {fault['msg']}.") from None
    except (OSError, ValueError, RecursionError) as error:
        raise CreditError(f"{file.name} cannot be read: {error}.") from None
    columns = dict.fromkeys(declared.key, _Column()) | dict(declared.columns)
    return Contract(
        _table_of(path),
        declared.description or f"Your model {path.name}.",
        declared.key,
        tuple(Column(name, type="", **column.model_dump()) for name, column in columns.items()),
        daily=is_daily,
        warn=tuple(declared.warn.items()),
        file=f"{path.parent.name}/{path.name}",
    )


def _broken(path: Path, fault: str) -> Stage:
    def refuse(_: Batch) -> NoReturn:
        raise CreditError(fault)

    contract = Contract(
        _table_of(path), f"Your model {path.name}.", (), (), file=f"{path.parent.name}/{path.name}"
    )
    return Stage(
        (contract.name,), (), refuse, kind="summary", sql=f"{_UNREADABLE} {fault}", contract=contract
    )


def _running_order(models: dict[str, Stage], paths: Mapping[str, Path]) -> Sequence[str]:
    """Models that read one another in a circle are replaced by broken ones."""
    while True:
        graph = {table: [name for name in stage.inputs if name in models] for table, stage in models.items()}
        try:
            return list(TopologicalSorter(graph).static_order())
        except CycleError as error:
            circle = error.args[1]
            for table in circle:
                models[table] = _broken(paths[table], f"models read one another: {' and '.join(circle[1:])}.")


def _unless_it_reads_a_summary(
    model: Stage, earlier: Sequence[Stage], timeless: Collection[str], path: Path
) -> Stage:
    for source in earlier if model.kind == "daily" else ():
        is_sound = source.name in timeless or source.sql.startswith(_UNREADABLE)
        if (
            source.kind.endswith("summary")
            and not is_sound
            and (read := set(source.outputs) & set(model.inputs))
        ):
            fault = (
                f"it uses $start or is traded, so it is computed by day. But {min(read)} is rebuilt from all days, "
                "and would look ahead. Read a daily table."
            )
            return _broken(path, fault)
    return model
