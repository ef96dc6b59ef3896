"""Shares the reading of many small files with a second process."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

from credit_dagster.engine.workers import Workers
from credit_dagster.sources.inbox import InboxFile, Reader, Reading

GROUP_BYTES = 2_000_000
_LEAST_GROUPS = 4
"""Fewer are read before a second process has started."""
_GROUPS_AHEAD = 5
_Readings = dict[str, tuple[bytes, Reading]]
"""By path, with the content that was read."""


def _read_group(reader: Reader, files: Sequence[InboxFile]) -> _Readings:
    readings = {}
    for file in files:
        # The load reports the fault when it opens the file itself.
        with suppress(OSError), file.location.open("rb") as stream:
            content = stream.read(file.size_bytes)
            readings[file.path] = content, reader.read(file.path, content)
    return readings


def _in_groups(files: Sequence[InboxFile]) -> list[list[InboxFile]]:
    """Large files are left out, since two at once would take twice the memory."""
    groups, size_bytes = list[list[InboxFile]](), GROUP_BYTES
    for file in files:
        if file.size_bytes < GROUP_BYTES:
            if size_bytes >= GROUP_BYTES:
                groups.append([])
                size_bytes = 0
            groups[-1].append(file)
            size_bytes += file.size_bytes
    return groups


class ReadAhead:
    """Gives what its reader would. Of the expected files, in their order, the odd groups are read in advance."""

    def __init__(self, reader: Reader, expected: Sequence[InboxFile]) -> None:
        # The run's own second process would keep this one's memory to the end.
        self._reader, self._workers = reader, Workers()
        groups = _in_groups(expected)
        self._groups = groups if len(groups) >= _LEAST_GROUPS else []
        self._group_of = {file.path: number for number, group in enumerate(self._groups) for file in group}
        self._begun: dict[int, Callable[[], _Readings]] = {}

    def read(self, path: str, content: bytes) -> Reading:
        if (group := self._group_of.get(path)) is not None:
            self._move_to(group)
            found = self._begun[group]().get(path) if group in self._begun else None
            if found and found[0] == content:
                return found[1]
        return self._reader.read(path, content)

    def _move_to(self, current: int) -> None:
        """Begin the next few odd groups, and let go of the earlier ones."""
        coming = range(current, min(current + _GROUPS_AHEAD, len(self._groups)))
        self._begun = {group: self._begun.get(group) or self._begin(group) for group in coming if group % 2}

    def _begin(self, group: int) -> Callable[[], _Readings]:
        # With one core, each call of what was started would read the group again.
        return cache(self._workers.start_on_this_machine(_read_group, self._reader, self._groups[group]))

    def close(self) -> None:
        self._workers.close()
