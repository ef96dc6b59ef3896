"""Usage: python -m benchmarks [PART ...]. With no words, all of them."""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import bonds, filings, interfaces, kernels, loan_book, pipeline, unlisted

PARTS = [
    "kernels",
    "interfaces",
    "panel",
    "defaults",
    "few",
    "filings",
    "loans",
    "bonds",
    "unlisted",
    "scale",
]
_ON_REAL_DATA = {
    "panel": (pipeline.real_panel, "panel"),
    "defaults": (pipeline.real_defaults, "defaults/inbox"),
    "filings": (filings.real_filings, "edgar/companyfacts"),
}


def results(part: str, folder: Path) -> Iterator[str]:
    if part == "kernels":
        with threadpool_limits(1):
            yield from kernels.run()
    elif part == "interfaces":
        yield from interfaces.run(folder)
    elif part == "few":
        yield from pipeline.three_issuers(folder)
    elif part == "loans":
        yield from loan_book.run(folder)
    elif part == "bonds":
        yield from bonds.run(folder)
    elif part == "unlisted":
        yield from unlisted.run(folder)
    elif part == "scale":
        yield from pipeline.simulated(folder, sizes=(250, 2500), years=3)
    elif real_data := os.environ.get("CREDIT_REAL_DATA"):
        measure, inbox = _ON_REAL_DATA[part]
        yield from measure(folder, Path(real_data) / inbox)
    else:
        yield f"{part}: skipped, since CREDIT_REAL_DATA is not set."


def main(parts: list[str]) -> None:
    if not set(parts) <= set(PARTS):
        raise SystemExit(f"{__doc__} The parts are {', '.join(PARTS)}.")
    with tempfile.TemporaryDirectory() as scratch:
        for part in parts:
            for line in results(part, Path(os.environ.get("KEEP_HOMES") or scratch)):
                print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
