"""Run the designs that were tried on a finished home, on days before the out-of-sample date only.

Usage: python scripts/strategy_research.py HOME

Nothing is stored. A variant added here must be counted in `backtest.variants_tried`.
"""

import sys
from datetime import timedelta
from typing import Any

import pandas as pd
import pyarrow as pa

from credit_dagster.engine.stage import Batch
from credit_dagster.home import Home
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.settings import BUILT_IN_STRATEGIES, Settings, Strategy
from credit_dagster.stages.daily.backtest import backtest
from credit_dagster.stages.summaries.performance import market_months, statistics_rows

SLOW = {"rebalance": "monthly", "holding_days": 126}
ACROSS = {
    "rank": "cross_section",
    "upper": 0.8,
    "lower": 0.2,
    "between": "hold_to_median",
    "rebalance": "monthly",
}
VALUE = ACROSS | {"signal": "relative_value", "legs": "cds"}
DOWNGRADE = ACROSS | {"signal": "downgrade", "rebalance": "quarterly"}
VARIANTS: dict[str, dict[str, Any]] = {
    "wide_bands": {"upper": 0.9, "lower": 0.1},
    "wide_bands_monthly": {"upper": 0.9, "lower": 0.1, "rebalance": "monthly"},
    "long_holding": SLOW,
    "long_holding_spread_risk": SLOW | {"portfolio": "spread_risk"},
    "value": VALUE,
    "value_spread_risk": VALUE | {"portfolio": "spread_risk"},
    "value_held_a_year": VALUE | {"rebalance": "quarterly", "holding_days": 252},
    "value_sell_only": VALUE | {"lower": 0.0},
    "downgrade_cds": DOWNGRADE | {"legs": "cds"},
    "downgrade_equity": DOWNGRADE | {"legs": "equity"},
    "downgrade_both": DOWNGRADE,
    "nu_slow": ACROSS | {"signal": "nu", "legs": "equity", "neutral": True, "rebalance": "quarterly"},
    "score_equity": ACROSS | {"signal": "credit_score", "legs": "equity", "rebalance": "quarterly"},
}
STRUCTURE, MOMENTUM, EVENTS = (
    BUILT_IN_STRATEGIES[name] for name in ("capital_structure", "equity_momentum", "rating_events")
)
NEUTRAL = BUILT_IN_STRATEGIES["relative_value_neutral"]
VARIANTS |= {
    "neutral_equal": NEUTRAL | {"portfolio": "equal"},
    "neutral_spread_risk": NEUTRAL | {"portfolio": "spread_risk"},
    "structure_90": STRUCTURE | {"upper": 0.9, "lower": 0.1, "rank": "own_history"},
    "structure_97": STRUCTURE | {"upper": 0.97, "lower": 0.03, "rank": "own_history"},
    "structure_across": STRUCTURE | {"upper": 0.9, "lower": 0.1, "rank": "cross_section"},
    "momentum_month": MOMENTUM | {"window_days": 21, "upper": 0.8, "lower": 0.2},
    "momentum_month_tails": MOMENTUM | {"window_days": 21, "upper": 0.95, "lower": 0.05},
    "momentum_half_year": MOMENTUM | {"window_days": 126, "upper": 0.8, "lower": 0.2},
    "events_month": EVENTS | {"window_days": 21},
    "events_quarter": EVENTS | {"window_days": 63},
    "events_half_year": EVENTS | {"window_days": 126},
}


def main(home: Home) -> None:
    with open_runner(home) as runner:
        strategies = {name: Strategy(**keys) for name, keys in VARIANTS.items()}
        without_study = runner.settings.backtest.model_copy(update={"study": False})
        settings: Settings = runner.settings.model_copy(
            update={"strategies": strategies, "backtest": without_study}
        )
        span = runner.record.span()
        assert span is not None
        last = settings.backtest.out_of_sample_from - timedelta(days=1)
        returns = backtest(Batch(runner.warehouse, settings, "research", span[0], last))[
            "marts.backtest_returns"
        ]
        market = market_months(Batch(runner.warehouse, settings, "research", span[0], last))
    assert isinstance(returns, pa.Table)
    table = pd.DataFrame(statistics_rows(returns.to_pandas(date_as_object=False), market, settings)).query(
        "period == 'in_sample'"
    )
    print(
        table.pivot(index="strategy", columns="basis", values=["sharpe", "alpha", "correlation", "turnover"])
        .round(3)
        .to_string()
    )


if __name__ == "__main__":
    main(Home.at(sys.argv[1]))
