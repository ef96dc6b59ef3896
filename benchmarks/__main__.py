"""Usage: python -m benchmarks [kernels] [panel] [scale]. With no words, all three."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import kernels, pipeline


def results(parts: list[str], folder: Path) -> Iterator[str]:
    if "kernels" in parts:
        with threadpool_limits(1):
            yield from kernels.run()
    if "panel" in parts and os.environ.get("CREDIT_REAL_DATA"):
        yield from pipeline.real_panel(folder, Path(os.environ["CREDIT_REAL_DATA"]) / "panel")
    elif "panel" in parts:
        yield "Real panel: skipped, since CREDIT_REAL_DATA is not set."
    if "scale" in parts:
        for issuers, years in ((2500, 3), (2500, 16)):
            yield from pipeline.simulated(folder, issuers, years)


with tempfile.TemporaryDirectory() as scratch:
    for line in results(
        sys.argv[1:] or ["kernels", "panel", "scale"], Path(os.environ.get("KEEP_HOMES") or scratch)
    ):
        print(line, flush=True)
