"""Each strategy's variants: would its result survive other quotes, and other choices?"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.settings import Settings, Strategy
from credit_dagster.trading.books import State
from credit_dagster.trading.engine import BENCHMARKS, BUY_AND_HOLD, MARKET_NEUTRAL, UNROLLED, Engine, Ranking
from credit_dagster.trading.market import Market

OWN_WINDOWS = {"share_return": 21, "rating_news": 63}
"""The other signals, but for `credit_vix`, are taken as they stand."""
AS_SET = ("base", "as set")
MARKS = "marks"
_DESIGN_TESTS = ("window", "thresholds", "weights", "rolls")


class Variant(NamedTuple):
    strategy: str
    test: str
    label: str


def window_of(spec: Strategy, settings: Settings) -> int | None:
    own = settings.signal.z_days if spec.signal == "credit_vix" else OWN_WINDOWS.get(spec.signal)
    return spec.window_days or own


def variants_of(settings: Settings) -> dict[Variant, Strategy]:
    if not settings.backtest.study:
        return {}
    studied = {
        name: spec
        for name, spec in settings.strategies_on_built_in_signals.items()
        if spec.signal != "always"
    }
    studied |= {name: BENCHMARKS[name] for name in (BUY_AND_HOLD, UNROLLED, MARKET_NEUTRAL)}
    return {
        Variant(name, test, label): spec.model_copy(update=changes)
        for name, spec in studied.items()
        for test, label, changes in _changes(spec, settings)
    }


def trial_count(settings: Settings, tried: int) -> int:
    """Every design that was or is run, of which `tried` are strategies. Other quotes or costs are no design."""
    designs = sum(variant.test in _DESIGN_TESTS for variant in variants_of(settings))
    return tried + settings.backtest.variants_tried + designs


def _changes(spec: Strategy, settings: Settings) -> Iterator[tuple[str, str, dict[str, Any]]]:
    yield *AS_SET, {}
    trades_cds = spec.legs != "equity"
    if trades_cds:
        yield MARKS, "flat" if settings.cds.marks == "curve" else "on the curve", {}
    if spec.signal == "always":
        return
    if trades_cds:
        yield "quotes", "doubted quotes skipped", {"skips_doubted_quotes": True}
    yield "quotes", "one quote later", {"waits_a_quote": True}
    window = window_of(spec, settings)
    for days in sorted({max(window // 2, 2), min(2 * window, 252)} - {window}) if window else (21, 63):
        yield "window", f"{days} days", {"window_days": days}
    lower, upper = settings.thresholds(spec)
    for step in (-0.1, 0.1) if spec.rank != "sign" else ():
        low, high = round(max(lower - step, lower / 2), 3), round(min(upper + step, (1 + upper) / 2), 3)
        if low <= high:
            yield "thresholds", f"{low:g} and {high:g}", {"lower": low, "upper": high}
    for weight in (0.25, 0.75) if spec.signal == "credit_vix" else ():
        yield "weights", f"{weight:g} on the score", {"score_weight": weight}
    if trades_cds and spec.least_years_left:
        yield "rolls", "every roll", {"least_years_left": None}
    elif trades_cds:
        yield "rolls", "held to 3 years left", {"least_years_left": 3.0}


def _run_month(
    market: Market,
    rows: range,
    settings: Settings,
    variants: Mapping[Variant, Strategy],
    rankings: Mapping[Variant, Ranking],
    state: Mapping[str, Array] | None,
) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The month's compounded returns of each variant that has started, and the state after it.

    Every variant takes the Kelly scale of its strategy as set, so that all are compared at one size.
    """
    engine = Engine(
        {str(variant): spec for variant, spec in variants.items()},
        settings,
        market.listed.shape[1],
        other_marks={str(variant) for variant in variants if variant.test == MARKS},
        variants={str(variant) for variant in variants if (variant.test, variant.label) != AS_SET},
    )
    if state:
        engine.resume(state)
    by_name, growth = (
        {str(variant): ranking for variant, ranking in rankings.items()},
        np.ones((2, len(variants))),
    )
    for row in rows:
        engine.step(market, row, by_name)
        gross = engine.ledger.gains.sum(axis=(0, 2))
        growth *= 1 + np.array([gross, gross - sum(engine.ledger.costs.values())])
    frame = pd.DataFrame(list(variants), columns=["strategy", "test", "variant"])
    frame = frame.assign(date=market.days[rows[-1]], gross_return=growth[0] - 1, net_return=growth[1] - 1)
    return frame[engine.memory.started], engine.state()


def run_months(
    market: Market,
    months: Sequence[range | None],
    settings: Settings,
    variants: Mapping[Variant, Strategy],
    rankings: Mapping[Variant, Ranking],
    state: State,
    pack: Callable[[State], bytes],
) -> tuple[list[pd.DataFrame], dict[np.datetime64, bytes]]:
    """Each month's returns, and the state after it. After a month that is None, the variants start afresh.

    The states are packed at once, since all of them as arrays would take more memory than the market does.
    """
    frames, states = [], {}
    for rows in months:
        if rows is None:
            state = {}
        else:
            frame, state = _run_month(market, rows, settings, variants, rankings, state)
            frames.append(frame)
            states[market.days[rows[-1]]] = pack(state)
    return frames, states
