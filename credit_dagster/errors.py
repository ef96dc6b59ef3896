"""The one exception that users are meant to see."""

DAMAGE_REMEDY = (
    "If state/working.duckdb is damaged, delete it and its .wal, copy credit.duckdb in its place, and run. "
    "If credit.duckdb is, delete it and run."
)


class CreditError(Exception):
    """A fault that the user can mend. The message names the place and the cause."""
