"""Whose words these are. Each module here is one vendor, and has any of three rules.

`plain_sheet(sheet)`, `plain_table(table)` and `plain_block(block, notes)` put the vendor's own files in the words
of the plain layouts, and return any other file as it is.
"""

import pkgutil
from importlib import import_module
from typing import Any, TypeVar

T = TypeVar("T")
_VENDORS = [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]


def apply(rule: str, found: T, *context: Any) -> T:
    for vendor in _VENDORS:
        if hasattr(vendor, rule):
            found = getattr(vendor, rule)(found, *context)
    return found
