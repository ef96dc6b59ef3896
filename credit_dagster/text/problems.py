"""Something wrong with a file, and where."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Problem:
    severity: str
    message: str
    sheet: str | None = None
    row: int | None = None

    def describe(self, path: str) -> str:
        place = [path, f"sheet {self.sheet}" if self.sheet else "", f"row {self.row}" if self.row else ""]
        return f"{', '.join(filter(None, place))}: {self.message}"
