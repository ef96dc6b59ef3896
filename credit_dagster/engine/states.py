"""A stage's saved arrays as bytes. They name their issuers, so that they are never used for others."""

import io
from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from credit_dagster.arrays import Array


def packed(tickers: Array, arrays: Mapping[str, Array]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, tickers=tickers.astype(str), **arrays)
    return pa.compress(buffer.getvalue(), "zstd", asbytes=True)


def unpacked(stored: bytes) -> tuple[Array, dict[str, Array]]:
    """The tickers and the arrays."""
    if not stored.startswith(b"PK"):  # Up to format 4, the archive was compressed within itself.
        stored = pa.input_stream(pa.py_buffer(stored), "zstd").read()
    arrays = dict(np.load(io.BytesIO(stored)))
    return arrays.pop("tickers"), arrays
