"""Market caps from the share counts in filings, which must first be put on the basis of the prices."""

import numpy as np
import pandas as pd

from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models.share_basis import lacks_split, on_price_basis

_PRICED = """
WITH wanted AS MATERIALIZED (
    SELECT * EXCLUDE currency, CASE field WHEN 'PUBLIC_FLOAT' THEN date - 3 ELSE published END AS from_day
    FROM staging.filing_facts WHERE field IN ('EQY_SH_OUT', 'PUBLIC_FLOAT')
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
SELECT w.* EXCLUDE from_day, c.date AS priced_on, close, currency, file_id, last_price_on, is_adjusted
FROM wanted w ASOF JOIN closes c ON c.ticker = w.ticker AND c.date >= from_day
WHERE c.date - from_day <= CASE field WHEN 'PUBLIC_FLOAT' THEN 7 ELSE 120 END
    AND (field != 'PUBLIC_FLOAT' OR currency IS NULL)
ORDER BY w.ticker, published, w.date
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
    "tag",
    "accession",
    "source_file",
    "currency",
]


def filed_market_caps(batch: Batch) -> Tables:
    warehouse, frames = batch.warehouse, []
    if warehouse.scalar("SELECT count(*) FROM staging.filing_facts"):
        filed, vendors = warehouse.frame(_FILED_SPLITS), warehouse.frame(_VENDORS_SPLITS)
        # Where the prices lack a split, they are on the basis of the counts already.
        vendors.loc[lacks_split(vendors["close_ratio"], vendors["value"]), "value"] = 1.0
        splits_of = dict(list(vendors.groupby("ticker")))
        for ticker, rows in warehouse.frame(_PRICED).groupby("ticker"):
            frames.append(_caps(rows, filed[filed["ticker"] == ticker], splits_of.get(ticker, vendors[:0])))
    return {"staging.filed_market_caps": pd.concat(frames) if frames else pd.DataFrame()}


def _days(column: pd.Series) -> np.ndarray:
    return column.to_numpy("datetime64[D]")


def _caps(rows: pd.DataFrame, filed_splits: pd.DataFrame, vendors_splits: pd.DataFrame) -> pd.DataFrame:
    """One issuer's. Each price file is adjusted for the splits up to its own last day."""
    counts, floats = (rows[rows["field"] == name].copy() for name in ("EQY_SH_OUT", "PUBLIC_FLOAT"))
    counts["shares_mm"], floats["cap"] = np.nan, np.nan
    for (file_id, last_day), in_file in rows.groupby(["file_id", "last_price_on"]) if len(counts) else ():
        lists_splits = (vendors_splits["file_id"] == file_id).any()
        splits = (
            vendors_splits.query("value != 1").drop_duplicates("date", keep="last")
            if lists_splits
            else filed_splits
        )
        splits = splits[splits["date"] <= last_day]
        # A filing's counts are restated for any split before the filing.
        rebased = on_price_basis(
            _days(counts["published"]),
            counts["value"].to_numpy(),
            _days(splits["date"]),
            splits["value"].to_numpy(),
        )
        is_here = counts.index.isin(in_file.index)
        counts.loc[is_here, "shares_mm"] = rebased[is_here]
        for at in floats.index.intersection(in_file.index):
            known = (counts["published"] <= floats.at[at, "published"]).to_numpy()
            distance = (counts["date"] - floats.at[at, "date"]).abs().to_numpy()[known]
            floats.at[at, "cap"] = (
                rebased[known][distance.argmin()] * floats.at[at, "close"] if known.any() else np.nan
            )
    float_shares = (floats["value"] / floats["cap"]).groupby(floats["published"]).last()
    caps = counts.assign(
        known_on=np.maximum(counts["priced_on"], counts["published"] + pd.Timedelta(days=1)),
        market_cap_mm=counts["shares_mm"] * counts["close"],
        float_share=counts["published"].map(float_shares).astype(float),
    )
    return caps.drop_duplicates("known_on", keep="last")[_COLUMNS]


STAGES = (
    Stage(
        ("staging.filed_market_caps",),
        ("staging.filing_facts", "staging.corrections", "raw.prices", "raw.splits", "raw.files"),
        filed_market_caps,
        kind="input",
        version=2,
    ),
)
