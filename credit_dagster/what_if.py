"""One issuer's results after changes that a user names, through the code of the stress tests."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from credit_dagster.engine.stage import Batch
from credit_dagster.errors import CreditError
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.settings import Settings
from credit_dagster.stages.summaries.shocks import Revaluation, Shock
from credit_dagster.warehouse.database import Warehouse

_CHANGE = re.compile(r"([+-](?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?)\s*(%|bp|)")
_INPUTS = {
    # The field of a shock, the unit of a change that is not in percent, and the least value afterwards.
    "equity": ("price_factor", "", 1e-9),
    "debt": ("debt_change_mm", "", 0.0),
    "cash": ("cash_change_mm", "", 0.0),
    "ebit": ("ebit_change_mm", "", -np.inf),
    "volatility": ("volatility_factor", None, 1e-9),
    "spread": ("spread_factor", "bp", 1e-9),
    "rates": ("rate_change", "bp", -0.2),
}
_FORMS = {"": "-30%, or +500 in USD millions", "bp": "+100bp", None: "+50%"}
_RESULTS = (*CURVE_COLUMNS, "market_state", "state", "distance_to_default", "credit_score")


def what_if(
    warehouse: Warehouse, settings: Settings, ticker: str, changes: Mapping[str, str]
) -> pd.DataFrame:
    """A row for each changed input and each result, with the columns `now` and `what_if`."""
    if not warehouse.scalar(
        "SELECT count(*) FROM marts.stress_issuers WHERE ticker = $ticker", ticker=ticker
    ):
        raise CreditError(f"there are no current figures for {ticker!r} to change.")
    last_day = warehouse.scalar("SELECT max(as_of) FROM marts.latest")
    revaluation = Revaluation(Batch(warehouse, settings, "what_if", last_day, last_day))
    is_chosen = revaluation.today.tickers == ticker
    present = {name: float(panel[0, is_chosen][0]) for name, panel in _present_inputs(revaluation).items()}
    shock, rows = Shock(), {}
    for name, text in changes.items():
        after = _changed(name, text, present.get(name, np.nan), ticker)
        field = _INPUTS[name][0]
        size = after / present[name] if field.endswith("factor") else after - present[name]
        shock = replace(shock, **{field: np.where(is_chosen, size, getattr(shock, field))})
        rows[name] = [present[name], after]
    if {"debt", "cash"} & changes.keys() and not revaluation.is_unlisted[0, is_chosen][0]:
        shock = revaluation.with_equity_repriced(shock)
        for name, factor in (("equity", shock.price_factor), ("volatility", shock.volatility_factor)):
            rows[name] = [present[name], present[name] * np.asarray(factor)[0, is_chosen][0]]
    results = revaluation.under(Shock()), revaluation.under(shock)
    rows |= {name: [each[name][0, is_chosen][0] for each in results] for name in _RESULTS}
    return pd.DataFrame.from_dict(rows, "index", columns=["now", "what_if"])


def _present_inputs(revaluation: Revaluation) -> dict[str, np.ndarray]:
    seen = revaluation.seen_by_default_model
    return {
        "equity": np.where(revaluation.is_unlisted, np.nan, seen["equity_value_mm"]),
        "debt": seen["short_debt_mm"] + seen["long_debt_mm"],
        "cash": seen["cash_mm"],
        "ebit": np.where(seen["is_financial"], np.nan, seen["ebit_mm"]),
        "volatility": np.where(revaluation.is_unlisted, np.nan, seen["equity_vol"]),
        "spread": revaluation.known["cds_spread_bp"],
        "rates": seen["risk_free_rate"],
    }


def _changed(name: str, text: str, present: float, ticker: str) -> float:
    """A change needs its sign, so that it cannot be taken for a new level. -30% lowers a negative figure too."""
    if name not in _INPUTS:
        raise CreditError(f"{name!r} cannot be changed. Choose from {', '.join(_INPUTS)}.")
    _, unit, least = _INPUTS[name]
    found = _CHANGE.fullmatch(text.strip().lower()) if isinstance(text, str) else None
    if not found or found[2] not in (unit, "%") or (name, found[2]) == ("rates", "%"):
        raise CreditError(f"{name}={text}: write the change as text with its sign, as in {_FORMS[unit]}.")
    if np.isnan(present):
        raise CreditError(
            f"{name}={text}: the models have no such figure for {ticker}, so it cannot be changed."
        )
    size = float(found[1].replace(",", ""))
    after = present + (
        abs(present) * size / 100 if found[2] == "%" else size / 1e4 if name == "rates" else size
    )
    if after < least:
        raise CreditError(
            f"{name}={text}: it is {present:,.2f} now, and would be {after:,.2f}, which is too low."
        )
    return after
