"""Where independent pieces of work run: in this process, or on a Dask cluster."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from credit_dagster.errors import CreditError


class Workers:
    def __init__(self, scheduler: str | None = None) -> None:
        self.scheduler = scheduler
        self._client: Any = None

    def _cluster(self) -> Any:
        if self._client is None:
            try:
                from distributed import Client
            except ImportError:
                raise CreditError('operation.dask_scheduler needs its extra: pip install ".[dask]"') from None
            try:
                self._client = Client(self.scheduler, timeout=15, set_as_default=False)
                self._client.wait_for_workers(1, timeout=30)
            except OSError:
                raise CreditError(f"no Dask scheduler with a worker answers at {self.scheduler}.") from None
        return self._client

    def split(self, count: int) -> list[slice]:
        """`count` items in one piece for each worker thread."""
        pieces = sum(self._cluster().nthreads().values()) if self.scheduler else 1
        edges = np.linspace(0, count, max(min(pieces, count), 1) + 1).astype(int).tolist()
        return list(map(slice, edges, edges[1:]))

    def map(self, function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
        """Like the built-in. The function must be pure, and it and its arguments must pickle."""
        if not self.scheduler:
            return list(map(function, *arguments))
        client = self._cluster()
        calls = client.scatter([_Call(function, each) for each in zip(*arguments, strict=True)], hash=False)
        return list(client.gather(client.map(_Call.run, calls, pure=False)))

    def close(self) -> None:
        if self._client is not None:
            self._client.close()


class _Call:
    """Opaque to Dask, which would otherwise look into lists and dicts for tasks."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def run(self) -> Any:
        return self.function(*self.arguments)
