"""The order in which the home first saw each file's contents. Of two files that disagree, the later wins."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path

from credit_dagster.home import write_atomically

_HEADER = ("sha256", "path")
_VERSIONS_KEPT = 3
"""Of each path. So a file that goes and comes back, as with a git checkout, has its old place."""


class Arrivals:
    """Contents by their hashes, the earliest first."""

    def __init__(self, file: Path) -> None:
        self._file = file
        text = file.read_text(encoding="utf-8-sig", errors="replace") if file.exists() else ""
        self._saved = [(row[0], row[1]) for row in csv.reader(io.StringIO(text)) if len(row) == 2][1:]
        self._paths = dict(self._saved)
        self._places = {sha256: place for place, sha256 in enumerate(self._paths)}

    def add(self, contents: Iterable[tuple[str, str]]) -> None:
        """Hashes with their paths. Those that are new come after all others, in the order given."""
        for sha256, path in contents:
            self._paths[sha256] = path
            self._places.setdefault(sha256, len(self._paths))

    def add_in_place_of(self, earlier: str, sha256: str, path: str) -> None:
        """For a file that has only grown, and for the rows that are kept of a replaced one."""
        if earlier in self._places:
            self._paths[sha256] = path
            self._places[sha256] = self._places[earlier]

    @property
    def places(self) -> Mapping[str, int]:
        return self._places

    def save(self, in_use: set[str]) -> None:
        versions: Counter[str] = Counter()
        kept = []
        for sha256 in sorted(self._paths, key=self._places.__getitem__)[::-1]:
            versions[path := self._paths[sha256]] += 1
            if sha256 in in_use or versions[path] <= _VERSIONS_KEPT:
                kept.append((sha256, path))
        if kept[::-1] != self._saved:
            csv.writer(text := io.StringIO(), lineterminator="\n").writerows([_HEADER, *kept[::-1]])
            write_atomically(self._file, text.getvalue())
