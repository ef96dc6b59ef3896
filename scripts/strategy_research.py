"""Run the slower strategy variants on a finished home, on days before the out-of-sample date only.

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
from credit_dagster.settings import Settings, Strategy
from credit_dagster.stages.daily.backtest import backtest
from credit_dagster.stages.summaries.performance import statistics_rows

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


def main(home: Home) -> None:
    with open_runner(home) as runner:
        strategies = {name: Strategy(**keys) for name, keys in VARIANTS.items()}
        settings: Settings = runner.settings.model_copy(update={"strategies": strategies})
        span = runner.record.span()
        assert span is not None
        last = settings.backtest.out_of_sample_from - timedelta(days=1)
        returns = backtest(Batch(runner.warehouse, settings, "research", span[0], last))[
            "marts.backtest_returns"
        ]
    assert isinstance(returns, pa.Table)
    table = pd.DataFrame(statistics_rows(returns.to_pandas(date_as_object=False), settings)).query(
        "period == 'in_sample'"
    )
    print(
        table.pivot(index="strategy", columns="basis", values=["sharpe", "annual_return", "turnover"])
        .round(3)
        .to_string()
    )


if __name__ == "__main__":
    main(Home.at(sys.argv[1]))
