"""A strategy's views, and the record that must stand beside them wherever they are shown."""

from credit_dagster.text.formats import number, some
from credit_dagster.warehouse.database import Warehouse

_ENOUGH_MONTHS = 24


def views_of(warehouse: Warehouse, strategy: str) -> dict[str, int]:
    """By ticker, 1 where its target book is long the issuer and -1 where it is short. The CDS leg comes first."""
    rows = warehouse.execute(
        "SELECT ticker, sign(arg_min(target_weight, instrument))::INT FROM marts.target_book "
        "WHERE strategy = $name GROUP BY 1",
        name=strategy,
    )
    return dict(rows.fetchall())


def left_out(warehouse: Warehouse) -> str:
    """What no strategy trades. Blank if there is nothing of the kind."""
    tickers = warehouse.frame(
        "SELECT DISTINCT ticker FROM staging.cds_quotes SEMI JOIN staging.issuers USING (ticker) "
        "WHERE currency != 'USD' ORDER BY 1"
    )["ticker"].tolist()
    if not tickers:
        return ""
    return (
        f"The books leave out CDS that are not in dollars, those of {some(tickers)}, since the ledger has only "
        "dollar rates and cash. Foreign shares are traded, at their dollar value with no currency hedge."
    )


def track_record(warehouse: Warehouse, strategy: str) -> str:
    rows = warehouse.records(
        "FROM marts.backtest_statistics WHERE strategy = $name AND period = 'all' AND basis = 'net'",
        name=strategy,
    )
    if not rows or rows[0]["sharpe_low"] is None or rows[0]["sharpe"] is None:
        return f"{strategy} has no record on your data yet, so nothing speaks for its views."
    row = rows[0]
    if row["month_count"] < _ENOUGH_MONTHS:
        verdict = "That is too short to judge"
    elif row["sharpe"] < 0:
        verdict = "It has lost money"
    elif row["sharpe_low"] > 0 and (row["deflated_sharpe"] or 0) >= 0.95:
        verdict = "It has made money, by more than luck explains"
    else:
        verdict = "It has made money, but that may be luck"
    interval = f"95% interval {number(row['sharpe_low'], 1)} to {number(row['sharpe_high'], 1)}"
    sentence = (
        f"On your data, {strategy} has a Sharpe ratio of {number(row['sharpe'], 2)} after costs ({interval}) "
        f"over {row['month_count']} months. {verdict}."
    )
    if row["hindsight_months"]:
        sentence += (
            f" In {row['hindsight_months']} of those months it used coefficients fitted on later years."
        )
    return sentence
