"""Results as text for the terminal."""

from collections.abc import Callable, Sequence
from difflib import get_close_matches
from textwrap import fill

import pandas as pd

from credit_dagster.errors import CreditError
from credit_dagster.home import Home
from credit_dagster.report.cautions import cautions, column_of_latest, hindsight, with_cautions
from credit_dagster.report.issuers import Row, pictures
from credit_dagster.report.track_record import left_out, track_record, views_of
from credit_dagster.results import Results
from credit_dagster.text.formats import (
    driver_value,
    factor,
    notches,
    number,
    percent,
    probability,
    rating,
    view,
    words,
)
from credit_dagster.text.missing import NEEDS_CDS
from credit_dagster.text.plain_text import SIMULATED, aligned, printable
from credit_dagster.warehouse.published import open_published

_WHAT_IF_ROWS: dict[str, tuple[str, Callable[[float], str]]] = {
    "equity": ("Market cap, USD millions", number),
    "debt": ("Debt, USD millions", number),
    "cash": ("Cash, USD millions", number),
    "ebit": ("EBIT, USD millions", number),
    "volatility": ("Share volatility", percent),
    "spread": ("CDS spread, bp", number),
    "rates": ("Risk-free rate", lambda rate: percent(rate, 2)),
    "default_probability_1y": ("Bankruptcy in a year", probability),
    "default_probability_5y": ("Bankruptcy in five years", probability),
    "market_state": ("Market rating", rating),
    "state": ("Agency-like rating", rating),
    "distance_to_default": ("Distance to default", lambda distance: number(distance, 2)),
    "credit_score": ("Credit score", number),
}


def _finished(home: Home, lines: list[str]) -> str:
    return printable("\n".join([SIMULATED, "", *lines] if home.settings().simulated else lines))


def issuer_picture(home: Home, name: str) -> str:
    (ticker,) = Results(home).tickers([name])
    with open_published(home.published) as warehouse:
        if (i := next(iter(pictures(warehouse, ticker)), None)) is None:
            near = ", ".join(get_close_matches(ticker, warehouse.frame("FROM marts.latest")["ticker"]))
            raise CreditError(
                f"there is no issuer {ticker!r} with any figures." + f" Near it: {near}." * bool(near)
            )
        strategy = home.settings().report.strategy
        views, record = views_of(warehouse, home.settings().report), track_record(warehouse, strategy)
    earlier, place = i["earlier_default_probability"], i["in_sector"]
    figures = {
        "Bankruptcy in a year": with_cautions(i)
        + (f"  ({probability(earlier)} 21 trading days ago)" if earlier else ""),
        "In 3 and 6 months": i["risk"] and ", ".join(map(probability, i["risk"]["curve"][:2])),
        "In 2 to 5 years": i["risk"] and ", ".join(map(probability, i["risk"]["curve"][3:])),
        "Any default in a year": i["risk"] and probability(i["risk"]["any_default_probability_1y"]),
        "In its sector": place
        and f"number {place['rank']} of {place['count']}, riskiest first; the median is {probability(place['median'])}",
        "Nearest peers": i["peers"]
        and ", ".join(
            f"{row['ticker']} {with_cautions(row)}" for row in i["peers"]["rows"] if row["ticker"] != ticker
        ),
        "Market rating": rating(i["market_state"]),
        "Agency-like rating": f"{rating(i['state'])}  (agencies {rating(i['agency_state'])}, "
        f"CDS-implied {rating(i['implied_state'])})"
        + ", from default coefficients"
        * bool(i["uses_defaults"]),
        "Override": i["override_state"] and f"{rating(i['override_state'])}: {i['override_reason']}",
        "Credit score": f"{number(i['credit_score'])}  ({number(i['score_change'], 0, '+')} in 21 trading days)",
        "Health": number(i["health_score"], 2),
        "Distance to default": f"{number(i['distance_to_default'], 2)} standard deviations",
        "Downgrade in a year": percent(i["downgrade_probability"], 0),
        "CDS spread, bp": f"{number(i['cds_spread_bp'])}  (fair {number(i['fair_spread_bp'])})"
        + f", quoted {i['cds_age_days']} days ago" * bool(i["cds_age_days"]),
        "View": views and f"{view(views.get(ticker, 0))}, in {strategy}",
        "Under stress": ", ".join(
            f"{probability(row['default_probability_1y'])} {rating(row['market_state'])} {name}"
            for name, row in list(i["stress"].items())[1:]
            if row["market_state"]
        ),
        "Market cap": _local_and_dollars(i["kmv"], "equity_value_mm"),
        "Asset value": _local_and_dollars(i["kmv"], "asset_value_mm"),
        "Asset volatility": i["kmv"] and i["kmv"]["asset_vol"] and percent(i["kmv"]["asset_vol"]),
        "Default point": i["listing"] != "unlisted" and _local_and_dollars(i["kmv"], "default_point_mm"),
        "Statement": i["statement_known_on"] and "{period_end}, from {source_file}".format(**i["statement"]),
    }
    lines = [
        f"{'  '.join(dict.fromkeys([ticker, i['name']]))}, {i['sector']}, at the close of {i['as_of']}"
        + ("" if i["is_current"] else " (its last)"),
        "",
    ]
    lines += aligned([(label, text) for label, text in figures.items() if text], "ll")
    remarks = list(filter(None, [*cautions(i), hindsight(i["as_of"]), record if views else ""]))
    lines += [line for remark in remarks for line in ("", fill(remark, 100, break_on_hyphens=False))]
    lines += _risk_reasons(i)
    if change := i["change"]:
        states = f"from {rating(change['old_state'])} to {rating(change['blind_state'])}"
        lines += [
            "",
            f"The model's own rating went {states} on {change['date']}. In notches, since {change['since']}:",
        ]
        lines += aligned([(words(part), notches(move)) for part, move in change["drivers"]], "ll")
    if i["alerts"]:
        lines += ["", "Latest alerts:", *(f"  {alert['date']}  {alert['reason']}" for alert in i["alerts"])]
    return _finished(home, lines)


def _local_and_dollars(kmv: Row | None, column: str) -> str | None:
    if not kmv or kmv[column] is None:
        return None
    dollars = f"USD {number(kmv[column])} million"
    if kmv["currency"] in (None, "USD"):
        return dollars
    return f"{kmv['currency']} {number(kmv[column] / kmv['usd_rate'])} million  ({dollars})"


def _risk_reasons(issuer: Row) -> list[str]:
    if not ((risk := issuer["risk"]) and risk["drivers"]):
        return []
    rows = [("", column_of_latest(issuer), "21 days ago", "Sector median", "Effect")]
    for name, effect in risk["drivers"]:
        now, earlier, median = (
            driver_value(name, value) for value in issuer["default_values"].get(name, [None] * 3)
        )
        now = "estimated" if name in risk["missing"] else now
        rows.append((words(name), now, earlier, median, factor(effect)))
    return ["", fill(risk["explanation"], 100), *aligned(rows, "lrrrl")]


def what_if_table(home: Home, name: str, settings: Sequence[str]) -> str:
    """`settings` are as in `equity=-30%`."""
    changes = {key.strip().lower(): text for key, _, text in (setting.partition("=") for setting in settings)}
    if len(changes) < len(settings):
        raise CreditError("give each name to --set only once.")
    figures = Results(home).what_if(name, **changes)
    (ticker,) = Results(home).tickers([name])
    rows = [
        (label, *map(write, figures.loc[key]))
        for key, (label, write) in _WHAT_IF_ROWS.items()
        if key in figures.index
    ]
    with open_published(home.published) as warehouse:
        (issuer,) = pictures(warehouse, ticker)
    lines = aligned([(ticker, column_of_latest(issuer), "What if"), *rows], "lrr")
    remarks = [
        "Other inputs stay as they are. The ratings are those that the issuer would settle at.",
        *cautions(issuer),
        *filter(None, [hindsight(issuer["as_of"])]),
    ]
    return _finished(home, [*lines, *(line for remark in remarks for line in ("", fill(remark, 100)))])


def target_book(home: Home, strategy: str, with_holdings: bool = False) -> str:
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
        record = f"{track_record(warehouse, strategy)} {left_out(warehouse)}"
        has_cds = warehouse.scalar("SELECT count(cds_spread_bp) FROM marts.latest")
    if rows.empty:
        return _finished(
            home, [f"{strategy} holds nothing and has no orders.", *([] if has_cds else [NEEDS_CDS])]
        )
    lines = [f"{strategy} at the close of {rows['as_of'][0].date()}. CDS orders wait for a new quote.", ""]
    lines += [fill(record, 100), ""]
    orders, holdings = rows[rows["order_mm"] != 0], rows[rows["order_mm"] == 0]
    lines += ["Orders:", *_book_lines(orders)] if len(orders) else ["It has no orders."]
    if len(holdings) and with_holdings:
        lines += ["", "Holdings with no order:", *_book_lines(holdings)]
    elif len(holdings):
        lines += ["", f"{len(holdings):,} holdings have no order. `--holdings` lists them."]
    return _finished(home, lines)


def _book_lines(book: pd.DataFrame) -> list[str]:
    rows = [("ticker", "leg", "held", "target", "order", "USD mm")]
    for row in book.itertuples():
        size = number(abs(row.order_mm), 2) if row.order_mm else ""
        held, target = percent(row.held_weight, 2), percent(row.target_weight, 2)
        rows.append((row.ticker, row.instrument, held, target, row.action, size))
    return aligned(rows, "llrrlr", indent=0)
