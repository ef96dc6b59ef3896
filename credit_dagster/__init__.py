"""Point-in-time credit research as Dagster assets in DuckDB.

The names in `__all__` are the Python interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "CreditError": "errors",
    "Results": "results",
    "open_home": "results",
    "build_definitions": "orchestration.defs",
    "daily_partitions": "orchestration.defs",
    "solve_merton": "models.merton",
    "iterative_asset_vol": "models.merton",
    "forward_filter": "models.hmm",
    "topsis": "models.topsis",
    "transition_density": "models.drift",
    "upfront": "models.cds",
    "irb_risk_weight": "models.portfolio",
}
__all__ = list(_HOMES)


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    """Import on first use, so that the `credit` command starts fast."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
