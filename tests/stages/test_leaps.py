"""One wrong close, spread or exchange rate changes nothing, and a real move counts."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from credit_dagster import trading_days
from tests.support import new_home, put, query, run_stages

DAYS = trading_days.between(date(2023, 1, 3), date(2023, 4, 28))
AT = 40
TRUTH = 40 * np.exp(np.random.default_rng(1).normal(0, 0.01, len(DAYS)).cumsum())
TABLES = ("staging.prices", "staging.cds_quotes", "marts.data_quality")


def times(factor, days=1):
    return np.where((np.arange(len(DAYS)) >= AT) & (np.arange(len(DAYS)) < AT + days), factor, 1.0)


def prices(factors=1.0, volume=1.0, **more):
    volumes = (1e6 + np.arange(len(DAYS))) * volume
    columns = {"Date": DAYS, "Close": TRUTH * factors, "Adj Close": TRUTH * factors, "Volume": volumes}
    return pd.DataFrame(columns | more).to_csv(index=False)


def quotes(ticker, factors):
    return pd.DataFrame({"date": DAYS, "ticker": ticker, "cds_spread_bp": 5 * TRUTH * factors}).to_csv(
        index=False
    )


SHARES = {
    "YEN": (184, 1), "KRONA": (10.6, 1), "TWO": (7, 2), "LONG": (184, 15), "LOW": (1 / 184, 1), "LOWER": (1 / 184, 2),
}  # fmt: skip


def write(home):
    files = {f"yahoo/{ticker}.csv": prices(times(*wrong)) for ticker, wrong in SHARES.items()}
    files |= {
        "yahoo/CRASH.csv": prices(times(0.04, 99)),
        "yahoo/RUIN.csv": prices(times(0.01, 99), volume=times(20)),
        "yahoo/QUIET.csv": prices(times(0.004, 99)),
        "yahoo/CURE.csv": prices(times(6, 99)),
        "yahoo/SAID.csv": prices(times(6, 99)) + "\n",
        "yahoo/TWICE.csv": prices(times(3, 99), **{"Stock Splits": np.where(times(3) == 3, 3, 0)}),
        "keyed.csv": quotes("YEN", times(10)),
        "percent.csv": quotes("LOW", times(0.01, 2)),
        "blowout.csv": quotes("CRASH", times(12, 99)),
        "rates.csv": pd.DataFrame(
            {"Date": DAYS, "CLP=X": 950 * times(0.01), "ARS=X": 366 * times(2.2, 99)}
        ).to_csv(index=False),
        "corrections.csv": f"ticker,date,field,action,reason\nSAID,{DAYS[AT]},PX_LAST,accept,A cure\n",
    }
    put(home, files)
    return home


@pytest.fixture(scope="module")
def leaps(tmp_path_factory):
    home = write(new_home(tmp_path_factory.mktemp("leaps") / "home", settings=""))
    run_stages(home, *TABLES)
    return home


def over_the_truth(home, ticker):
    """The price that the returns add up to."""
    returns = query(home, f"FROM staging.prices WHERE ticker = '{ticker}' ORDER BY date")["total_return"]
    return np.exp(returns.fillna(0).cumsum().to_numpy()) * TRUTH[0] / TRUTH


@pytest.mark.parametrize("ticker", [*SHARES, "TWICE"])
def test_wrong_closes_are_flagged_and_leave_no_trace(leaps, ticker):
    np.testing.assert_allclose(over_the_truth(leaps, ticker), 1, atol=0.04)
    assert over_the_truth(leaps, ticker)[-1] == pytest.approx(1)
    flagged = f"FROM marts.data_quality WHERE (ticker, field, flag, date) = ('{ticker}', 'PX_LAST', 'unit_jump', '{DAYS[AT]}')"
    assert query(leaps, flagged)["is_open"].tolist() == [True]


@pytest.mark.parametrize(
    ("ticker", "factor", "delay"),
    [("CRASH", 0.04, 0), ("RUIN", 0.01, 0), ("SAID", 6, 0), ("QUIET", 0.004, 2), ("CURE", 6, 2)],
)
def test_a_crash_counts_on_its_day_and_any_other_leap_once_it_is_confirmed(leaps, ticker, factor, delay):
    level = over_the_truth(leaps, ticker)
    np.testing.assert_allclose(level[: AT + delay], 1, atol=0.04)
    np.testing.assert_allclose(level[AT + delay :], factor)


def test_spreads_and_exchange_rates_follow_the_same_rule(leaps):
    used = query(leaps, "FROM staging.cds_quotes").pivot(
        index="date", columns="ticker", values="cds_spread_bp"
    )
    np.testing.assert_allclose(used[["YEN", "LOW"]].div(5 * TRUTH, axis=0), 1, atol=0.04)
    np.testing.assert_allclose(used["CRASH"], 5 * TRUTH * times(12, 99))
    assert (
        query(leaps, "FROM staging.cds_quotes WHERE withheld_bp IS NOT NULL")["is_real"].tolist()
        == [False] * 3
    )
    rates = query(
        leaps,
        "SELECT currency, list(DISTINCT round(1 / usd_rate)) AS seen FROM staging.exchange_rates GROUP BY 1",
    )
    assert {code: sorted(seen) for code, seen in rates.values} == {"CLP": [950], "ARS": [366, 805]}
    assert query(leaps, "FROM staging.exchange_quotes WHERE is_withheld")["pair"].tolist() == ["USDCLP"]


def test_day_by_day_gives_the_same(leaps, tmp_path):
    home = write(new_home(tmp_path / "home", settings=""))
    for day in DAYS[[AT - 1, AT, AT + 1, AT + 2, AT + 3, AT + 14, AT + 15, -1]]:
        run_stages(home, *TABLES[:2], end=day.item())
    for table in TABLES[:2]:
        rows = [query(each, f"FROM {table} ORDER BY ticker, date") for each in (home, leaps)]
        pd.testing.assert_frame_equal(*rows, rtol=1e-9, atol=1e-9)
