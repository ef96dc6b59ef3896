"""Print the figures of docs/ratings.md that need runs of their own.

Usage: python scripts/rating_figures.py INBOX

The inbox must be in the plain layouts. Each experiment runs in a temporary home.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import pandas as pd
from scratch_home import computed

from credit_dagster.models.scale import BBB, letter_grade

JUDGED = "date IN (SELECT date FROM staging.calendar WHERE is_month_end) AND date BETWEEN '2012-01-01' AND '2021-02-28'"
STATES = (
    f"SELECT date, ticker, blind_state, agency_state, uses_defaults FROM marts.credit_states WHERE {JUDGED}"
)
DISTANCES = f"""
    SELECT avg(with_agencies) AS with_agencies, avg(with_cds) AS with_cds, avg(median_dd) AS median_dd FROM (
        SELECT corr(a, b) AS with_agencies, corr(a, c) AS with_cds, median(dd) AS median_dd FROM (
            SELECT date, distance_to_default AS dd, rank() OVER (PARTITION BY date ORDER BY dd) AS a,
                rank() OVER (PARTITION BY date ORDER BY -agency_mean) AS b,
                rank() OVER (PARTITION BY date ORDER BY -cds_spread_bp) AS c
            FROM marts.kmv JOIN intermediate.issuer_days USING (date, ticker)
            WHERE {JUDGED} AND dd + agency_mean + cds_spread_bp IS NOT NULL
        ) GROUP BY date
    )"""


def run(inbox: Path, queries: list[str], through: str, settings: str = "") -> list[pd.DataFrame]:
    with computed(inbox, through, settings=settings) as batch:
        return [batch.warehouse.frame(sql) for sql in queries]


def report(title: str, states: pd.DataFrame, truth: pd.DataFrame) -> None:
    rows = states.drop(columns="agency_state").merge(truth[["date", "ticker", "agency_state"]]).dropna()
    ours, theirs = letter_grade(rows["blind_state"]), letter_grade(rows["agency_state"])
    notches = (rows["blind_state"] - rows["agency_state"]).abs().mean()
    print(
        f"{title}: {rows['ticker'].nunique()} issuers, MAD {abs(ours - theirs).mean():.3f} letters and {notches:.2f} "
        f"notches, bias {(theirs - ours).mean():+.2f}; all BBB {abs(letter_grade(BBB) - theirs).mean():.3f}"
    )


def main(inbox: Path) -> None:
    truth, distances = run(inbox, [STATES, DISTANCES], "marts.credit_states")
    report("All issuers", truth, truth)
    print("DD from the two equations:", distances.round(3).to_dict("records")[0])
    (distances,) = run(inbox, [DISTANCES], "marts.kmv", '[kmv]\nestimator = "iterative"')
    print("DD from the iterative estimator:", distances.round(3).to_dict("records")[0])
    tickers = sorted(truth["ticker"].unique())
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(inbox, Path(folder) / "inbox", copy_function=shutil.copyfile)
        (copy / "bloomberg").chmod(0o755)
        actions = pd.read_csv(inbox / "bloomberg/rating_changes.csv", keep_default_na=False)
        removed = actions["Security Name"].str.split().str[0].isin(tickers[::4])
        actions[~removed].to_csv(copy / "bloomberg/rating_changes.csv", index=False)
        (states,) = run(copy, [STATES], "marts.credit_states")
        report(
            "Every fourth issuer, with its ratings removed",
            states[states["ticker"].isin(tickers[::4])],
            truth,
        )
        for name in ("rating_changes.csv", "cds_5y.csv"):
            (copy / "bloomberg" / name).unlink()
        (states,) = run(copy, [STATES], "marts.credit_states")
        report("No ratings and no CDS", states, truth)
        report("A dozen of those", states[states["ticker"].isin(tickers[::20][:12])], truth)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
