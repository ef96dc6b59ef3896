"""Hints: what a file does not say about itself."""

import re
from datetime import date
from fnmatch import fnmatchcase
from typing import Any, Literal

from pydantic import model_validator

from credit_dagster.settings.base import Currency, Positive, Section, about

Scale = Literal["units", "thousands", "millions", "billions"]
UNANSWERED = "?"
"""The value of a hint that the user has yet to complete. It counts as not given."""
_AS_TYPED = str.maketrans({"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r"})


def merged(earlier: dict[str, Any], later: dict[str, Any]) -> dict[str, Any]:
    """Later values win, key by key within tables too."""
    result = dict(earlier)
    for name, value in later.items():
        is_table = isinstance(value, dict) and isinstance(earlier.get(name), dict)
        result[name] = merged(earlier[name], value) if is_table else value
    return result


def matches(pattern: str, path: str) -> bool:
    """In any case, by a file's name or its path in the inbox. TOML may have made an escape of a Windows backslash."""
    pattern = pattern.translate(_AS_TYPED).casefold()
    patterns = {pattern, re.sub(r"^(\./|(.*/)?inbox/)", "", pattern)}
    names = (path.casefold(), path.casefold().rsplit("/", 1)[-1])
    return any(each == name or fnmatchcase(name, each) for each in patterns for name in names)


def _answered(given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    return {name: _answered(value) for name, value in given.items() if value != UNANSWERED}


class TabHint(Section):
    """The hints that can differ between the tabs of a workbook."""

    ignore: bool = about(False, "Leave the file or tab alone.")
    security: str | None = about(None, "The security of values that name none.")
    kind: Literal["equity", "cds"] | None = about(None, "What prices under bare tickers are.")
    tenor: Literal["6M", "1Y", "2Y", "3Y", "4Y", "5Y", "7Y", "10Y", "15Y", "20Y", "30Y"] | None = about(
        None,
        "The tenor of CDS spreads that state none. Unset, it is the one in the tab's or file's name, or five years.",
    )
    agency: Literal["S&P", "Moody's", "Fitch"] | None = about(None, "The agency of ratings that name none.")
    field: str | None = about(None, "The field of values that stand under a security alone.")
    securities: dict[str, str] = about(
        {}, 'The security behind a name or a column, as in `securities."Acme 5Y" = "ACME"`, or `"ignore"`.'
    )
    fields: dict[str, str] = about(
        {},
        'What a column holds, as in `fields."Debt LT" = "BS_LT_BORROW"`, `"date"`, `"ticker"` or `"ignore"`.',
    )
    as_of: date | None = about(None, "The date of a snapshot.")
    dated_by: Literal["day", "period_start"] | None = about(
        None, "Whether a weekly or monthly value is that of its day, or of the period that starts then."
    )
    scale: Scale | None = about(None, "The scale of money. Unset, and unstated, it is millions.")
    market_cap_scale: Scale | None = about(None, "The scale of market caps, where that differs.")
    spread_unit: Literal["bp", "percent", "fraction"] | None = about(None, "The unit of CDS spreads.")
    currency: Currency | None = about(
        None, "The currency of money that states none, such as `EUR`, or `GBp` for pence."
    )
    currencies: dict[str, Currency] = about({}, "The same by security, where a file mixes them.")
    usd_rate: Positive | None = about(
        None, "Dollars per unit of the file's currency, as one fixed rate instead of daily ones."
    )
    usd_rates: dict[str, Positive] = about(
        {}, "The same by currency or by security, where a file mixes them."
    )
    period_months: Literal[3, 6, 12] | None = about(None, "The months that each statement covers.")
    year_end_month: int | None = about(None, "The month in which the fiscal year ends.", ge=1, le=12)

    @model_validator(mode="before")
    @classmethod
    def _without_the_unanswered(cls, given: Any) -> Any:
        return _answered(given)


class FileHint(TabHint):
    """What a file does not say. Write `[files."PATTERN"]`, with a path or name in the inbox."""

    date_order: Literal["day_first", "month_first"] | None = about(None, "How to read 01/02/2024.")
    decimal: Literal[".", ","] | None = about(None, "The decimal mark.")
    encoding: str | None = about(None, "The code page of a text file that is not Unicode.")
    tabs: dict[str, TabHint] = about(
        {}, 'Hints for one tab, as in `tabs."Spreads".kind = "cds"`. All but the last three can go there.'
    )

    def on_tab(self, name: str) -> TabHint:
        keys = self.model_dump(exclude_unset=True, include=set(TabHint.model_fields))
        for tab, hint in self.tabs.items():
            if tab.strip().casefold() == name.casefold():
                keys = merged(keys, hint.model_dump(exclude_unset=True))
        return TabHint(**keys)
