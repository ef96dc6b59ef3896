"""Results as text for the terminal."""

from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.plain_text import printable
from credit_dagster.warehouse.published import open_published

SIMULATED = "SIMULATED DATA: no figure below is about a real firm."


def _finished(home: Home, lines: list[str]) -> str:
    return printable("\n".join([SIMULATED, ""] * home.settings().simulated + lines))


def target_book(home: Home, strategy: str) -> str:
    with open_published(home.published) as warehouse:
        names = warehouse.frame("SELECT DISTINCT strategy FROM marts.backtest_returns ORDER BY 1")[
            "strategy"
        ].tolist()
        if strategy not in names and strategy not in home.settings().strategies:
            raise CreditError(
                f"there is no strategy {strategy!r}. These have traded: {', '.join(names) or 'none'}."
            )
        rows = warehouse.frame(
            "FROM marts.target_book WHERE strategy = $name ORDER BY abs(order_mm) DESC, ticker, instrument",
            name=strategy,
        )
    if rows.empty:
        return _finished(home, [f"{strategy} holds nothing and has no orders."])
    lines = [f"{strategy} at the close of {rows['as_of'][0].date()}. CDS orders wait for a real quote.", ""]
    lines.append(f"{'ticker':<10}{'leg':<8}{'held':>8}{'target':>9}  {'order':<16}{'USD mm':>8}")
    for row in rows.itertuples():
        size = f"{abs(row.order_mm):8.2f}" if row.order_mm else ""
        weights = f"{row.held_weight:8.2%}{row.target_weight:9.2%}"
        lines.append(f"{row.ticker:<10}{row.instrument:<8}{weights}  {row.action:<16}{size}".rstrip())
    return _finished(home, lines)
