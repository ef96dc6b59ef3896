"""Less news is never good news: failing simulated issuers, each beside a twin whose last inputs stand still."""

import numpy as np
import pandas as pd
import pytest

from tests.support import SMALL_SETTINGS, new_home, query, run_stages

FILES = {"statements": "fundamentals.csv", "quotes": "cds_5y.csv", "ratings": "rating_changes.csv"}
KINDS = ["statements", "lines", "quotes", "ratings", "trading", "prices"]
LINES = [
    "BS_ST_BORROW",
    "BS_LT_BORROW",
    "BS_TOT_ASSET",
    "TOTAL_EQUITY",
    "EBIT",
    "IS_INT_EXPENSE",
    "SALES_REV_TURN",
]
WORSE_IF_HIGHER = """
    SELECT date, ticker, r.default_probability_3m, r.default_probability_1y, r.default_probability_5y, market_state, state,
        s.default_probability_1y AS cycle_probability, downgrade_probability, -distance_to_default AS distance,
        -health_score AS health, -credit_score AS score
    FROM marts.default_risk r JOIN marts.credit_states s USING (date, ticker) JOIN marts.kmv USING (date, ticker)
    LEFT JOIN marts.early_warnings USING (date, ticker) LEFT JOIN marts.financial_health USING (date, ticker)
    LEFT JOIN marts.credit_scores USING (date, ticker) ORDER BY date
"""


def twins(rows, kinds, cut, rng):
    """An issuer's rows with some news withheld after the cut, and with that news repeating what was last known."""
    less, still = ({name: frame.copy() for name, frame in rows.items()} for _ in range(2))
    is_later = rows["statements"]["period_end"] > "2019-06"
    blanked = (
        LINES if "statements" in kinds else list(rng.choice(LINES, 3, replace=False)) * ("lines" in kinds)
    )
    for line in blanked:
        less["statements"].loc[is_later, line] = np.nan
        still["statements"].loc[is_later, line] = rows["statements"][line].iloc[0]
    if "statements" in kinds:
        less["statements"], still["statements"]["CUR_MKT_CAP"] = (
            less["statements"][~is_later],
            rows["statements"]["CUR_MKT_CAP"].mask(is_later),
        )
    if "quotes" in kinds:
        less["quotes"] = rows["quotes"][rows["quotes"]["date"] <= cut]
        still["quotes"]["cds_spread_bp"] = (
            less["quotes"]["cds_spread_bp"].reindex(rows["quotes"].index).ffill()
        )
    if "ratings" in kinds:
        still["ratings"] = rows["ratings"][rows["ratings"]["Date"] < cut]
        withdrawal = still["ratings"].tail(1).assign(Date=cut, **{"Curr Rtg": "NR"})
        less["ratings"] = pd.concat([still["ratings"], withdrawal])
    if "trading" in kinds:
        less["prices"].loc[rows["prices"]["Date"] > cut, ["Close", "Adj Close", "Volume"]] = np.nan, np.nan, 0
        less["prices"] = less["prices"].ffill()
    if "prices" in kinds:
        less["prices"] = rows["prices"][rows["prices"]["Date"] <= cut]
    return less, still  # fmt: skip


def add_issuer(home, name, rows):
    rows["prices"].to_csv(home.inbox / f"yahoo/{name}.csv", index=False)
    for part in FILES:
        column = "Security Name" if part == "ratings" else "ticker"
        rows[part].assign(**{column: name}).to_csv(home.inbox / f"{name}_{part}.csv", index=False)
    for file, line in (("issuers.csv", f"{name},{name},Energy,US"), ("exposures.csv", f"{name},100,4,0.45")):
        with (home.inbox / file).open("a") as listing:
            listing.write(f"{line}\n")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_an_issuer_looks_no_safer_for_news_withheld(market, inbox, tmp_path, seed):
    settings = (
        SMALL_SETTINGS.replace("[data]", "[data]\nstatement_life_months = 15")
        + "[default_risk]\nlearn_from_events = false\n"
    )
    home, rng = new_home(tmp_path / "home", inbox, settings), np.random.default_rng(seed)
    (
        home.inbox / "fred/DGS1.csv"
    ).unlink()  # Else the rate would move the results of an issuer that stands still.
    files = {part: pd.read_csv(inbox / "bloomberg" / name) for part, name in FILES.items()}
    is_eligible = market.listed[-1] & np.isin(market.tickers, files["quotes"]["ticker"])
    weakest = [market.tickers[i] for i in np.argsort(-market.spread_bp[-1] * is_eligible)[:4]]
    cases = []
    for number, kind in enumerate(KINDS * 2):
        ticker, cut = rng.choice(weakest), str(rng.choice(market.days[310:370]))
        kinds = {kind, *rng.choice(KINDS[:4], rng.integers(3))}
        rows = {
            part: frame[
                frame.iloc[:, -1 if part == "ratings" else 0 if part == "statements" else 1].str.startswith(
                    ticker
                )
            ]
            for part, frame in files.items()
        }
        rows["prices"] = pd.read_csv(inbox / f"yahoo/{ticker}.csv")
        if kind in (
            "trading",
            "prices",
        ):  # With no later statement, the cut's own figures are the ones that stand still.
            kinds.add("statements")
        for name, each in zip((f"LESS{number}", f"STILL{number}"), twins(rows, kinds, cut, rng), strict=True):
            add_issuer(home, name, each)
        cases.append((f"LESS{number}", f"STILL{number}", kind, cut))
    run_stages(home, "marts.portfolio_risk")

    results = query(home, WORSE_IF_HIGHER).set_index(["ticker", "date"])
    loans = query(home, "FROM marts.portfolio_risk WHERE scenario = 'base'").set_index("ticker")
    assert query(home, "SELECT bool_and(is_watched) FROM marts.latest WHERE ticker LIKE 'LESS%'").iloc[0, 0]
    for less, still, kind, cut in cases:
        found, reference = results.loc[less][cut:], results.loc[still][cut:]
        assert loans.loc[less, "allowance"] > 0
        if kind in ("trading", "prices"):
            # The other results are relative to the other issuers, which move on.
            absolute = [
                "default_probability_3m",
                "default_probability_1y",
                "default_probability_5y",
                "distance",
            ]
            assert (found[absolute] >= reference[absolute].iloc[0] - 1e-9).all(axis=None), less
            assert (found.notna() | reference.iloc[0].isna()).all(axis=None), less
            assert loans.loc[less, "stage"] >= 2
        else:
            is_no_safer = ((found >= reference - 1e-3 * reference.abs()) | reference.isna()).all()
            assert is_no_safer.all(), (less, is_no_safer)
            assert (loans.loc[less, ["stage", "allowance"]] >= 0.999 * loans.loc[still, ["stage", "allowance"]]).all()  # fmt: skip
