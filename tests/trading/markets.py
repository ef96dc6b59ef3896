"""Simulated markets as the backtest sees them, and a way to run them without a warehouse."""

from datetime import date

import numpy as np
import pandas as pd

from credit_dagster.sources.simulated.inbox import quote_days
from credit_dagster.sources.simulated.market import simulate_market
from credit_dagster.trading.engine import Engine
from credit_dagster.trading.market import TENORS, Market
from credit_dagster.trading.record import Record


def observed(seed, daily_share, issuers=30, end=date(2019, 12, 31), planted_return=0.0, default_scale=1.0):
    """There is no CDS index here: the simulated one has no defaults, and so is no fair bet."""
    truth = simulate_market(seed, issuers, date(2019, 1, 1), end, planted_return, default_scale)
    rows = np.arange(len(truth.days))[:, None]
    quoted = quote_days(truth, np.random.default_rng(seed), daily_share, 1.0)

    def beside(panel, hedge):
        return np.column_stack([panel, np.broadcast_to(hedge, len(rows))])

    levels = np.log(beside(np.where(truth.listed, truth.total_return_level, np.nan), truth.market_level))
    market = Market(
        days=truth.days,
        log_return=np.diff(levels, axis=0, prepend=levels[:1]),
        listed=beside(truth.listed, True),
        unlisted=beside(truth.listed & False, False),
        spread_bp=beside(pd.DataFrame(truth.spread_bp).where(quoted).ffill().to_numpy(), np.nan),
        quoted=beside(quoted, False),
        defaulted=beside(rows >= truth.default_row, False),
        market_cap_mm=beside(truth.equity_value_mm, np.nan),
        dollar_volume_mm=beside(0.005 * truth.equity_value_mm, np.nan),
        beta=np.ones(levels.shape),
        cash_rate=truth.rate,
        discount_rate=truth.rate,
        prime_rate=truth.rate + 0.03,
        vix=truth.vix,
        bid_ask_bp=np.full(levels.shape, np.nan),
        doubted=np.zeros(levels.shape, dtype=bool),
        quoted_on=np.broadcast_to(truth.days.astype(int)[:, None], levels.shape),
        tenor_ratios=np.full((*levels.shape, len(TENORS)), np.nan),
        ended=np.zeros(levels.shape, dtype=bool),
    )
    return truth, market


def run(market, strategies, rankings, settings, after_each=lambda engine, row: None):
    """The daily returns, by strategy."""
    engine = Engine(strategies, settings, market.listed.shape[1])
    record = Record(engine)
    for row in range(1, len(market.days)):
        engine.step(market, row, rankings)
        record.add_day(market[row])
        after_each(engine, row)
    returns = pd.DataFrame(record.table("returns"))
    return returns.assign(strategy=np.array(engine.names)[returns["book"]]) if len(returns) else returns


def typed(days, spreads, **columns):
    """A market from a few typed columns, the last being the hedge. A spread is carried, and real on its own day."""
    days, spreads = np.array(days, "datetime64[D]"), pd.DataFrame(spreads, dtype=float)
    shape, is_quoted = spreads.shape, spreads.notna().to_numpy()
    panels = {
        "log_return": 0.0,
        "listed": True,
        "unlisted": False,
        "spread_bp": spreads.ffill().to_numpy(),
        "quoted": is_quoted,
        "defaulted": False,
        "market_cap_mm": 50_000.0,
        "dollar_volume_mm": np.nan,
        "beta": 1.0,
        "bid_ask_bp": np.nan,
        "doubted": False,
        "ended": False,
        "quoted_on": np.maximum.accumulate(is_quoted * days.astype(int)[:, None]),
    }
    series = {"cash_rate": 0.036, "discount_rate": 0.036, "prime_rate": 0.0645, "vix": 15.0}
    return Market(
        days=days,
        tenor_ratios=np.broadcast_to(columns.get("tenor_ratios", np.nan), (*shape, len(TENORS))),
        **{name: np.broadcast_to(columns.get(name, value), shape) for name, value in panels.items()},
        **{name: np.broadcast_to(columns.get(name, value), len(days)) for name, value in series.items()},
    )
