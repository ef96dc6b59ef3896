"""Downloads what is new from FRED."""

from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd

from credit_dagster.engine.runner import Runner
from credit_dagster.home import Home
from credit_dagster.ingest.downloads import IN_USE, OVERLAP, Download, Fetched, Task, history_start
from credit_dagster.ingest.files import ingest
from credit_dagster.securities import BOND_INDEX, BOND_SERIES, FRED_SERIES
from credit_dagster.sources.fred import KEY_VARIABLE, MONTHLY, FredClient

NO_KEY = (
    "FRED gave nothing without a key, so Yahoo's yields and VIX serve. "
    f"For FRED's, set {KEY_VARIABLE} to a free key"
)


def download_fred(runner: Runner, home: Home, client: FredClient, is_retry: bool = False) -> bool:
    """Fetch each series from a little before its last stored value. Returns whether to try again."""
    ingest(runner, home)
    first_filing = runner.warehouse.scalar(f"SELECT min(published) FROM raw.filing_facts {IN_USE}")
    download, start = Download(runner, home, "fred", is_retry), history_start(runner, first_filing)
    has_bonds = runner.warehouse.scalar(f"SELECT EXISTS (FROM raw.bond_quotes {IN_USE})")
    wanted = (*FRED_SERIES, *BOND_SERIES) if has_bonds else FRED_SERIES
    download.work_through(
        [
            Task(series, "values", partial(new_observations, runner, client, series, start), file=series)
            for series in wanted
            if not download.is_done(series, "values")
        ]
    )
    download.statuses.pop(("", "advice"), None)
    if not client.has_key and all(
        download.statuses[series, "values"]["status"] != "ok" for series in FRED_SERIES
    ):
        download.note("", "advice", "failed", NO_KEY)
    if has_bonds and download.statuses[BOND_INDEX, "values"]["status"] == "failed":
        del download.statuses[BOND_INDEX, "values"]  # It is ICE's to withdraw, and only a fallback reads it.
    return download.finish(["", *wanted])


def new_observations(runner: Runner, client: FredClient, series: str, first: date) -> Fetched:
    stored = runner.warehouse.frame(
        "SELECT date, arg_max(value, (coalesce(published, date), precedence)) AS value, max(published) AS published "
        f"FROM raw.macro {IN_USE} AND ticker = $series AND NOT starts_with(path, '@feeds/yahoo') "
        "GROUP BY date ORDER BY date",
        series=series,
    ).set_index("date")
    start = first - timedelta(days=3 * 366)  # The rating model reads three years of VIX.
    if len(stored) and stored.index[0].date() <= first + OVERLAP:
        start = stored.index[-1].date() - (timedelta(days=400) if series in MONTHLY else OVERLAP)
    released = stored["published"].max()
    fetched = client.observations(series, start, None if pd.isna(released) else released.date())
    known = stored["value"].reindex(fetched["date"]).to_numpy()
    new = fetched.assign(is_revised=np.isfinite(known))[fetched["value"].to_numpy() != known]
    if series in MONTHLY:  # A revision counts from the day that it was seen, and leaves the past as it was.
        new.loc[new["is_revised"] & new["published"].isna(), "published"] = pd.Timestamp(date.today())
    columns = ["date", "published", "value"] if series in MONTHLY else ["date", "value"]
    return Fetched(new[columns].rename(columns={"value": series}))
