"""Where independent pieces of work run: in this process, in a second one, or on a Dask cluster."""

import gc
import os
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from credit_dagster.errors import CreditError

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")


def _prepare_second_process() -> None:
    """It must not outlive a run that is killed. Nor should it search for garbage while it unpickles its work."""
    gc.set_threshold(200_000)

    def watch() -> None:
        while os.getppid() == started_by:
            time.sleep(1)
        os._exit(1)

    started_by = os.getppid()
    threading.Thread(target=watch, daemon=True).start()


class Workers:
    def __init__(self, scheduler: str | None = None) -> None:
        self.scheduler = scheduler
        self._client: Any = None
        self._process: Any = None
        self._starting = threading.Lock()

    def _cluster(self) -> Any:
        with self._starting:
            if self._client is None:
                self._connect()
        return self._client

    def _connect(self) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise CreditError('operation.dask_scheduler needs its extra: pip install ".[dask]"') from None
        try:
            self._client = Client(self.scheduler, timeout=15, set_as_default=False)
            self._client.wait_for_workers(1, timeout=30)
        except OSError:
            raise CreditError(f"no Dask scheduler with a worker answers at {self.scheduler}.") from None

    def split(self, count: int) -> list[slice]:
        """`count` items in one piece for each worker thread."""
        pieces = sum(self._cluster().nthreads().values()) if self.scheduler else 1
        edges = np.linspace(0, count, max(min(pieces, count), 1) + 1).astype(int).tolist()
        return list(map(slice, edges, edges[1:]))

    def map(
        self, function: Callable[..., Any], *arguments: Iterable[Any], is_long: bool = False
    ) -> list[Any]:
        """Like the built-in. The function must be pure, and it and its arguments must pickle.

        Without a cluster, long calls are made in a second process, where they hold up no other thread.
        """
        each_call = list(zip(*arguments, strict=True))
        if self.scheduler:
            client = self._cluster()
            calls = client.scatter([_Call(function, each) for each in each_call], hash=False)
            return list(client.gather(client.map(_Call.run, calls, pure=False)))
        if is_long and os.cpu_count() != 1:
            return [self._second_process().submit(function, *each).result() for each in each_call]
        return [function(*each) for each in each_call]

    def _second_process(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        with self._starting:
            if self._process is None:
                self._process = ProcessPoolExecutor(1, initializer=_prepare_second_process, env=_ONE_THREAD)
        return self._process

    def close(self) -> None:
        if self._process is not None:
            self._process.shutdown(kill_workers=True)
        if self._client is not None:
            self._client.close()


class _Call:
    """Opaque to Dask, which would otherwise look into lists and dicts for tasks."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.function, self.arguments = function, arguments

    def run(self) -> Any:
        return self.function(*self.arguments)
