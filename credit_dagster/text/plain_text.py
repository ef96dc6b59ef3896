"""Text for the terminal, and keeping users' text as text."""

import textwrap
from collections.abc import Iterable, Sequence

from tabulate import tabulate

SIMULATED = "SIMULATED DATA: no figure below is about a real firm."


def aligned(rows: Iterable[Sequence[object]], sides: str, indent: int = 2) -> list[str]:
    """A table's lines. `sides` has an l or an r for each column."""
    columns = [{"l": "left", "r": "right"}[side] for side in sides]
    text = tabulate(rows, tablefmt="plain", colalign=columns, disable_numparse=True, preserve_whitespace=True)
    return textwrap.indent(text, " " * indent).splitlines()


def printable(text: str) -> str:
    """Text without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not take for a formula when it opens a CSV file."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
        else text
    )
