"""SQL models: one SELECT a file, with lineage from its own `ref()` calls."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import duckdb
import jinja2

from credit_dagster import currencies, exchanges, securities, statement_lines
from credit_dagster.settings import Settings
from credit_dagster.warehouse.contracts import SCHEMAS, SQL_ROOT, contracts
from credit_dagster.warehouse.database import Query

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(SQL_ROOT),
    undefined=jinja2.StrictUndefined,
    bytecode_cache=jinja2.FileSystemBytecodeCache(),
)
_CONSTANTS = {
    name: value
    for module in (statement_lines, currencies, exchanges, securities)
    for name, value in vars(module).items()
    if name.isupper()
}
"""Models name the statement lines, currencies, exchanges and indices as Python does."""
_TABLES_READ = """
SELECT DISTINCT lower(CASE
    WHEN (value ->> 'type') = 'BASE_TABLE' THEN concat(value ->> 'schema_name', '.', value ->> 'table_name')
    WHEN (value ->> 'function_name') = 'query_table' THEN value ->> '$.arguments[0].expression.literal.text'
END) AS name
FROM json_tree(json_serialize_sql(?)) WHERE name IS NOT NULL ORDER BY name
"""


@dataclass(frozen=True)
class SqlModel:
    table: str
    sql: str
    refs: tuple[str, ...]
    settings: tuple[str, ...]

    def query(self, settings: Settings, start: date, end: date) -> Query:
        """The SELECT for a range of days. Settings are bound as parameters."""
        parameters = {name.replace(".", "__"): settings.value(name) for name in self.settings}
        parameters |= {name: day for name, day in [("start", start), ("end", end)] if f"${name}" in self.sql}
        return Query(self.sql, parameters)


def compile_model(path: Path, table: str, known: Collection[str]) -> SqlModel:
    """Render a model, noting the tables and settings that it reads. As `this`, it may read its own earlier days."""
    refs: dict[str, None] = {}
    settings: dict[str, None] = {}

    def ref(table: str) -> str:
        if table not in known:
            raise ValueError(f"ref('{table}') names no table")
        refs[table] = None
        return table

    def setting(name: str) -> str:
        settings[name] = None
        return "$" + name.replace(".", "__")

    names = _CONSTANTS | {"ref": ref, "setting": setting, "this": table}
    macros = vars(_TEMPLATES.get_template("macros.sql").make_module(names))
    if path.is_relative_to(SQL_ROOT):
        template = _TEMPLATES.get_template(path.relative_to(SQL_ROOT).as_posix())
    else:
        template = _TEMPLATES.from_string(path.read_text(encoding="utf-8-sig"))
    sql = template.render(names | macros)
    return SqlModel(table, sql.strip(), tuple(refs), tuple(settings))


@cache
def sql_part(name: str) -> SqlModel:
    """A query of `parts` that a Python stage runs."""
    return compile_model(SQL_ROOT / f"parts/{name}.sql", "", contracts())


def tables_read(select: str) -> list[str]:
    """The qualified names of the tables that a SELECT reads, as DuckDB's own parser finds them."""
    with duckdb.cursor() as parser:
        return [name for (name,) in parser.execute(_TABLES_READ, [select]).fetchall()]


def sql_models() -> list[SqlModel]:
    paths = [path for schema in SCHEMAS for path in sorted((SQL_ROOT / schema).glob("*.sql"))]
    return [compile_model(path, f"{path.parent.name}.{path.stem}", contracts()) for path in paths]
