"""The roll-forward of IFRS 7, 35H: why each facility's base allowance has changed since a close."""

import hashlib
from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from credit_dagster.arrays import divide
from credit_dagster.engine.record import fingerprint
from credit_dagster.engine.stage import Batch, Stage, Tables, upstream
from credit_dagster.settings import Settings
from credit_dagster.stages.loans.book import HISTORY, Book
from credit_dagster.stages.loans.portfolio import BOOK_SETTINGS, BOOK_TABLES, market_on
from credit_dagster.stages.loans.valuation import Valuation

COMPARED = [
    *("loan_id", "ticker", "stage", "allowance", "overlay"),
    *("amount", "local_amount", "lgd", "loss_12m", "loss_lifetime"),
]
_CLOSED = "FROM raw.closed_facilities WHERE file_id = $file_id AND scenario = 'base'"
_CLOSES = """
SELECT file_id, day, closed_at, release, method, totals.* EXCLUDE file_id
FROM raw.closes JOIN raw.files USING (file_id)
JOIN (
    SELECT file_id, min(reporting_currency) AS reporting_currency,
        count(*) FILTER (scenario = 'base') AS facility_count, fsum(amount) FILTER (scenario = 'base') AS amount,
        fsum(allowance) FILTER (scenario = 'base') AS allowance,
        fsum(allowance) FILTER (scenario = 'weighted') AS weighted_allowance
    FROM raw.closed_facilities GROUP BY ALL
) totals USING (file_id)
WHERE in_use QUALIFY row_number() OVER (PARTITION BY day ORDER BY closed_at, path) = 1 ORDER BY day
"""
Close = dict[str, Any]
"""A row of `raw.closes`, with its totals."""
_NOISE = 1e-10
"""A change of less than this share of the allowance is rounding."""


def method_of(settings: Settings) -> str:
    """It differs whenever the code or the settings behind the base allowance do."""
    from credit_dagster.stages.catalog import all_stages

    # The calendars' versions move with each new year.
    stages = [stage for stage in upstream(all_stages(), [HISTORY]) if "calendar" not in stage.name]
    prints = [fingerprint(stage, settings) for stage in stages]
    return hashlib.sha256("".join(sorted(prints)).encode()).hexdigest()[:16]


def closes_of(batch: Batch) -> list[Close]:
    return batch.warehouse.records(_CLOSES)


def closed_rows(batch: Batch, close: Close) -> pd.DataFrame:
    return batch.warehouse.frame(f"SELECT {', '.join(COMPARED)} {_CLOSED}", file_id=close["file_id"])


def recomputed_rows(batch: Batch, day: date) -> pd.DataFrame | None:
    """The base scenario of a day up to the batch's end, as it would be computed now."""
    market = market_on(batch, day)
    book = Book.on(day, market, is_latest=market.end == batch.end) if market.end <= batch.end else None
    return book and Valuation(book).base()[0].select(COMPARED).to_pandas()


def _steps(
    closed: pd.DataFrame, was: pd.DataFrame, now: pd.DataFrame, restatement: str
) -> Iterator[tuple[str, pd.Series, pd.Series]]:
    """Each cause with its amounts and their stages.

    All frames have the same facilities. `was` is the close, computed again.
    """
    reported, before, after = (each["allowance"].fillna(0) for each in (closed, was, now))
    has_left, is_new = now["stage"].isna(), was["stage"].isna()
    stays, stage = ~(has_left | is_new), closed["stage"].fillna(was["stage"]).fillna(now["stage"])
    before = before.where((before - reported).abs() > _NOISE * reported, reported)
    yield restatement, before - reported, stage
    yield "new", after.where(is_new, 0), now["stage"]
    yield "repaid", -before.where(has_left & (was["stage"] < 3), 0), stage
    yield "written_off", -before.where(has_left & (was["stage"] == 3), 0), stage

    overlay_before, overlay_after = was["overlay"].fillna(0), now["overlay"].fillna(0)
    model_before, model_after = before - overlay_before, after - overlay_after
    rate_before, rate_after = (divide(each["amount"], each["local_amount"]) for each in (was, now))
    has_no_rate = was["allowance"].isna() | now["allowance"].isna()
    converted = (model_before * np.nan_to_num(rate_after / rate_before, nan=1)).mask(has_no_rate, model_after)
    resized = (converted * np.nan_to_num(divide(now["local_amount"], was["local_amount"]), nan=1)).mask(
        has_no_rate, converted
    )
    yield "exchange_rate", (converted - model_before).where(stays, 0), stage
    yield "balance", (resized - converted).where(stays, 0), stage

    carried = (resized + overlay_before).where(stays & (stage != now["stage"]), 0)
    yield "transfer_out", -carried, stage
    yield "transfer_in", carried, now["stage"]
    # A default is all a change of stage. Any other move is measured on today's risk.
    in_the_old_stage = np.select(
        [now["stage"] == 3, was["stage"] == 1, was["stage"] == 2],
        [resized, now["loss_12m"], now["loss_lifetime"]],
        now["amount"] * now["lgd"],
    )
    is_by_the_model = (overlay_before == 0) & (overlay_after == 0) & ~has_no_rate
    remeasured = (model_after - in_the_old_stage).where(
        stays & is_by_the_model & (was["stage"] != now["stage"]), 0
    )
    yield "stage_change", remeasured, now["stage"]
    yield "risk", (model_after - resized - remeasured).where(stays, 0), now["stage"]
    yield "overlay", (overlay_after - overlay_before).where(stays, 0), now["stage"]


def movements_since(
    batch: Batch, close: Close, recomputed: pd.DataFrame | None, now: pd.DataFrame
) -> pd.DataFrame:
    """Rows of `marts.allowance_movements`."""
    closed = closed_rows(batch, close)
    frames = [
        each.set_index("loan_id") for each in (closed, closed if recomputed is None else recomputed, now)
    ]
    loans = frames[0].index.union(frames[1].index).union(frames[2].index)
    closed, was, now = (each.reindex(loans) for each in frames)
    restatement = "late_data" if close["method"] == method_of(batch.settings) else "model_or_settings"
    tickers = now["ticker"].fillna(was["ticker"]).fillna(closed["ticker"])
    parts = [
        pd.DataFrame({"ticker": tickers, "cause": cause, "stage": stages, "amount": amounts})[amounts != 0]
        for cause, amounts, stages in _steps(closed, was, now, restatement)
    ]
    return pd.concat(parts).reset_index(names="loan_id").assign(since=close["day"])


def allowance_movements(batch: Batch) -> Tables:
    closes, movements = closes_of(batch), []
    now = batch.warehouse.frame(
        f"SELECT {', '.join(COMPARED)} FROM marts.portfolio_risk WHERE scenario = 'base'"
    )
    for close in closes:
        recomputed = recomputed_rows(batch, close["day"])
        movements.append(movements_since(batch, close, recomputed, now))
        close["recomputed_allowance"] = None if recomputed is None else recomputed["allowance"].sum()
    return {
        "marts.allowance_movements": pd.concat(movements) if movements else pd.DataFrame(),
        "marts.closes": pd.DataFrame(closes).drop(columns=["file_id", "method"], errors="ignore"),
    }


STAGES = (
    Stage(
        ("marts.allowance_movements", "marts.closes"),
        (*BOOK_TABLES, HISTORY, "marts.portfolio_risk", "raw.closes", "raw.closed_facilities", "raw.files"),
        allowance_movements,
        BOOK_SETTINGS,
        kind="summary",
        group="risk",
    ),
)
