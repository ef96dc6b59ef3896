"""What to add to the inbox, for results that the downloads alone cannot give."""

NEEDS_CDS = (
    "Drift, relative value and the strategies that trade CDS need CDS spreads. "
    "Add a file with the columns date,ticker,cds_spread_bp."
)
_FROM_CDS = (
    "cds_drift",
    "backtest_trades",
    "backtest_positions",
    "target_book",
    "kmv_validation",
    "stress_books",
)
_FROM_RATINGS = ("rating_validation", "rating_confusion", "warning_calibration", "parameter_diagnostics")


def needs_ratings(least_issuers: int) -> str:
    return (
        f"Fitting and validating the agency-like rating needs agency ratings for {least_issuers} issuers; "
        "until then shipped coefficients serve. Add a RATC export, or an agency's public rating history."
    )


def why_empty(table: str, least_issuers: int) -> str | None:
    name = table.removeprefix("marts.")
    return NEEDS_CDS if name in _FROM_CDS else needs_ratings(least_issuers) if name in _FROM_RATINGS else None
