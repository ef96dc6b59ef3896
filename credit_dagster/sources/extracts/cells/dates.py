"""Cells to dates. Whether the day or the month comes first is decided once for a file."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.cells.numbers import EXCEL_EPOCH, text
from credit_dagster.sources.extracts.notes import Notes

NO_DATE = np.datetime64("NaT", "D")
_FIRST, _LAST = date(1930, 1, 1), date(2150, 1, 1)
"""Some bonds run for a century."""
_MONTH_NAMES = (
    "jan ene|feb fev|mar mrz|apr abr avr|may mai|jun|jul|aug ago|sep set|oct okt out|nov|dec dez dic"
)
_MONTHS = {name: number for number, names in enumerate(_MONTH_NAMES.split("|"), 1) for name in names.split()}
_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su)[a-z]*,? )?"
_TIME = r"(?:[ t]\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|utc|[-+]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}")
_YEAR_LAST = re.compile(rf"{_WEEKDAY}(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_TIME}")
_DAY_NAME = re.compile(
    rf"{_WEEKDAY}(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{{3,9}})\.?[-/ ,]*(\d{{4}}|\d\d){_TIME}"
)
_NAME_DAY = re.compile(
    rf"{_WEEKDAY}([a-z]{{3,9}})\.?[-/ ](\d\d?)(?:st|nd|rd|th)?[-/ ,]+(\d{{4}}|\d\d){_TIME}"
)
_ZONE = re.compile(r"(\d\d?:\d\d)(?::[\d.]+)? ?(z|utc|[-+]\d\d:?\d\d)$", re.IGNORECASE)
_LATE_IN_UTC = re.compile(r"[ T]([12]\d:[03]0)(?::00(?:\.0+)?)? ?(?:Z|UTC|[-+]00:?00)$", re.IGNORECASE)
_NEW_YORK_OFFSETS = ("-0400", "-0500")
_NEW_YORK_IN_UTC = ("00:00", "04:00", "05:00", "13:30", "14:30", "20:00", "21:00")
"""A date alone, and New York's midnight, opening and close, in summer and winter."""


def _day(year: str, month: Any, day: str) -> date | None:
    number = int(year)
    if len(year) == 2:
        number += 2000 if number <= date.today().year % 100 + 5 else 1900
    try:
        found = date(number, int(month), int(day))
    except ValueError:
        return None
    return found if _FIRST <= found < _LAST else None


@lru_cache(maxsize=2**16)
def readings(cell: Any, numeric: bool = False) -> tuple[date | None, date | None]:
    """A cell's date if the day comes first, and if the month does.

    With `numeric`, as under a header that says "date", 20240131 and Excel's serial numbers count too.
    """
    found = None
    word = text(cell).lower()
    if isinstance(cell, date):
        day = cell.date() if isinstance(cell, datetime) else cell
        found = day if _FIRST <= day < _LAST else None
    elif match := _YEAR_FIRST.fullmatch(word):
        found = _day(*match.groups())
    elif match := _YEAR_LAST.fullmatch(word):
        first, _, second, year = match.groups()
        day_first, month_first = _day(year, second, first), _day(year, first, second)
        return day_first, month_first
    elif match := _DAY_NAME.fullmatch(word):
        found = _day(match[3], _MONTHS.get(match[2][:3], 0), match[1])
    elif match := _NAME_DAY.fullmatch(word):
        found = _day(match[3], _MONTHS.get(match[1][:3], 0), match[2])
    elif numeric and re.fullmatch(r"\d{8}", word):
        found = _day(word[:4], word[4:6], word[6:])
    elif numeric and re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", word):
        found = (EXCEL_EPOCH + timedelta(days=int(word[:5]))).date()
    return found, found


def looks_like_date(cell: Any, numeric: bool = False) -> bool:
    return any(readings(cell, numeric))


def iso_dates(cells: Array) -> Array | None:
    """The common case, fast: every cell is an ISO date in range."""
    try:
        days = pa.array(cells, pa.string()).cast(pa.date32()).to_numpy(zero_copy_only=False)
    except (pa.ArrowException, ValueError, TypeError):
        return None
    return days if ((days >= np.datetime64(_FIRST)) & (days < np.datetime64(_LAST))).all() else None


def note_date_style(cells: Array, notes: Notes) -> None:
    """Those who write 30.06.2029 write decimal commas, and those who write 06/30/2029 do not."""
    for cell in cells[:400]:
        if isinstance(cell, str) and (match := _YEAR_LAST.fullmatch(text(cell).lower())):
            if match[2] == ".":
                notes.date_style = "dotted"
            elif notes.hint.date_order == "month_first" or int(match[3]) > 12:
                notes.date_style = "american"


def day_comes_first(columns: Iterable[Array], notes: Notes) -> bool:
    """Decide how to read 01/02/2024. If no date settles it and it matters, ask."""
    columns = [cells for cells in columns if iso_dates(cells) is None]
    for cells in columns:
        note_date_style(cells, notes)
    if notes.hint.date_order:
        return notes.hint.date_order == "day_first"
    only_day_first = only_month_first = doubtful = None
    for cells in columns:
        for cell in pd.unique(cells):
            day_first, month_first = readings(cell)
            if day_first and month_first:
                doubtful = doubtful or (cell if day_first != month_first else None)
            elif day_first:
                only_day_first = only_day_first or cell
            elif month_first:
                only_month_first = only_month_first or cell
    if only_day_first and only_month_first:
        raise notes.refuse(
            f"it mixes day-first dates ({text(only_day_first)}) and month-first dates ({text(only_month_first)})."
        )
    if doubtful and not (only_day_first or only_month_first):
        reason = f"no date shows whether {text(doubtful)} has the day or the month first."
        notes.doubt(reason, ("date_order",))
    return bool(only_day_first)


def _month_end(word: str) -> date | None:
    if match := re.fullmatch(r"(\d{4})(?:[-/m](\d\d?)|(\d\d))", word):
        first = _day(match[1], match[2] or match[3], "1")
    elif match := re.fullmatch(r"(?:([a-z]{3})[a-z]*[- ]?|(\d\d?)/)(\d{4})", word):
        first = _day(match[3], match[2] or _MONTHS.get(match[1], 0), "1")
    return (pd.Timestamp(first) + pd.offsets.MonthEnd(0)).date() if match and first else None


def parse_dates(cells: Array, day_first: bool) -> Array:
    """Dates, NaT where a cell is not one. In a column of nothing but months, each is its last day."""
    if (days := iso_dates(cells)) is not None:
        return days
    codes, distinct = pd.factorize(cells)
    found = [readings(cell, True)[0 if day_first else 1] for cell in distinct]
    months = [] if any(found) else [_month_end(text(cell).lower()) for cell in distinct if cell != ""]
    if months and all(months):
        found = [_month_end(text(cell).lower()) for cell in distinct]
    return np.array(found, dtype="datetime64[D]")[codes]


def as_local_days(days: Array, cells: Array) -> Array:
    """Midnight east of Greenwich falls on the day before in UTC. Left so, a close would be known a day early.

    Such stamps run from Sunday to Thursday. One on a Friday shows that they are of the very day.
    """
    if not any(_ZONE.search(cell) for cell in cells[:: max(len(cells) // 24, 1)] if isinstance(cell, str)):
        return days
    times = [match[1] if (match := _LATE_IN_UTC.search(text(cell))) else "" for cell in cells]
    is_late = np.array(times, dtype=bool) & ~np.isnat(days)
    has_sunday = np.is_busday(days[is_late], weekmask="Sun").any()
    has_friday = np.is_busday(days[is_late], weekmask="Fri").any()
    are_midnights = not has_friday and (has_sunday or not set(times) & set(_NEW_YORK_IN_UTC))
    return days + is_late.astype(int) if are_midnights else days


def foreign_time_zone(cells: Array) -> str | None:
    """What shows that some of these dates were stamped outside New York, if anything does."""
    for cell in cells[:: max(len(cells) // 24, 1)]:
        if isinstance(cell, str) and len(cell) > 15 and (match := _ZONE.search(cell.strip())):
            time, offset = match[1], match[2].replace(":", "").lower()
            is_utc = offset in ("z", "utc", "+0000", "-0000")
            if is_utc and time not in _NEW_YORK_IN_UTC:
                return f"{time} UTC"
            if not is_utc and offset not in _NEW_YORK_OFFSETS:
                return match[2]
    return None


_FISCAL_PERIOD = re.compile(
    r"(?:(?P<part>q[1-4]|h[12]) ?)?(?P<fiscal>fy ?|year )?"
    r"(?:(?:19|20)\d\d ?[-/] ?(?=\d\d))?(?P<year>(?:19|20)?\d\d)(?: ?(?P<later>q[1-4]|h[12]))?"
)
_AROUND_A_PERIOD = re.compile(
    r"^(as (at|of)|at|(fiscal |financial )?year end(ed|ing)|fye?(?= \D)) "
    r"|(?<=\d)a$|\s*\(?(actual|(un)?audited|restated)\)?$"
)


def period_of(cell: Any, year_end_month: int) -> tuple[Any, int | str] | None:
    """For the header of a statement's column, the period's last day, and its months if the header implies them.

    A full date stays as it is written, since its order of day and month is decided for the whole file.
    """
    if looks_like_date(cell):
        return cell, ""
    word = _AROUND_A_PERIOD.sub(
        "", re.sub(r" \(?[a-z$£€]{0,3}[' ]?(000s?|k|m|mm)\)?$", "", text(cell).lower())
    )
    if looks_like_date(word):
        return word, ""
    if found := _FISCAL_PERIOD.fullmatch(word):
        part, year = found["part"] or found["later"], int(found["year"][-2:])
        if len(found["year"]) == 4 or found["fiscal"] or part or int(word[:4].strip("-/ ")) % 100 + 1 == year:
            months = {"q": 3, "h": 6}[part[0]] if part else 12
            last = pd.Period(
                year=int(found["year"]) if year != int(found["year"]) else 2000 + year,
                month=year_end_month,
                freq="M",
            )
            end = (last - 12 + months * int(part[1]) if part else last).end_time.date()
            return (end, months) if 1980 < end.year < date.today().year + 6 else None
    month_end = not word.isdigit() and _month_end(re.sub(r"^([a-z]{3,9})[-' ]+(\d\d)$", r"\1 20\2", word))
    return (month_end, "") if month_end else None
