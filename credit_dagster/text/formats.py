"""Figures as people read them, for the report and the terminal alike. Unknown is a dash."""

import hashlib
import math
import re
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

from credit_dagster import system
from credit_dagster.models.scale import RATINGS

DASH = "\u2013"
_LONGEST_NAME = 120
_LABELS = {
    "short_debt_to_assets": "Short-term debt to assets",
    "lgd": "LGD",
    "blind_state": "The model's own rating",
    "loss_12m": "12-month loss",
    "loss_lifetime": "Lifetime loss",
    "rating_or_cds": "Agency rating or CDS",
    "coverage": "4-year interest cover",
    "return_on_assets": "4-year return on assets",
    "earlier_return": "Return before last year",
    "market_leverage": "Liabilities to market cap",
    "share_return": "12-month share return",
    "interest_shortfall": "EBIT over interest",
    "net_loss": "Net income to assets",
    "cash_shortfall": "Current liabilities less cash, to market cap",
    "amount_owed": "Total liabilities",
    "leverage": "Debt to assets",
    "recent_volatility": "Recent share volatility",
    "volatility": "3-year share volatility",
    "margin": "EBIT margin",
    "macro_and_refits": "The economy, and refits of the model",
    "treasury_10y": "10-year yield",
    **{f"DGS{years}": f"{years}-year yield" for years in (1, 2, 3, 5, 7, 10, 20, 30)},
    **{f"DGS{months}MO": f"{months}-month yield" for months in (1, 3, 6)},
    "DPRIME": "Prime rate",
    "VIXCLS": "VIX",
    "CPIAUCSL": "CPI",
}


def _or_dash(write: Callable[..., str]) -> Callable[..., str]:
    return lambda value, *options: DASH if value is None or value != value else write(value, *options)


def _probability(value: float) -> str:
    return "<0.01%" if value < 1e-4 else f"{value:.2%}" if value < 0.1 else f"{value:.0%}"


number = _or_dash(lambda value, digits=0, sign="": f"{value:{sign}z,.{digits}f}")
percent = _or_dash(lambda value, digits=1, sign="": f"{value:{sign}z.{digits}%}")
probability = _or_dash(_probability)
dollars = _or_dash(
    lambda mm: f"${mm / 1000:,.1f}bn" if mm >= 1000 else f"${mm:,.{0 if mm >= 10 else 1 if mm >= 1 else 2}f}m"
)
rating = _or_dash(lambda state: RATINGS[int(state) - 1])
view = _or_dash(lambda position: {1: "Long", -1: "Short", 0: "Flat"}[position])


def factor(log_effect: float) -> str:
    """An effect on a log hazard, as in "2.5x riskier"."""
    return f"{math.exp(abs(log_effect)):.2f}x {'riskier' if log_effect > 0 else 'safer'}"


def notches(effect: float) -> str:
    """An effect on a rating, as in "0.25 worse"."""
    return f"{abs(effect):.2f} {'worse' if effect > 0 else 'better'}"


def driver_value(driver: str, value: float | None) -> str:
    """A figure of `marts.driver_values`."""
    if value is None:
        return DASH
    if driver == "pays_dividends":
        return "yes" if value >= 0.5 else "no"
    if driver in ("amount_owed", "market_cap", "revenue"):
        return dollars(value)
    if driver in ("market_leverage", "interest_shortfall", "coverage", "cash_shortfall"):
        return f"{value:z,.{2 if abs(value) < 2 else 1}f}x"
    if driver == "distance_to_default":
        return f"{value:z.1f}"
    return f"{value:,.0f} bp" if driver == "cds_spread" else f"{value:z,.{1 if abs(value) < 0.1 else 0}%}"


def flag_effect(flag: Mapping[str, Any]) -> str:
    """What a row of `marts.open_flags` did to its issuer's results."""
    chance, move = flag["probability_factor"] or 1.0, flag["rating_notches"] or 0.0
    parts = [factor(math.log(chance))] if abs(chance - 1) >= 0.01 else []
    if abs(move) >= 0.05:
        parts.append(f"{abs(move):.1f} notches {'worse' if move > 0 else 'better'}")
    return ", ".join(parts)


def some(names: list[str]) -> str:
    listed = ", ".join(names[:8])
    return f"{listed} and {len(names) - 8:,} more" if len(names) > 8 else listed


@cache
def words(name: str) -> str:
    """The name of a column or a series as a label."""
    if name in _LABELS:
        return _LABELS[name]
    text = " ".join(word.upper() if word in ("cds", "vix") else word for word in name.split("_"))
    return text[:1].upper() + text[1:]


def spelled_out(text: str) -> str:
    """With words in place of the names of columns and settings."""
    return re.sub(r"[a-z]+(_[a-z]+)+", lambda name: words(name[0]).lower(), text)


@cache
def file_name(ticker: str, suffix: str) -> str:
    """One that no ticker can escape from, or share with another. Tickers differ by more than their case."""
    stem = re.sub(r"[^A-Z0-9 -]", lambda match: f"_{ord(match[0]):x}_", ticker.upper()).replace(" ", "+")
    if len(stem) > _LONGEST_NAME:
        stem = stem[:_LONGEST_NAME] + hashlib.sha256(ticker.encode()).hexdigest()[:12]
    return f"{stem}_{suffix}" if system.is_reserved_name(stem) else f"{stem}{suffix}"


def amount(value: float | None, sign: str = "") -> str:
    """A sum of the loan book, to about four digits."""
    if value is None or value != value:
        return DASH
    for size, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= 10 * size or (abs(value) >= size > 1e3):
            return f"{value / size:{sign}z,.{2 if abs(value) < 100 * size else 1}f}{suffix}"
    return f"{value:{sign}z,.{2 if abs(value) < 100 else 0}f}"
