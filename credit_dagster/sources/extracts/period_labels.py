"""Weekly and monthly values that are dated by the start of their period. They are not known until its end."""

from dataclasses import replace

import numpy as np

from credit_dagster.arrays import Array
from credit_dagster.sources.extracts.layouts.columns import Run
from credit_dagster.sources.extracts.notes import Notes

_LEAST_PERIODS = 4


def at_period_ends(run: Run, is_average: bool, notes: Notes) -> Run:
    """`is_average` says that it is a daily macro series, which is averaged at any other frequency."""
    dated_by = notes.hint_on(run.sheet).dated_by
    if dated_by == "day" or notes.is_download or len(run.dates) < 2 or np.isnat(run.dates).any():
        return run
    if dated_by is None and (np.abs(np.diff(run.dates[:6]).astype(int)) == 1).sum() > 1:
        return run  # The common case, fast: daily values.
    days = np.unique(run.dates)
    has_live_row = run.layout == "yahoo" and len(days) > _LEAST_PERIODS
    starts = days[:-1] if has_live_row else days
    if dated_by:
        is_monthly, is_weekly = np.median(np.diff(days).astype(int)) > 20, True
    else:
        is_monthly = _are_month_starts(starts, is_average, run.layout)
        is_weekly = _are_week_starts(starts) and (is_average or run.layout == "yahoo")
    if len(starts) < 2 or not (is_monthly or is_weekly):
        return run
    ends = _month_ends(run.dates, starts) if is_monthly else _fridays(run.dates)
    if not is_average:
        ends = np.busday_offset(ends, 0, roll="backward")
    if has_live_row and ends[run.dates == days[-1]][0] in ends[run.dates != days[-1]]:
        is_earlier = run.dates != days[-1]  # The last row repeats its period's close.
        run, ends = run.where(is_earlier), ends[is_earlier]
    if not dated_by:
        notes.warn(
            f"its values are dated by the start of their {'month' if is_monthly else 'week'}, and count from the "
            'end of their period. If they are those of the very day, give the hint dated_by = "day".'
        )
    return replace(run, dates=ends)


def _are_month_starts(days: Array, is_average: bool, layout: str) -> bool:
    """A price cannot be that of a weekend or of New Year's Day."""
    if not (days == days.astype("datetime64[M]")).all():
        return False
    has_closed_day = not np.is_busday(days).all() or (days == days.astype("datetime64[Y]")).any()
    is_long_enough = len(days) >= (3 if layout == "yahoo" else _LEAST_PERIODS)
    return is_average or (is_long_enough and (has_closed_day or layout == "yahoo"))


def _are_week_starts(days: Array) -> bool:
    is_weekly = len(days) >= _LEAST_PERIODS and np.median(np.diff(days).astype(int)) == 7
    return bool(is_weekly and np.is_busday(days, weekmask="Sun Mon").all())


def _month_ends(days: Array, starts: Array) -> Array:
    """The period is a quarter or a year if no two values are closer."""
    months = max(np.diff(starts.astype("datetime64[M]")).astype(int).min(), 1)
    return (days.astype("datetime64[M]") + months).astype("datetime64[D]") - 1


def _fridays(days: Array) -> Array:
    return np.busday_offset(days, 0, roll="forward", weekmask="Fri")
