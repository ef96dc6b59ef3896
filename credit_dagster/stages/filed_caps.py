"""Market caps from the share counts in filings, put on the basis of the prices and checked against other evidence."""

import numpy as np
import pandas as pd

from credit_dagster.arrays import days_of
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models.share_basis import is_shown_by, on_price_basis, times_applied
from credit_dagster.models.share_counts import Evidence, reconciled
from credit_dagster.statement_lines import ASSETS

_PRICED = f"""
WITH assets AS (
    SELECT ticker, published, arg_max(value, date) AS assets
    FROM staging.filing_facts WHERE field = '{ASSETS.mnemonic}' GROUP BY ALL
),
wanted AS MATERIALIZED (
    SELECT * EXCLUDE currency, CASE field WHEN 'PUBLIC_FLOAT' THEN date - 3 ELSE published END AS from_day
    FROM staging.filing_facts LEFT JOIN assets USING (ticker, published) WHERE field IN ('EQY_SH_OUT', 'PUBLIC_FLOAT')
    UNION ALL BY NAME
    SELECT ticker, field, date, coalesce(published, date) AS published, value, date AS from_day
    FROM raw.market_caps JOIN raw.files USING (file_id) SEMI JOIN assets USING (ticker)
    WHERE in_use AND vendor = 'yahoo' AND currency IS NULL
),
closes AS (
    SELECT p.ticker, p.date, unnest(arg_max(
        struct_pack(close := coalesce(c.value, p.value), currency, file_id, last_price_on, is_adjusted),
        (NOT is_adjusted, vendor = 'yahoo', precedence)
    ))
    FROM raw.prices p JOIN (SELECT *, contains(layout, 'stooq') AS is_adjusted FROM raw.files) USING (file_id)
    LEFT JOIN staging.corrections c USING (ticker, date, field)
    WHERE in_use AND field = 'PX_LAST' AND c.action IS DISTINCT FROM 'drop' AND p.ticker IN (SELECT ticker FROM wanted)
    GROUP BY p.ticker, p.date
)
SELECT w.* EXCLUDE from_day, c.date AS priced_on, close, currency, file_id, last_price_on, is_adjusted,
    shares_per_receipt IS NOT NULL AS is_receipt,
    (w.ticker, c.date, 'CUR_MKT_CAP') IN (SELECT ticker, date, field FROM staging.corrections) AS is_accepted
FROM wanted w ASOF JOIN closes c ON c.ticker = w.ticker AND c.date >= from_day
JOIN staging.issuers i ON i.ticker = w.ticker
WHERE c.date - from_day <= CASE field WHEN 'EQY_SH_OUT' THEN 120 ELSE 7 END
    AND (field = 'EQY_SH_OUT' OR currency IS NULL)
ORDER BY w.ticker, published, w.date, value
"""
# A split that the analyst corrects is one that the prices lack.
_FILED_SPLITS = """
SELECT ticker, date, value FROM staging.filing_facts f
WHERE field = 'SPLIT' AND NOT EXISTS (
    FROM staging.corrections c WHERE c.field = 'SPLIT' AND c.ticker = f.ticker AND abs(c.date - f.date) < 120
)
"""
_VENDORS_SPLITS = """
WITH splits AS (
    FROM raw.splits JOIN raw.files USING (file_id) WHERE in_use AND ticker IN (SELECT ticker FROM staging.filing_facts)
),
closes AS (FROM raw.prices SEMI JOIN (FROM splits WHERE value != 1) USING (file_id, ticker) WHERE field = 'PX_LAST')
SELECT s.ticker, s.date, s.value, s.file_id, after.value / before.value AS close_ratio
FROM splits s
ASOF LEFT JOIN closes before ON before.file_id = s.file_id AND before.ticker = s.ticker AND s.date > before.date
ASOF LEFT JOIN closes after ON after.file_id = s.file_id AND after.ticker = s.ticker AND s.date <= after.date
ORDER BY precedence
"""
_COLUMNS = [
    "ticker",
    "known_on",
    "priced_on",
    "shares_mm",
    "market_cap_mm",
    "float_share",
    "is_adjusted",
    "filed_over_used",
    "unseen_split_on",
    "tag",
    "accession",
    "source_file",
    "currency",
]
_WITNESS_DAYS = {"PUBLIC_FLOAT": 400, "CUR_MKT_CAP": 130}
"""For how long the public float and Yahoo's market cap are evidence."""


def filed_market_caps(batch: Batch) -> Tables:
    warehouse, frames = batch.warehouse, []
    if warehouse.scalar("SELECT count(*) FROM staging.filing_facts"):
        filed, vendors = warehouse.frame(_FILED_SPLITS), warehouse.frame(_VENDORS_SPLITS)
        vendors["excess"] = vendors["value"] ** (times_applied(vendors["close_ratio"], vendors["value"]) - 1)
        splits_of = dict(list(vendors.groupby("ticker")))
        for ticker, rows in warehouse.frame(_PRICED).groupby("ticker"):
            if (rows["field"] == "EQY_SH_OUT").any():
                frames.append(
                    _caps(rows, filed[filed["ticker"] == ticker], splits_of.get(ticker, vendors[:0]))
                )
    return {"staging.filed_market_caps": pd.concat(frames) if frames else pd.DataFrame()}


def _on_the_basis_of_their_closes(
    rows: pd.DataFrame, filed_splits: pd.DataFrame, vendors_splits: pd.DataFrame
) -> pd.DataFrame:
    """One issuer's counts and witnesses. Each price file is adjusted for the splits up to its own last day.

    Each row gains the position of its `nearest` count known by then, and in `shares_mm` that count on the basis
    of the row's close. `growth` is that count over the one before it.
    """
    counts = rows[rows["field"] == "EQY_SH_OUT"]
    # A filing's counts are restated for any split before the filing.
    days, values = days_of(counts["published"]), counts["value"].to_numpy()
    distance = np.abs(days_of(rows["date"])[:, None] - days_of(counts["date"])).astype(float)
    distance[days_of(rows["published"])[:, None] < days] = np.inf
    nearest = distance.argmin(axis=1)
    nearest[rows["field"] == "EQY_SH_OUT"] = np.arange(len(counts))
    closes, (shares, growth) = rows["close"].to_numpy(copy=True), np.full((2, len(rows)), np.nan)
    unseen_split_on = np.full(len(rows), np.datetime64("NaT", "D"))
    for (file_id, last_day), here in rows.groupby(["file_id", "last_price_on"]).indices.items():
        own = vendors_splits[vendors_splits["file_id"] == file_id]
        for day, excess in zip(days_of(own["date"]), own["excess"], strict=True):
            closes[here[days_of(rows["priced_on"])[here] < day]] *= excess
        splits = (
            vendors_splits.query("value != 1").drop_duplicates("date", keep="last")
            if len(own)
            else filed_splits
        )
        splits = splits[splits["date"] <= last_day]
        split_days, ratios = days_of(splits["date"]), splits["value"].to_numpy()
        if rows["is_receipt"].iloc[0]:
            shown = [is_shown_by(days, values, *split) for split in zip(split_days, ratios, strict=True)]
            unseen_split_on[:] = min(split_days[split_days > days[-1]], default=unseen_split_on[0])
            split_days, ratios = (each[np.array(shown, dtype=bool)] for each in (split_days, ratios))
        rebased = on_price_basis(days, values, split_days, ratios)
        shares[here], growth[here] = (
            rebased[nearest[here]],
            (rebased / np.append(rebased[0], rebased[:-1]))[nearest[here]],
        )
    rows = rows.assign(
        close=closes, nearest=nearest, shares_mm=shares, growth=growth, unseen_split_on=unseen_split_on
    )
    return rows[np.isfinite(distance).any(axis=1)]


def _witnessed(field: str, rows: pd.DataFrame, levels: np.ndarray, days: np.ndarray) -> np.ndarray:
    """On each of some days, the count that the latest figure of a kind implies, in the unit of `levels`."""
    said = rows[rows["field"] == field]
    implied = said["over_ours"].to_numpy() * levels[said["nearest"]]
    latest = np.searchsorted(days_of(said["published"]), days, side="right") - 1
    is_recent = np.searchsorted(days_of(said["published"]), days - _WITNESS_DAYS[field]) <= latest
    return np.where(is_recent, np.append(implied, np.nan)[latest], np.nan)


def _caps(rows: pd.DataFrame, filed_splits: pd.DataFrame, vendors_splits: pd.DataFrame) -> pd.DataFrame:
    """One issuer's. A receipt's count may leap with a change of its ratio, so it is taken as filed."""
    rows = _on_the_basis_of_their_closes(rows, filed_splits, vendors_splits)
    rows["over_ours"] = rows["value"] / (rows["shares_mm"] * rows["close"])
    counts, floats = (rows[rows["field"] == name] for name in ("EQY_SH_OUT", "PUBLIC_FLOAT"))
    levels = counts["growth"].cumprod().to_numpy()
    witnesses = (_witnessed(field, rows, levels, days_of(counts["published"])) for field in _WITNESS_DAYS)
    asset_growth = counts["assets"] / counts["assets"].shift()
    evidence = map(Evidence, levels, *witnesses, asset_growth, counts["is_accepted"] | counts["is_receipt"])
    used_share = np.fromiter(reconciled(evidence), float) / levels
    is_last = np.arange(len(counts)) == len(counts) - 1
    caps = counts.assign(
        known_on=np.maximum(counts["priced_on"], counts["published"] + pd.Timedelta(days=1)),
        shares_mm=counts["shares_mm"] * used_share,
        market_cap_mm=counts["shares_mm"] * used_share * counts["close"],
        float_share=counts["published"].map(floats.groupby("published")["over_ours"].last()).astype(float),
        filed_over_used=1 / used_share,
        unseen_split_on=counts["unseen_split_on"].where(is_last),
    )
    return caps.drop_duplicates("known_on", keep="last")[_COLUMNS]


STAGES = (
    Stage(
        ("staging.filed_market_caps",),
        (
            "staging.filing_facts",
            "staging.corrections",
            "staging.issuers",
            "raw.prices",
            "raw.splits",
            "raw.market_caps",
            "raw.files",
        ),
        filed_market_caps,
        kind="input",
        version=3,
    ),
)
