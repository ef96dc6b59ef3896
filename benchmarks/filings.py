"""Loading many firms' companyfacts, beside only parsing their JSON."""

import gzip
import json
import multiprocessing
import re
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle
from pathlib import Path

from credit_dagster.engine.plan import Request
from credit_dagster.home import Home
from credit_dagster.ingest.files import ingest
from credit_dagster.orchestration.resources import open_runner

FIRMS = 500


def real_filings(folder: Path, originals: Path) -> Iterator[str]:
    """The real files, repeated under other numbers."""
    home, size = Home(folder / "filings"), 0
    home.inbox.mkdir(parents=True)
    for cik, original in zip(range(1, FIRMS + 1), cycle(sorted(originals.iterdir())), strict=False):
        content = re.sub(
            rb'"cik":\s*"?\d+"?', b'"cik":%d' % cik, gzip.decompress(original.read_bytes()), count=1
        )
        (home.inbox / f"CIK{cik:010d}.json.gz").write_bytes(gzip.compress(content, 1))
        size += len(content)
    (home.inbox / "issuers.csv").write_text(
        "ticker,cik\n" + "".join(f"T{n},{n}\n" for n in range(1, FIRMS + 1))
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, peak, statements = pool.submit(_load, home).result()
    began = time.perf_counter()
    for path in home.inbox.glob("*.gz"):
        json.loads(gzip.decompress(path.read_bytes()))
    parsing = time.perf_counter() - began
    yield (
        f"{FIRMS} firms' facts, {size / 2**30:.1f} GB of JSON, to {statements:,} statements: {seconds:.0f} s and "
        f"{peak:.1f} GB. That is {seconds / parsing:.1f} times the {parsing:.0f} s that `json` needs to parse them."
    )


def _load(home: Home) -> tuple[float, float, int]:
    began = time.perf_counter()
    with open_runner(home) as runner:
        ingest(runner, home)
        runner.run(Request(only=runner.needed_for(["intermediate.statements"])))
        statements = runner.warehouse.scalar("SELECT count(*) FROM intermediate.statements")
    peaks = [resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    peak = sum(peaks) / (2**30 if sys.platform == "darwin" else 2**20)
    return time.perf_counter() - began, peak, statements
