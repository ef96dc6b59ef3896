"""The market that the backtest trades in. CDS quotes and defaults go on after a share's prices have stopped."""

import numpy as np

from credit_dagster.arrays import Array, last_row_where
from credit_dagster.engine.stage import Batch, Panel
from credit_dagster.models.returns import carried_to_next_trade
from credit_dagster.securities import CDS_INDEX
from credit_dagster.trading.market import TENORS, Market

TABLES = (
    *("intermediate.issuer_days", "intermediate.equity_stats", "intermediate.defaults", "marts.data_quality"),
    *("staging.prices", "staging.macro", "staging.cds_quotes", "staging.cds_tenors"),
    *("staging.credit_events", "staging.issuers", "intermediate.identity_breaks"),
)
_DOUBTED = """(
    FROM marts.data_quality
    WHERE field = 'CDS_SPREAD_BP' AND observed_on = date AND flag IN ('outlier', 'unit_jump') AND status != 'corrected'
)"""
_IN_DOLLARS = "(FROM staging.cds_quotes WHERE currency = 'USD')"
"""The ledger has no curve, coupons or cash in other currencies, so it leaves those contracts out."""
_TRADED_RETURN = "CASE WHEN has_traded THEN coalesce(total_return, 0) END"
_UNTRADED_MOVE = "CASE WHEN NOT has_traded THEN currency_return END"
_DEFAULTS = "SELECT ticker, known_on, in_full_default FROM intermediate.defaults"
_ENDINGS = """
SELECT ticker, date, true FROM staging.credit_events WHERE event IN ('acquired', 'ended')
UNION ALL SELECT ticker, "end", true FROM staging.issuers WHERE "end" IS NOT NULL
UNION ALL SELECT ticker, known_on, false FROM intermediate.identity_breaks
"""


class _WithIndex(Batch):
    """Its panels have one more column, for the CDS index."""

    @property
    def tickers(self) -> Array:
        return np.append(super().tickers, CDS_INDEX)


def _beside(panel: Array, hedge: Array | float = np.nan) -> Array:
    return np.hstack([panel, np.broadcast_to(hedge, (len(panel), 1))])


def _log_returns(batch: Batch, days: Array, market_return: Array) -> Array:
    prices = batch.panel("staging.prices", [_TRADED_RETURN, _UNTRADED_MOVE], days)
    own = carried_to_next_trade(prices[_TRADED_RETURN], prices[_UNTRADED_MOVE])
    return _beside(own, market_return)


def load_market(batch: Batch) -> Market:
    """For the batch's days and the one before them."""
    days = batch.with_history(1)
    return_days = batch.with_history(batch.days_done + batch.settings.backtest.covariance_days)
    long_macro = batch.macro(return_days)
    returns = _log_returns(batch, return_days, long_macro["market_return"])
    macro = {name: values[-len(days) :] for name, values in long_macro.items()}
    known = batch.panel("intermediate.issuer_days", ["equity_value_mm", "is_listed", "is_unlisted"], days)
    stats = batch.panel("intermediate.equity_stats", ["beta", "dollar_volume_mm"], days)
    wide = _WithIndex(batch.warehouse, batch.settings, batch.stage, batch.start, batch.end)
    wide.issuers = batch.issuers
    quote_days = batch.with_history(1 + batch.settings.data.cds_fill_days)
    quotes = wide.panel(_IN_DOLLARS, ["cds_spread_bp", "is_real", "bid_ask_bp"], quote_days)
    latest, quoted_on = _carried(batch, quotes, quote_days, len(days))
    return Market(
        days=days,
        log_return=returns[-len(days) :],
        listed=_beside(known["is_listed"] == 1, True),
        unlisted=_beside(known["is_unlisted"] == 1, False),
        spread_bp=latest["cds_spread_bp"],
        quoted=quotes["is_real"][-len(days) :] == 1,
        defaulted=_in_force(wide, _DEFAULTS, days),
        market_cap_mm=_beside(known["equity_value_mm"]),
        dollar_volume_mm=_beside(stats["dollar_volume_mm"]),
        beta=_beside(stats["beta"]),
        cash_rate=macro["risk_free_rate"][:, 0],
        discount_rate=macro["discount_rate"][:, 0],
        prime_rate=macro["prime_rate"][:, 0],
        vix=macro["vix"][:, 0],
        bid_ask_bp=quotes["bid_ask_bp"][-len(days) :],
        doubted=_beside(batch.panel(_DOUBTED, ["1"], days)["present"], False),
        quoted_on=quoted_on,
        tenor_ratios=_tenor_ratios(wide, quote_days, len(days)),
        ended=_in_force(wide, _ENDINGS, days),
        earlier_returns=returns[: -len(days)],
    )


def _carried(batch: Batch, panels: Panel, days: Array, count: int) -> tuple[Panel, Array]:
    """For the last `count` days, each name's latest row while that is current, and that row's day."""
    row = last_row_where(panels["present"])[-count:]
    day_numbers = days.astype(np.int32)
    is_current = (row >= 0) & (
        day_numbers[-count:, None] - day_numbers[row] <= batch.settings.data.cds_fill_days
    )
    latest = {
        name: np.where(is_current, np.take_along_axis(panel, row, 0), np.nan)
        for name, panel in panels.items()
    }
    return latest, day_numbers[row]


def _tenor_ratios(wide: Batch, days: Array, count: int) -> Array:
    if not wide.warehouse.scalar("SELECT count(ratio_to_5y) FROM staging.cds_tenors"):
        return np.broadcast_to(np.nan, (count, len(wide.tickers), len(TENORS)))
    columns = ", ".join(
        f"max(ratio_to_5y) FILTER (months = {months}) AS months_{months}" for months in TENORS
    )
    rows = (
        f"(SELECT date, ticker, {columns} FROM staging.cds_tenors WHERE ratio_to_5y IS NOT NULL GROUP BY ALL)"
    )
    names = [f"months_{months}" for months in TENORS]
    latest, _ = _carried(wide, wide.panel(rows, names, days), days, count)
    return np.stack([latest[name] for name in names], axis=-1)


def _in_force(wide: Batch, changes: str, days: Array) -> Array:
    """From SQL for each ticker, day and whether something holds from then on."""
    holds = np.zeros((len(days), len(wide.tickers)), dtype=bool)
    column_of = {ticker: column for column, ticker in enumerate(wide.tickers)}
    for ticker, since, value in wide.warehouse.execute(f"FROM ({changes}) ORDER BY 2, 3").fetchall():
        if ticker in column_of:
            holds[np.searchsorted(days, np.datetime64(since)) :, column_of[ticker]] = value
    return holds
