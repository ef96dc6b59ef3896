"""Each issuer's latest CDS curve, beside its fair curve and its expected loss."""

import numpy as np
import pandas as pd

from credit_dagster.arrays import Array
from credit_dagster.currencies import USD
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models.cds_curves import (
    FIVE_YEAR_MONTHS,
    TENORS,
    HazardCurves,
    bootstrap,
    curve_ratios,
    shipped_ratios,
    tenor_maturities,
)
from credit_dagster.models.default_rates import CURVE_COLUMNS, YEARS, any_default, forward_hazards

_ISSUERS = f"""
WITH issuers AS (
    SELECT l.ticker, as_of, l.last_quoted_on, l.cds_spread_bp, l.fair_spread_bp, discount_rate,
        coalesce(cds_currency, 'USD') AS currency,
        {", ".join(f"r.{name}" for name in CURVE_COLUMNS)}
    FROM marts.latest l
    JOIN marts.default_risk r USING (ticker)
    JOIN staging.macro m ON m.date = as_of
    LEFT JOIN (FROM intermediate.issuer_days WHERE date >= (SELECT min(as_of) FROM marts.latest WHERE is_watched)
        AND cds_currency != 'USD') i ON (i.ticker, i.date) = (l.ticker, as_of)
    WHERE r.date = as_of AND is_watched AND l.market_state < 21
)
SELECT i.*, CASE WHEN as_of - month_end <= 120 THEN short_rate END AS own_rate
FROM issuers i ASOF LEFT JOIN staging.short_rates s ON s.currency = i.currency AND as_of >= s.known_on
ORDER BY ticker
"""
_RATIOS = """
SELECT ticker, months, ratio_to_5y FROM staging.cds_tenors JOIN marts.latest USING (ticker)
WHERE as_of - date BETWEEN 0 AND $days AND ratio_to_5y IS NOT NULL QUALIFY date = max(date) OVER (PARTITION BY ticker)
"""


def _par_spreads(curves: HazardCurves, years: Array) -> Array:
    return curves.par_spread_bp(np.arange(len(years)).repeat(years.shape[1]), years.ravel())


def spread_curves(batch: Batch) -> Tables:
    settings, issuers = batch.settings, batch.warehouse.frame(_ISSUERS)
    if issuers.empty:
        return {"marts.cds_curves": pd.DataFrame()}
    rate, recovery, five_year = (
        issuers["own_rate"].fillna(issuers["discount_rate"]).to_numpy(),
        settings.cds.recovery,
        issuers["cds_spread_bp"].to_numpy(float),
    )
    quoted_on = (
        issuers["last_quoted_on"].where(np.isfinite(five_year), issuers["as_of"]).to_numpy("datetime64[D]")
    )
    years = (tenor_maturities(quoted_on, TENORS) - quoted_on[:, None]).astype(int) / 365

    ratios = batch.warehouse.frame(_RATIOS, days=settings.data.cds_fill_days).pivot(
        index="ticker", columns="months", values="ratio_to_5y"
    )
    uploaded = ratios.reindex(index=issuers["ticker"], columns=TENORS).to_numpy(float, copy=True)
    used = curve_ratios(five_year, uploaded)
    uploaded[:, TENORS.index(FIVE_YEAR_MONTHS)] = 1.0
    fair = issuers["fair_spread_bp"].to_numpy(float)
    ends, hazards = bootstrap(years, five_year[:, None] * used, rate, recovery)
    is_unfit = np.isnan(hazards).any(axis=1) & np.isfinite(five_year)
    fitted = _par_spreads(HazardCurves.of(ends, hazards, rate, recovery), years)
    market = np.where(is_unfit.repeat(len(TENORS)), (five_year[:, None] * uploaded).ravel(), fitted)
    lacks_own_rate = (issuers["currency"] != USD) & issuers["own_rate"].isna()

    chances = any_default(
        issuers[list(CURVE_COLUMNS)].to_numpy(float), settings.default_risk.bankruptcy_share
    )
    year_ends = np.tile(np.arange(1.0, YEARS + 1), (len(issuers), 1))
    rows = {
        "ticker": issuers["ticker"].repeat(len(TENORS)).to_numpy(),
        "months": np.tile(TENORS, len(issuers)),
        "market_spread_bp": market,
        "is_quoted": np.isfinite(uploaded).ravel() & np.isfinite(market),
        "fits_no_hazards": is_unfit.repeat(len(TENORS)),
        "rate_is_the_dollars": lacks_own_rate.to_numpy().repeat(len(TENORS)),
        "fair_spread_bp": (fair[:, None] * shipped_ratios(fair, TENORS)).ravel(),
        "model_spread_bp": _par_spreads(
            HazardCurves.of(year_ends, forward_hazards(chances), rate, recovery), years
        ),
    }
    return {"marts.cds_curves": pd.DataFrame(rows)}


STAGES = (
    Stage(
        ("marts.cds_curves",),
        (
            "marts.latest",
            "marts.default_risk",
            "staging.cds_tenors",
            "staging.macro",
            "staging.short_rates",
            "intermediate.issuer_days",
        ),
        spread_curves,
        ("cds.recovery", "data.cds_fill_days", "default_risk.bankruptcy_share"),
        kind="summary",
        group="monitoring",
    ),
)
