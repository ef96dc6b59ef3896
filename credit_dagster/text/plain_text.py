"""Keeping users' text as text."""

SIMULATED = "SIMULATED DATA: no figure below is about a real firm."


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
