"""The daily values of many simulated bonds, beside a loop over QuantLib's."""

import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import QuantLib as ql

from benchmarks.pipeline import timed_run
from credit_dagster.engine.plan import Request
from credit_dagster.home import Home
from credit_dagster.models.bonds import settlement_days
from credit_dagster.orchestration.resources import open_runner
from credit_dagster.sources.simulated.bonds import write_bonds
from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.market import simulate_market

ISSUERS, BONDS, DAYS, SAMPLED = 200, 10_000, 250, 40
_TABLE = "marts.bond_values"


def run(folder: Path) -> Iterator[str]:
    home, market = Home(folder / "bonds"), simulate_market(1, ISSUERS, date(2021, 9, 1), date(2022, 12, 15))
    write_inbox(market, home.inbox)
    write_bonds(market, home.inbox / "bonds", BONDS // ISSUERS, DAYS)
    backfill, evening = (timed_run(home.root, "--end", str(day)) for day in market.days[-2:])
    with open_runner(home) as runner:
        began = time.perf_counter()
        runner.run(Request(again_from=market.days[0].item(), only=[_TABLE]))
        ours, count = time.perf_counter() - began, runner.warehouse.scalar(f"SELECT count(*) FROM {_TABLE}")
        sample = runner.warehouse.frame(
            f"FROM {_TABLE} JOIN (FROM staging.bonds ORDER BY hash(key) LIMIT {SAMPLED}) USING (bond) "
            "WHERE yield_to_maturity IS NOT NULL AND price_age_days = 0"
        )
    sample["settles_on"] = settlement_days(sample["date"].to_numpy("datetime64[D]"))
    began, gaps = time.perf_counter(), []
    for (coupon, maturity), rows in sample.groupby(["coupon", "maturity"]):
        yields = _quantlib_yields(coupon, maturity, rows["settles_on"].dt.date, rows["clean_price"])
        gaps += list(np.abs(yields - rows["yield_to_maturity"]))
    theirs = (time.perf_counter() - began) / len(sample) * count
    yield (
        f"{BONDS:,} bonds, {count:,} bond-days: the whole stage, stored, takes {ours:.1f} s. "
        f"QuantLib's accrued interest, yield and duration take {theirs:.0f} s, "
        f"timed on {SAMPLED} bonds: {theirs / ours:.0f} times as long. "
        f"The yields agree to {max(gaps):.0e}. The home's backfill: {backfill}; one new day: {evening}."
    )


def _quantlib_yields(coupon: float, maturity: date, days: list[date], prices: list[float]) -> list[float]:
    """The bond is built once."""
    end, counter = ql.Date(maturity.day, maturity.month, maturity.year), ql.Thirty360(ql.Thirty360.USA)
    rules = ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Backward, False
    bond = ql.FixedRateBond(
        0, 100, ql.Schedule(ql.Date(1, 1, 2021), end, ql.Period(2), *rules), [coupon], counter
    )
    convention, yields = (counter, ql.Compounded, ql.Semiannual), []
    for day, price in zip(days, prices, strict=True):
        settles = ql.Date(day.day, day.month, day.year)
        yields.append(bond.bondYield(ql.BondPrice(price, ql.BondPrice.Clean), *convention, settles))
        bond.accruedAmount(settles)
        ql.BondFunctions.duration(
            bond, ql.InterestRate(yields[-1], *convention), ql.Duration.Modified, settles
        )
    return yields
