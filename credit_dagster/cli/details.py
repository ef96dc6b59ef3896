"""The parts of the text that ends a run, and its long form: every fault, count and ranking."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from credit_dagster.home import Home
from credit_dagster.report.today import LEAST_RISE
from credit_dagster.securities import CDS_INDICES, identify
from credit_dagster.settings import Data, Settings
from credit_dagster.sources.inbox import unmatched_patterns
from credit_dagster.text.bonds import bond_faults
from credit_dagster.text.formats import flag_effect, number, probability, rating, some
from credit_dagster.text.input_faults import input_faults
from credit_dagster.text.loan_book import book_faults, tape_faults
from credit_dagster.text.missing import NEEDS_CDS, needs_ratings
from credit_dagster.text.plain_text import aligned
from credit_dagster.trading_days import Days
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.database import Warehouse

SHOWN = 5


def all_details(home: Home, warehouse: Warehouse, settings: Settings, days: Days) -> list[str]:
    missing = what_to_add(warehouse, settings)
    return [
        files_line(warehouse),
        *(f"  {line}" for line in faults(home, warehouse, settings)),
        "",
        f"Counted from {days[0]} to {days[1]}:",
        *_counts(warehouse, days),
        *_flags(warehouse),
        *_default_risks(warehouse),
        *(f"\n{line}" for line in not_trading(warehouse)),
        *_scores(warehouse),
        *["\nWhat is missing:"] * bool(missing),
        *(f"  {line}" for line in missing),
    ]


def files_line(warehouse: Warehouse) -> str:
    loaded, values, skipped, copies, withdrawn = warehouse.row(
        """
        SELECT count(*) FILTER (in_use), coalesce(sum(row_count) FILTER (in_use), 0),
            count(*) FILTER (is_present AND status = 'skipped'), count(*) FILTER (is_present AND status = 'duplicate'),
            count(DISTINCT path) - count(DISTINCT path) FILTER (is_present)
        FROM raw.files
        """
    )
    return (
        f"Files: {loaded:,} loaded with {values:,} values, {skipped:,} skipped, "
        f"{copies:,} duplicates, {withdrawn:,} withdrawn."
    )


def faults(home: Home, warehouse: Warehouse, settings: Settings) -> list[str]:
    """What is wrong with the downloads, the files and the settings."""
    return [
        *input_faults(warehouse),
        *_unused_data(warehouse, settings.data),
        *tape_faults(warehouse),
        *book_faults(warehouse),
        *bond_faults(warehouse),
        *_idle_settings(home, warehouse, settings),
    ]


def _unused_data(warehouse: Warehouse, data: Data) -> Iterator[str]:
    for (path,) in warehouse.execute("SELECT path FROM raw.files WHERE in_use AND NOT is_present").fetchall():
        yield f"{path}: its last readable version stays in use."
    kept = warehouse.execute("SELECT path FROM raw.files WHERE in_use AND starts_with(path, '@history/')")
    if paths := sorted(path.removeprefix("@history/") for (path,) in kept.fetchall()):
        yield f"Rows of earlier versions stay in use, from history/rows: {some(paths)}."
    if early := warehouse.scalar(
        "SELECT count(*) FROM raw.files WHERE in_use AND first_price_on < $day - 7", day=data.first_day
    ):
        yield f"{early:,} files have prices before data.first_day, {data.first_day}, which are not used."
    covered = "FROM meta.coverage JOIN raw.files USING (file_id) WHERE in_use"
    priced = f"SELECT ticker {covered} AND name = 'raw.prices'"
    issuer_tables = (
        "('raw.prices', 'raw.cds_quotes', 'raw.statements', 'raw.rating_actions', 'raw.credit_events')"
    )
    named = f"SELECT ticker {covered} AND name IN {issuer_tables} AND ticker NOT IN {CDS_INDICES} "
    named += "AND ticker != $market"
    listed = "SELECT ticker FROM staging.issuers"
    reporting = (
        f"SELECT ticker {covered} AND name = 'raw.statements' UNION SELECT ticker FROM staging.filing_facts"
    )
    has_no_price = f"{listed} WHERE listed AND ticker NOT IN ({priced})"
    unpriced = warehouse.frame(f"{has_no_price} AND ticker NOT IN ({reporting}) ORDER BY 1")
    unmarked = warehouse.frame(f"{has_no_price} AND ticker IN ({reporting}) ORDER BY 1")
    unknown = warehouse.frame(
        f"{listed} WHERE NOT listed EXCEPT SELECT ticker FROM marts.latest WHERE model IS NOT NULL ORDER BY 1"
    )
    waiting = warehouse.frame(
        f"SELECT DISTINCT ticker FROM intermediate.statements WHERE ticker IN ({listed} WHERE NOT listed) "
        "AND known_on > (SELECT max(as_of) FROM marts.latest) ORDER BY 1"
    )
    strangers = warehouse.frame(f"{named} EXCEPT {listed} ORDER BY 1", market=data.market_ticker)
    unclaimed = warehouse.frame(
        f"SELECT ticker {covered} AND name = 'raw.filing_facts' AND NOT starts_with(path, '@feeds/') "
        "EXCEPT SELECT format('CIK{:010d}', cik) FROM staging.issuers ORDER BY 1"
    )
    for what, names in (
        ("of the SEC's files are no issuer's; add a `cik` column to issuers.csv", unclaimed),
        (
            "issuers have statements and never had a price; if unlisted, give them listed = false in issuers.csv",
            unmarked,
        ),
        ("listed issuers have no price", unpriced),
        ("unlisted issuers have no statement, rating or CDS quote that counts yet", unknown),
        (
            "unlisted issuers have a statement that does not count yet; a row `Published` says when it came out",
            waiting,
        ),
        ("names in the files are not in the issuer list", strangers),
    ):
        if len(names):
            yield f"{len(names):,} {what}: {some(names['ticker'].tolist())}"


def _idle_settings(home: Home, warehouse: Warehouse, settings: Settings) -> Iterator[str]:
    stored = "SELECT DISTINCT ticker FROM meta.coverage JOIN raw.files USING (file_id) WHERE in_use"
    known = {"IGNORE", *warehouse.frame(stored)["ticker"]}
    for pattern in unmatched_patterns(home.inbox, home.feeds, settings):
        yield f"credit.toml: the hints under files.{pattern!r} match no file."
    for name, target in settings.aliases.items():
        if identify(target, {}).ticker not in known:
            yield f"credit.toml: the alias {name!r} is for {target}, of which no file holds anything."
    if settings.data.market_ticker not in known and warehouse.scalar(
        "SELECT bool_or(listed) FROM staging.issuers"
    ):
        yield f"data.market_ticker: no file has prices of {settings.data.market_ticker}, so there are no betas."


def _counts(warehouse: Warehouse, days: Days) -> Iterator[str]:
    solved = warehouse.count("marts.kmv", {"all": "count(*)", "ok": "count(*) FILTER (status = 'ok')"}, days)
    yield f"  {solved['ok']:>10,} of {solved['all']:,} issuer-days solved for distance to default"
    for name, contract in contracts().items():
        if not name.startswith(("raw.", "feeds.")) and contract.warn + contract.count:
            counts = warehouse.count(
                name, contract.tallies, days if "date" in contract.column_names else None
            )
            yield from (f"  {count:>10,} {what}" for what, count in list(counts.items())[1:] if count)


def _flags(warehouse: Warehouse) -> Iterator[str]:
    flags = warehouse.records("FROM marts.open_flags ORDER BY rank LIMIT $most", most=SHOWN)
    if flags := [flag for flag in flags if flag_effect(flag)]:
        yield "\nThe quality flags that moved the results most (all are in marts.open_flags):"
    for flag in flags:
        yield f"  {flag_line(flag)}"


def flag_line(flag: Mapping[str, Any]) -> str:
    effect = f" ({flag_effect(flag)})" if flag_effect(flag) else ""
    return f"{flag['ticker']} {flag['observed_on']} {flag['field']}: {flag['detail']}{effect}"


def current_risks(warehouse: Warehouse) -> pd.DataFrame:
    """Issuers that have a current probability and are not in default, riskiest first."""
    return warehouse.frame(
        "SELECT ticker, name, as_of, market_state, coalesce('(' || cautions || ')', '') AS cautions, "
        "default_probability AS chance, earlier_default_probability AS earlier, chance - earlier AS rise "
        "FROM marts.latest JOIN (SELECT ticker, name FROM staging.issuers) USING (ticker) "
        "WHERE is_current AND market_state < 21 ORDER BY chance DESC, ticker"
    )


def biggest_rises(risks: pd.DataFrame, count: int) -> pd.DataFrame:
    return risks[risks["rise"] >= LEAST_RISE].nlargest(count, "rise")


def _issuer(ticker: str, name: str) -> str:
    return (ticker if name == ticker else f"{ticker:<8} {name}")[:45]


def risk_table(title: str, risks: pd.DataFrame) -> list[str]:
    rows = [
        (
            _issuer(row.ticker, row.name),
            probability(row.chance),
            probability(row.earlier),
            rating(row.market_state),
            row.cautions,
        )
        for row in risks.itertuples()
    ]
    return aligned([(title, "Now", "21 days ago", "Market rating", ""), *rows], "lrrrl") if rows else []


def _default_risks(warehouse: Warehouse) -> Iterator[str]:
    if len(risks := current_risks(warehouse)):
        yield f"\nThe mean chance of bankruptcy within a year is {probability(risks['chance'].mean())}."
        yield from risk_table("Highest chances:", risks.head(SHOWN))
        yield from risk_table("Biggest rises in 21 trading days:", biggest_rises(risks, SHOWN))


def not_trading(warehouse: Warehouse) -> Iterator[str]:
    """Named on every run, since no later alert will."""
    for title, condition in {
        "With an unconfirmed notice of bankruptcy": "bankruptcy_notice_on IS NOT NULL",
        "Not trading, and kept at their last figures": "listing IN ('halted', 'unpriced') AND defaulted_on IS NULL",
        "Unlisted, with overdue accounts": "listing = 'unlisted' "
        "AND regexp_matches(stale_inputs, 'statement($|,)') AND defaulted_on IS NULL",
        "Unlisted, with a balance sheet that does not add up": "listing = 'unlisted' "
        "AND ticker IN (SELECT ticker FROM marts.open_flags WHERE flag = 'does_not_add_up')",
    }.items():
        rows = warehouse.frame(
            f"SELECT ticker FROM marts.latest WHERE is_watched AND {condition} ORDER BY last_traded_on DESC, ticker"
        )
        if len(rows):
            yield f"{title}: {some(rows['ticker'].tolist())}"


def _scores(warehouse: Warehouse) -> Iterator[str]:
    scores = warehouse.frame(
        "SELECT ticker, name, as_of, state, credit_score, score_change AS change FROM marts.latest "
        "JOIN staging.issuers USING (ticker) WHERE is_current AND credit_score IS NOT NULL ORDER BY 5 DESC, 1"
    )
    if scores.empty:
        yield "\nNo issuer has a current credit score. That needs prices, a statement and a market cap."
        return
    day = scores["as_of"][0].date()
    moved = scores[scores["change"].abs() > 0.5].sort_values("change", key=abs, ascending=False)
    for title, part in {
        f"Best scores on {day}": scores.head(SHOWN),
        "Worst scores": scores.iloc[SHOWN:].tail(SHOWN)[::-1],
        "Biggest score moves in 21 trading days": moved.head(SHOWN),
    }.items():
        rows = [
            (
                _issuer(row.ticker, row.name),
                rating(row.state),
                number(row.credit_score),
                number(row.change, 0, "+"),
            )
            for row in part.itertuples()
        ]
        if rows:
            yield from [
                "",
                *aligned([(f"{title}:", "Agency-like rating", "Score", "21 days"), *rows], "lrrr"),
            ]


def what_to_add(warehouse: Warehouse, settings: Settings) -> list[str]:
    """Why some tables are empty or say little."""
    issuers, quotes, ratings = warehouse.row(
        "SELECT count(*), count(cds_spread_bp), count(agency_state) FROM marts.latest"
    )
    lines = []
    if issuers < 10:
        few = "one issuer" if issuers == 1 else f"only {issuers} issuers"
        lines.append(
            f"With {few}, the health and credit scores say little, since they are relative to the list. "
            "Add more with `credit init`. Default probabilities and ratings do not depend on it."
        )
    if not quotes:
        lines.append(NEEDS_CDS)
    if ratings < settings.ratings.least_issuers:
        lines.append(needs_ratings(settings.ratings.least_issuers))
    return lines
