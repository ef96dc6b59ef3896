"""The text that ends a run: what changed, what needs the user, and where to look."""

from collections.abc import Iterator, Sequence

import pandas as pd

from credit_dagster.cli import details
from credit_dagster.home import Home
from credit_dagster.settings import Settings
from credit_dagster.text.alerts import GRAVEST_FIRST
from credit_dagster.text.formats import amount
from credit_dagster.text.plain_text import SIMULATED, printable
from credit_dagster.trading_days import Days
from credit_dagster.warehouse.database import Warehouse
from credit_dagster.warehouse.published import open_published
from credit_dagster.warehouse.publishing import revision_since

MOST_LINES = 29
"""The demo adds one."""
_LEAST_FOR_CHANGES, _RISES, _ALERTS, _FLAGS = 6, 3, 3, 2


def run_summary(
    home: Home, days: Days, in_full: bool = False, remarks: Sequence[str] = (), began_ns: int = 0
) -> str:
    settings = home.settings()
    opening = ["", *[SIMULATED] * settings.simulated, *remarks]
    places = [f"Tables: {home.published}", f"Report: {home.report / 'index.html'}"]
    with open_published(home.published) as warehouse:
        opening += filter(None, [revision_since(warehouse, began_ns)])
        if in_full:
            return printable(
                "\n".join([*opening, *details.all_details(home, warehouse, settings, days), "", *places])
            )
        opening.append(details.files_line(warehouse))
        closing = ["", "`credit run --details` gives every fault, count and ranking.", *places]
        room = MOST_LINES - len(opening) - len(closing)
        needs = _section("What needs you", _needs(home, warehouse, settings), room - _LEAST_FOR_CHANGES)
        changes = list(_changes(warehouse))[: room - len(needs)]
    return printable("\n".join([*opening, *changes, *needs, *closing]))


def _section(title: str, entries: list[str], room: int) -> list[str]:
    """An entry that comes with lines of advice keeps them only while every entry fits."""
    lines = [line for entry in entries for line in entry.splitlines()] or ["Nothing."]
    room -= 2
    if len(lines) > room:
        first_lines = [entry.splitlines()[0] for entry in entries]
        left_out = len(entries) - (room - 1)
        rest = (
            f"... and {left_out:,} more" if left_out > 0 else "The hints to add are in `credit run --details`"
        )
        lines = [*first_lines[: room - 1], f"{rest}."]
    return ["", f"{title}:", *(f"  {line}" for line in lines)]


def _changes(warehouse: Warehouse) -> Iterator[str]:
    last_day, risks = (
        warehouse.scalar("SELECT max(as_of) FROM marts.latest"),
        details.current_risks(warehouse),
    )
    yield from ("", f"What changed, at the close of {last_day}:")
    if risks.empty:
        yield "  No issuer has a current chance of bankruptcy. That needs prices, a statement and a market cap."
    yield from _allowance(warehouse)
    shown = pd.concat([details.biggest_rises(risks, _RISES), risks.head(2)]).drop_duplicates("ticker")
    yield from details.risk_table("Bankruptcy in a year: top rises, and highest", shown)
    alerts = warehouse.records(
        "FROM marts.alerts WHERE date = $day ORDER BY list_position($kinds, kind), ticker, kind",
        day=last_day,
        kinds=GRAVEST_FIRST,
    )
    for number, alert in enumerate(alerts[:_ALERTS], 1):
        yield f"  Alert {number} of {len(alerts):,}: {alert['ticker']}. {alert['reason']}"


def _allowance(warehouse: Warehouse) -> Iterator[str]:
    total, currency = warehouse.row(
        "SELECT sum(allowance), min(reporting_currency) FROM marts.portfolio_risk WHERE scenario = 'base'"
    )
    day, closed = warehouse.row("SELECT max(day), arg_max(allowance, day) FROM marts.closes")
    if total is not None:
        change = f", {amount(total - (closed or 0), '+')} since the close of {day}" if day else ""
        yield f"  The allowance is {f'{currency} ' if currency else ''}{amount(total)}{change}."


def _needs(home: Home, warehouse: Warehouse, settings: Settings) -> list[str]:
    """An issuer that may be failing comes first, so that no number of faulty files can push it out.

    The flags are those of current issuers that withhold a figure or have moved a result.
    """
    flags = warehouse.records(
        """
        SELECT *, count(*) OVER () AS total FROM marts.open_flags
        WHERE status = 'open' AND ticker NOT IN (SELECT ticker FROM marts.latest WHERE NOT is_current)
            AND (flag = 'unit_jump' OR abs(ln(probability_factor)) >= 0.1 OR abs(rating_notches) >= 0.25)
        ORDER BY rank LIMIT $most
        """,
        most=_FLAGS,
    )
    return [
        *details.not_trading(warehouse),
        *details.faults(home, warehouse, settings),
        *(
            f"Flag {number} of {flag['total']:,}: {details.flag_line(flag)}"
            for number, flag in enumerate(flags, 1)
        ),
        *details.what_to_add(warehouse, settings),
    ]
