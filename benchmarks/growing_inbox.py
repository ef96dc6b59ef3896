"""An inbox that gets its last days one at a time, as an analyst's does."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path


def hold_back(inbox: Path, days: Sequence[date]) -> None:
    """Move each day's lines to files beside their own, with a suffix that the pipeline ignores."""
    prefixes = tuple(str(day).encode() for day in days)
    for path in list(inbox.rglob("*.csv")):
        lines = path.read_bytes().splitlines(keepends=True)
        held = [line for line in lines if line.startswith(prefixes)]
        if held:
            path.write_bytes(b"".join(line for line in lines if not line.startswith(prefixes)))
        for line in held:
            with path.with_name(f"{path.name}.{line[:10].decode()}.tmp").open("ab") as waiting:
                waiting.write(line)


def add_day(inbox: Path, day: date) -> None:
    """Price, macro and rating files grow by the day's lines. Its CDS quotes come as a new file."""
    suffix = f".{day}.tmp"
    for waiting in list(inbox.rglob(f"*{suffix}")):
        path = waiting.with_name(waiting.name.removesuffix(suffix))
        if path.name == "cds_5y.csv":
            path.with_name(f"cds_{day}.csv").write_bytes(
                b"date,ticker,cds_spread_bp\n" + waiting.read_bytes()
            )
        else:
            with path.open("ab") as file:
                file.write(waiting.read_bytes())
        waiting.unlink()
