"""Yahoo's time series of statement figures, as statements."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.statement_lines import ASSETS, FLOWS, LINES, LONG_DEBT, REVENUE, SHORT_DEBT

_LINES = {line.mnemonic: line.yahoo.split() for line in LINES if line.yahoo}
_LEASES = {
    SHORT_DEBT.mnemonic: "CurrentCapitalLeaseObligation",
    LONG_DEBT.mnemonic: "LongTermCapitalLeaseObligation",
}
_FLOW_NAMES = [name for field in FLOWS for name in _LINES.get(field, ())]
_NAMES = [*(name for names in _LINES.values() for name in names), *_LEASES.values()]
SERIES = {
    **{prefix + name: (prefix, name) for prefix in ("annual", "quarterly") for name in _NAMES},
    **{f"trailing{name}": ("trailing", name) for name in _FLOW_NAMES},
}
"""Those to ask for, each with its frequency and its line."""
_KEY = ["period_end", "months", "currency"]


def statements_in(reply: dict[str, Any], ask_currency: Callable[[], str | None]) -> pd.DataFrame:
    """One row per period and currency, in millions, under Bloomberg's mnemonics.

    A figure that names no currency is left out. Only if none does is the firm's asked for.
    """
    figures = _figures(reply)
    if len(figures) and figures["currency"].isna().all():
        figures["currency"] = ask_currency()
    if (figures := figures.dropna(subset="currency")).empty:
        return figures
    figures = _with_months(_in_one_currency_each(figures)).drop_duplicates([*_KEY, "name"])
    lines = figures.pivot(index=_KEY, columns="name", values="value").reindex(columns=_NAMES)
    frame = pd.DataFrame({field: lines[names].bfill(axis=1).iloc[:, 0] for field, names in _LINES.items()})
    # As in the SEC's filings, leases are no debt.
    for debt, leases in _LEASES.items():
        plain, with_leases = _LINES[debt]
        frame[debt] = lines[plain].fillna(lines[with_leases] - lines[leases].fillna(0))
    # Yahoo pads its oldest period with a few stray lines.
    return (frame.dropna(subset=[ASSETS.mnemonic, REVENUE.mnemonic], how="all") / 1e6).reset_index()


def _figures(reply: dict[str, Any]) -> pd.DataFrame:
    rows = [
        (
            *SERIES[key],
            pd.Timestamp(point["asOfDate"]),
            point.get("periodType"),
            point.get("currencyCode"),
            value,
        )
        for series in reply["timeseries"]["result"]
        for key in series.keys() & SERIES.keys()
        for point in series[key]
        if point
        and point.get("asOfDate")
        and (value := (point.get("reportedValue") or {}).get("raw")) is not None
    ]
    columns = ["frequency", "name", "period_end", "period_type", "currency", "value"]
    return pd.DataFrame(rows, columns=columns).astype({"value": float}).sort_values(columns[:3])


def _in_one_currency_each(figures: pd.DataFrame) -> pd.DataFrame:
    """Of a figure that comes in two currencies, that of most of its statement is kept."""
    line_count = figures.groupby(["frequency", "period_end", "currency"])["name"].transform("size")
    best_first = figures.loc[line_count.sort_values(ascending=False, kind="stable").index]
    return best_first.drop_duplicates(["frequency", "name", "period_end"]).sort_values(
        "frequency", kind="stable"
    )


def _with_months(figures: pd.DataFrame) -> pd.DataFrame:
    """Yahoo files half-years as quarters. Their flows may cover three months or six, so its trailing sums serve."""
    is_interim, is_flow = figures["frequency"] == "quarterly", figures["name"].isin(_FLOW_NAMES)
    ends = np.unique(figures.loc[figures["frequency"] != "trailing", "period_end"].to_numpy("datetime64[D]"))
    has_quarters = is_interim.any() and (len(ends) < 2 or np.diff(ends).astype(int).min() < 130)
    is_a_half = figures["period_type"] == "6M"
    months = np.select([~is_interim, is_a_half | (not has_quarters)], [12, 6], 3)
    is_unused = figures["frequency"] == "trailing" if has_quarters else is_interim & is_flow & ~is_a_half
    return figures.assign(months=months)[~is_unused]
