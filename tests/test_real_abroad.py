"""Thirty European firms with Bloomberg's figures and S&P's ratings, and two foreign filers at the SEC."""

import shutil

import pytest

from tests.support import REAL_DATA, needs_real_data, new_home, put, query, run_stages

pytestmark = [needs_real_data, pytest.mark.slow]


def test_european_firms_are_solved_valued_and_rated_with_no_hints(tmp_path):
    rated, blind = (new_home(tmp_path / name, REAL_DATA / "abroad", "") for name in ("rated", "blind"))
    (blind.inbox / "bloomberg/rating_changes.csv").unlink()
    run_stages(rated, "intermediate.issuer_days")
    run_stages(blind, "marts.credit_states")
    month_ends = "JOIN staging.calendar USING (date) WHERE is_month_end"
    solved = query(blind, f"SELECT status = 'ok' AS ok FROM marts.kmv JOIN intermediate.issuer_days USING (date, ticker) {month_ends} AND statement_known_on IS NOT NULL")  # fmt: skip
    # On a period's last day, our figure is last year's market cap rolled forward by the price.
    ratios = query(
        blind,
        "SELECT equity_value_mm / usd_rate / value AS ratio FROM raw.market_caps m JOIN raw.files USING (file_id) "
        "ASOF JOIN marts.kmv k ON k.ticker = m.ticker AND m.date >= k.date "
        "WHERE in_use AND m.date - k.date < 7 AND equity_value_mm IS NOT NULL",
    )["ratio"]
    states = query(blind, f"SELECT date, ticker, state FROM marts.credit_states {month_ends}").merge(
        query(
            rated,
            "SELECT date, ticker, agency_state FROM intermediate.issuer_days WHERE agency_state IS NOT NULL",
        )
    )
    error = (states["state"] - states["agency_state"]).astype(float)
    print(solved["ok"].mean(), len(solved), ratios.between(0.85, 1.15).mean(), len(ratios), error.abs().mean(), error.mean(), len(error))  # fmt: skip
    assert solved["ok"].mean() > 0.9
    assert ratios.between(0.85, 1.15).mean() > 0.9
    assert (states["ticker"].nunique(), error.abs().mean() < 1.2) == (30, True)


def test_tsmc_and_asml_file_in_their_own_currencies_and_a_receipt_needs_its_ratio(tmp_path):
    home = new_home(tmp_path, settings="")
    files = {
        "issuers.csv": "ticker,cik,shares_per_receipt\nTSM,1046179,5\nASML,937966,\n",
        "rates.csv": "date,TWDUSD=X,EURUSD=X\n2024-01-02,0.0325,1.1\n",
        "yahoo/TSM.csv": "Date,Close,Adj Close\n2024-04-18,130,130\n2024-04-19,130,130\n",
        "yahoo/ASML.csv": "Date,Close,Adj Close\n2024-04-18,890,890\n2024-04-19,890,890\n",
    }
    put(home, files)
    for cik in (1046179, 937966):
        shutil.copy(REAL_DATA / f"filers/companyfacts/CIK{cik:010d}.json.gz", home.inbox)
    run_stages(home, "intermediate.issuer_days")
    last = query(home, "FROM intermediate.issuer_days WHERE date = '2024-04-19'").set_index("ticker")
    tsmc, asml = last.loc["TSM"], last.loc["ASML"]
    assert (tsmc["statement_currency"], asml["statement_currency"]) == ("TWD", "EUR")
    assert (tsmc["short_debt_mm"], tsmc["long_debt_mm"]) == pytest.approx(
        (16_291 * 0.0325, 918_283 * 0.0325), rel=0.01
    )
    assert asml["assets_mm"] == pytest.approx(39_958 * 1.1, rel=0.001)
    assert tsmc["equity_value_mm"] == pytest.approx(25_932 / 5 * 130, rel=0.001)
    assert last["equity_value_mm"].isna().to_dict() == {"TSM": False, "ASML": True}
    assert query(home, "SELECT bool_and(is_outside_us) FROM staging.issuers").iloc[0, 0]
