"""Which columns each column of a SQL model is made from, as far as sqlglot can follow DuckDB's dialect."""

import sqlglot
from sqlglot import exp
from sqlglot.lineage import lineage
from sqlglot.optimizer.qualify import qualify
from sqlglot.optimizer.scope import build_scope
from sqlglot.schema import MappingSchema


def column_sources(select: str, columns_read: dict[str, list[str]]) -> dict[str, list[tuple[str, str]]]:
    """For each column, the tables and columns behind it. One that cannot be followed to its end is left out."""
    schema = MappingSchema(dialect="duckdb")
    for table, names in columns_read.items():
        schema.add_table(table, dict.fromkeys(names, "unknown"))
    try:
        query = sqlglot.parse_one(select, "duckdb")
        _spell_out_structs(query)
        query = qualify(query, "duckdb", schema=schema, validate_qualify_columns=False)
        _line_up_unions(query)
        columns = lineage(None, query, schema, scope=build_scope(query), trim_selects=False, copy=False)
    except Exception:  # A user's model may hold anything, and must not keep the definitions from loading.
        return {}
    found = {}
    for name, node in columns.items():
        ends = [end for end in node.walk() if not end.downstream]
        if not any(isinstance(end.source, exp.Placeholder) or end.expression.is_star for end in ends):
            found[name] = sorted(
                {
                    (f"{end.source.db}.{end.source.name}", exp.to_column(end.name).name)
                    for end in ends
                    if isinstance(end.source, exp.Table)
                }
            )
    return found


def _spell_out_structs(query: exp.Expr) -> None:
    """sqlglot does not know that `unnest(arg_max(struct, ...))` gives a column for each field."""
    for unnest in list(query.find_all(exp.Explode)):
        if isinstance(unnest.parent, exp.Select) and isinstance(struct := unnest.this.this, exp.Struct):
            fields = [(field.expression or field).as_(field.name) for field in struct.expressions]
            unnest.replace(fields)


def _line_up_unions(query: exp.Expr) -> None:
    """sqlglot would pair the columns of a UNION BY NAME by their places."""
    for union in reversed([union for union in query.find_all(exp.Union) if union.args.get("by_name")]):
        names = dict.fromkeys([*union.left.named_selects, *union.right.named_selects])
        for side in ("this", "expression"):
            branch = union.args[side].unnest()
            values = {name: exp.column(name, "branch") for name in branch.named_selects}
            columns = [values.get(name, exp.null()).as_(name) for name in names]
            union.set(side, exp.select(*columns).from_(branch.subquery("branch")))
