"""What a close keeps: the day's facilities in every scenario, their inputs and the roll-forward."""

from datetime import UTC, date, datetime
from importlib import metadata

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from credit_dagster.engine.runner import Runner
from credit_dagster.engine.stage import Batch
from credit_dagster.errors import CreditError
from credit_dagster.stages.loans import movements
from credit_dagster.stages.loans.book import Book
from credit_dagster.stages.loans.portfolio import in_every_scenario, market_on
from credit_dagster.stages.summaries.shocks import Revaluation
from credit_dagster.stages.summaries.stress import stressed_issuers

_LATEST_ROWS = """
SELECT max(date), ticker FROM intermediate.issuer_days WHERE date <= '{day}' GROUP BY ticker
HAVING max(date) = '{day}' OR ticker IN (SELECT ticker FROM staging.exposures WHERE coalesce(as_of <= '{closed}', true))
"""


def closed_tables(runner: Runner, day: date) -> dict[str, pa.Table]:
    warehouse, settings, standing = runner.warehouse, runner.settings, runner.record.standing()
    latest = Batch(warehouse, settings, "close", standing.horizon, standing.horizon)
    market = market_on(latest, day)
    if not (standing.span and standing.span[0] <= market.end <= latest.end):
        raise CreditError(f"there are no results for {day}. The last are for {latest.end}.")
    if (book := Book.on(day, market, is_latest=market.end == latest.end)) is None:
        raise CreditError(
            f"no loan tape describes {day}. Add one with an `As Of` column, dated on or before it."
        )
    revaluation = Revaluation(market, _LATEST_ROWS.format(day=market.end, closed=day))
    # Through the table's own types, so that the file has the same in every close.
    warehouse.execute("CREATE OR REPLACE TEMP TABLE closing AS FROM marts.portfolio_risk LIMIT 0")
    warehouse.append(
        "marts.portfolio_risk", in_every_scenario(market, book, stressed_issuers(revaluation)), into="closing"
    )
    facilities = warehouse.arrow("FROM closing")
    about = {
        "day": day,
        "closed_at": datetime.now(UTC).replace(tzinfo=None),
        "release": metadata.version("credit-dagster"),
        "settings": settings.model_dump_json(exclude={"feeds", "operation"}),
        "method": movements.method_of(settings),
    }
    tables = {
        "raw.closes": pa.Table.from_pylist([about]),
        "raw.closed_facilities": facilities,
        "files": warehouse.arrow("SELECT path, sha256 FROM raw.files WHERE in_use ORDER BY path"),
    }
    if earlier := [close for close in movements.closes_of(latest) if close["day"] < day]:
        now = facilities.filter(pc.field("scenario") == "base").select(movements.COMPARED).to_pandas()
        recomputed = movements.recomputed_rows(latest, earlier[-1]["day"])
        moved = movements.movements_since(latest, earlier[-1], recomputed, now)
        opening = movements.closed_rows(latest, earlier[-1]).assign(cause="opening", since=earlier[-1]["day"])
        rows = pd.concat([opening.assign(amount=opening["allowance"])[moved.columns], moved])
        tables["movements"] = pa.Table.from_pandas(
            rows.astype({"stage": "int32"}), preserve_index=False
        ).replace_schema_metadata()
    return tables
