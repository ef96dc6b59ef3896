"""The page of stress tests, expected loss and capital."""

from credit_dagster.report import charts, loan_book
from credit_dagster.report.issuers import Row
from credit_dagster.settings import Settings
from credit_dagster.warehouse.database import Warehouse


def content(warehouse: Warehouse, settings: Settings, issuers: list[Row]) -> Row:
    order = "ORDER BY scenario != 'base', scenario"
    books = warehouse.frame("FROM marts.stress_books ORDER BY strategy")
    return {
        "shocks": settings.stress,
        "scenarios": warehouse.records(
            f"""
            SELECT scenario, median(distance_to_default) AS distance, avg(state - base) AS notches,
                avg(default_probability_1y) FILTER (market_state < 21) AS bankruptcy,
                count(*) FILTER (state > 10 AND base <= 10) AS fallen_angels
            FROM marts.stress_issuers JOIN (SELECT ticker, state AS base FROM marts.stress_issuers
                WHERE scenario = 'base') USING (ticker)
            GROUP BY 1 {order}
            """
        ),
        "hardest_hit": {scenario: _hardest_hit(issuers, scenario) for scenario in sorted(settings.stress)},
        "stressed_books": {
            scenario: charts.bars(rows["strategy"], rows["total_gain"])
            for scenario, rows in books.groupby("scenario")
        },
        "book": loan_book.content(warehouse),
        "losses": {basis: _losses(warehouse, basis) for basis in ("default", "migration")},
    }


def _losses(warehouse: Warehouse, basis: str) -> Row:
    unit = warehouse.scalar("SELECT min(reporting_currency) FROM marts.portfolio_risk")
    chosen = "WHERE basis = $basis ORDER BY scenario != 'base', scenario, confidence"
    shares = warehouse.frame(
        "FROM marts.portfolio_loss_shares WHERE (scenario, basis, confidence) = ('base', $basis, 0.99) "
        "QUALIFY row_number() OVER (PARTITION BY dimension ORDER BY share DESC, part) <= 12 ORDER BY share DESC, part",
        basis=basis,
    )
    return {
        "rows": warehouse.records(f"FROM marts.portfolio_losses {chosen}", basis=basis),
        "curves": charts.loss_curves(
            warehouse.frame(f"FROM marts.portfolio_loss_curves {chosen}", basis=basis), unit
        ),
        "shares": {
            name: charts.bars(rows["part"], rows["share"], ".1~%")
            for name, rows in shares.groupby("dimension")
        },
    }


def _hardest_hit(issuers: list[Row], scenario: str) -> list[tuple[Row, Row, Row]]:
    """The ten issuers whose chance of bankruptcy rises most, each with its figures before and after."""
    rows = [(i, i["stress"]["base"], i["stress"][scenario]) for i in issuers if scenario in i["stress"]]

    def rise(row: tuple[Row, Row, Row]) -> float:
        _, before, after = row
        return (after["default_probability_1y"] or 0) - (before["default_probability_1y"] or 0)

    return sorted((row for row in rows if rise(row) > 0), key=rise, reverse=True)[:10]
