"""The loan book on the last day in every scenario, and its history in the base one."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from credit_dagster import trading_days
from credit_dagster.arrays import Array
from credit_dagster.engine.stage import Batch, Stage, Tables
from credit_dagster.models import default_rates
from credit_dagster.models.default_rates import CURVE_COLUMNS
from credit_dagster.models.scale import DEFAULT
from credit_dagster.settings.books import BASE
from credit_dagster.stages.daily.ratings import MIGRATION_TABLES, cycle_curve
from credit_dagster.stages.loans.book import HISTORY, Book
from credit_dagster.stages.loans.valuation import Stress, Valuation
from credit_dagster.warehouse.contracts import contracts
from credit_dagster.warehouse.sql_models import sql_part

BOOK_TABLES = (*sql_part("facilities").refs, "staging.macro")
BOOK_SETTINGS = ("portfolio", "default_risk.bankruptcy_share")


def market_on(batch: Batch, day: date) -> Batch:
    """A batch of the last trading day up to a day."""
    last = trading_days.before(day + trading_days.DAY, 1)[0].item()
    return Batch(batch.warehouse, batch.settings, batch.stage, last, last)


def _stresses(market: Batch, book: Book, stressed: pd.DataFrame) -> dict[str, Stress]:
    """From rows like those of `marts.stress_issuers`. A borrower that has none moves as the median issuer does."""
    stressed = stressed[stressed["market_state"] < DEFAULT]
    by_state = default_rates.forward_hazards(cycle_curve(market)[:-1])
    logs = np.log(-np.log1p(-stressed[list(CURVE_COLUMNS)].clip(upper=1 - 1e-12)))
    logs["cycle"] = np.log(
        default_rates.hazards_at(stressed["expected_state"].to_numpy(float), by_state)[:, 0]
    )
    figures = logs.join(stressed[["state", "market_state"]]).set_index(
        [stressed["scenario"], stressed["ticker"]]
    )
    stresses = {BASE: Stress()}
    for name in market.settings.stress:
        changes = figures.loc[name] - figures.loc[BASE] if len(figures) else figures.droplevel(0)
        own = changes.reindex(book.rows["ticker"]).fillna(changes.median().round(12)).fillna(0)
        factors = np.exp(own[[*CURVE_COLUMNS, "cycle"]].to_numpy(float))
        stresses[name] = Stress(
            factors[:, :-1], factors[:, -1], *own[["state", "market_state"]].round().to_numpy(float).T
        )
    return stresses


def in_every_scenario(market: Batch, book: Book, stressed: pd.DataFrame) -> pa.Table:
    weights = {name: scenario.weight for name, scenario in market.settings.stress.items() if scenario.weight}
    weights |= {BASE: 1 - sum(weights.values())} if weights else {}
    return pa.concat_tables(Valuation(book).scenarios(_stresses(market, book, stressed), weights))


def portfolio_risk(batch: Batch) -> Tables:
    if (book := Book.on(batch.end, batch, is_latest=True)) is None:
        return {"marts.portfolio_risk": pd.DataFrame()}
    return {
        "marts.portfolio_risk": in_every_scenario(
            batch, book, batch.warehouse.frame("FROM marts.stress_issuers")
        )
    }


def _valuation_days(batch: Batch) -> Array:
    """The month ends from the first tape on, and the first trading day of each tape."""
    tapes = batch.warehouse.frame(
        "SELECT DISTINCT as_of FROM staging.exposures WHERE as_of <= $last", last=batch.end
    )
    if tapes.empty:
        return batch.days[:0]
    dates, sessions = tapes["as_of"].to_numpy("datetime64[D]"), trading_days.sessions()
    days = np.union1d(sessions[np.searchsorted(sessions, dates)], trading_days.month_ends())
    return np.intersect1d(days[days >= dates.min()], batch.days)


def facility_history(batch: Batch) -> Tables:
    tables, memory = [], None
    for day in _valuation_days(batch).tolist():
        book = Book.on(day, market_on(batch, day), is_latest=False, memory=memory)
        assert book
        rows, probation = Valuation(book).base()
        rows = rows.append_column("date", [np.full(len(rows), np.datetime64(day))])
        for name, values in probation._asdict().items():
            rows = rows.append_column(name, pa.array(values, from_pandas=True))
        tables.append(rows.select(contracts()[HISTORY].column_names))
        memory = rows.select(["loan_id", *probation._fields]).to_pandas(date_as_object=False)
    return {HISTORY: pa.concat_tables(tables, promote_options="permissive") if tables else pd.DataFrame()}


STAGES = (
    Stage((HISTORY,), BOOK_TABLES, facility_history, BOOK_SETTINGS, group="risk"),
    Stage(
        ("marts.portfolio_risk",),
        (*BOOK_TABLES, HISTORY, "marts.stress_issuers", "marts.rating_transitions", *MIGRATION_TABLES),
        portfolio_risk,
        (*BOOK_SETTINGS, "stress"),
        kind="summary",
        version=5,
        group="risk",
    ),
)
