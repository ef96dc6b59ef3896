"""117 real filers, against SimFin's reading of their annual reports. Found through CREDIT_REAL_DATA."""

import shutil
from datetime import date

import pandas as pd
import pytest

from credit_dagster import trading_days
from tests.support import REAL_DATA, needs_real_data, new_home, put, query, read, run_stages

pytestmark = [needs_real_data, pytest.mark.slow, pytest.mark.xdist_group("filers")]
EVERY_YEAR = range(2019, 2026)
# Model-labelled, from each report's own tags: where SimFin's figure is not the one that the report gave.
REFERENCE_ERRORS = {
    "debt_mm": {
        # It leaves out a part: the current debt, the unsecured notes, or all that was subject to compromise.
        "AMZN": (2019, 2023, 2024), "EXR": (2019,), "IDXX": (2019,), "GM": (2023, 2024), "BEN": (2019,),
        "GPN": (2019, 2023, 2024), "PCG": (2019,), "AVB": EVERY_YEAR,
        # It counts a line twice, or one that is no debt.
        "GNRC": (2020, 2021, 2022), "PSA": (2021, 2022), "SBUX": (2019,),
        # It has the figure as later restated.
        "DD": (2020,),
    },
    "revenue_mm": {
        # Restated later, without a business that was sold.
        "BDX": (2020, 2021), "DD": (2020, 2021), "DLTR": (2024,), "EW": (2023,), "GPN": (2024,), "J": (2022, 2023),
        "JNJ": (2021, 2022), "LVS": (2020,),
        # It leaves out reimbursed costs, or the finance arm.
        "MAR": (2024,), "PCAR": EVERY_YEAR,
    },
    "cash_mm": {
        # Restated later.
        "DLTR": (2024,), "GPN": (2024,), "J": (2023,), "JNJ": (2022,),
        # It adds long-term investments, clients' money or deposits in transit.
        "BEN": EVERY_YEAR, "BRK-B": EVERY_YEAR, "BX": EVERY_YEAR, "COIN": EVERY_YEAR, "KKR": EVERY_YEAR,
        "KR": EVERY_YEAR, "XYZ": EVERY_YEAR, "ICE": (2022,), "TYL": (2023,),
        # It leaves out the short-term investments.
        "CDNS": (2023, 2024), "BRO": (2021,), "SBAC": (2024,), "LOW": (2021, 2022, 2023),
    },
}  # fmt: skip
FIELDS = {
    "debt_mm": "BS_LT_BORROW",
    "revenue_mm": "SALES_REV_TURN",
    "cash_mm": "CASH_AND_MARKETABLE_SECURITIES",
}


def month_ends(days):
    return (days - pd.Timedelta(days=10) + pd.offsets.MonthEnd(0)).astype(str)


@pytest.fixture(scope="module")
def filers(tmp_path_factory):
    """From companyfacts, submissions and prices alone. A firm with no real prices here gets flat ones."""
    home, source = new_home(tmp_path_factory.mktemp("filers") / "home", settings=""), REAL_DATA / "filers"
    for folder in ("companyfacts", "submissions"):
        (home.inbox / folder).mkdir(parents=True)
        for path in (source / folder).iterdir():
            shutil.copyfile(path, home.inbox / folder / path.name)
    firms = pd.read_csv(source / "firms.csv")[["ticker", "cik"]]
    days = trading_days.between(date(2019, 1, 2), date(2025, 10, 31))
    flat = pd.DataFrame({"Date": days, "Close": [10 + n % 2 / 10 for n in range(len(days))]}).to_csv(
        index=False
    )
    put(home, {f"yahoo/{ticker}.csv": flat for ticker in firms["ticker"]})
    for ticker in ("HAL", "F", "CCL", "ACET", "ADM"):
        put(home, {f"yahoo/{ticker}.csv": (REAL_DATA / f"defaults/inbox/yahoo/{ticker}.csv").read_text()})
    put(home, {"issuers.csv": firms.to_csv(index=False) + "ADM,7084\n"})
    run_stages(home, "marts.data_quality", "marts.alerts", "marts.credit_scores")
    return home


@pytest.fixture(scope="module")
def reports(filers):
    """Each report as it was first read, by ticker and month's end."""
    firsts = query(
        filers,
        "SELECT *, short_debt_mm + long_debt_mm AS debt_mm FROM intermediate.statements "
        "QUALIFY known_on = min(known_on) OVER (PARTITION BY ticker, period_end)",
    )
    return firsts.set_index(["ticker", month_ends(firsts["period_end"]).rename("month_end")])


@pytest.mark.parametrize(
    ("line", "least_right", "most_unflagged"),
    [("debt_mm", 0.945, 15), ("revenue_mm", 0.97, 2), ("cash_mm", 0.95, 10)],
)
def test_annual_reports_are_right_or_flagged(filers, reports, line, least_right, most_unflagged):
    rows = pd.read_csv(REAL_DATA / "filers/expected.csv").dropna(subset=line)
    rows = rows.join(reports.add_prefix("our_"), on=["ticker", "month_end"])
    is_same_report = (rows["our_assets_mm"] / rows["assets_mm"] - 1).abs() < 0.02
    is_their_error = [
        int(month[:4]) in REFERENCE_ERRORS[line].get(ticker, ())
        for ticker, month in rows[["ticker", "month_end"]].values
    ]
    tolerance = 0.03 * rows[line] + {"debt_mm": 0.002, "cash_mm": 0.001}.get(line, 0) * rows["assets_mm"]
    least = rows[line] - tolerance - rows["leases_mm"] * (line == "debt_mm")
    is_right = rows[f"our_{line}"].between(least, rows[line] + tolerance)
    is_judged = is_same_report & (is_right | ~pd.Series(is_their_error, rows.index))
    flags = query(filers, f"FROM marts.data_quality WHERE field = '{FIELDS[line]}'")
    flagged = set(zip(flags["ticker"], month_ends(flags["observed_on"]), strict=True))
    wrong = [tuple(key) for key in rows.loc[is_judged & ~is_right, ["ticker", "month_end"]].values]
    marked = [key for key in wrong if key in flagged]
    print(
        f"{line}: {is_judged.sum()} judged, {len(wrong)} wrong, {len(marked)} flagged: {set(wrong) - set(marked)}"
    )
    assert is_judged.sum() > 580
    assert is_right[is_judged].mean() >= least_right
    assert len(wrong) - len(marked) <= most_unflagged


@pytest.mark.parametrize(
    ("line", "right"),
    [
        ("debt_mm", {("GM", "2024-12"): 131_758}),
        ("debt_mm", {("SMCI", "2024-03"): 1863, ("EQT", "2019-09"): 5159, ("TYL", "2021-12"): 1341}),
        ("debt_mm", {("IDXX", "2022-12"): 1348, ("FAST", "2023-03"): 400, ("UAL", "2024-12"): 28_656}),
        ("debt_mm", {("BX", "2024-12"): 11_321, ("PH", "2023-06"): 12_559, ("CPT", "2025-06"): 3826, ("HAL", "2024-12"): 7541}),
        ("revenue_mm", {("PM", "2021-12"): 31_405, ("CPT", "2024-12"): 1544, ("EQT", "2021-12"): 3065}),
        ("revenue_mm", {("VST", "2022-12"): 13_728, ("NEE", "2023-12"): 28_114}),
        ("interest_mm", {("LOW", "2022-01"): 885, ("CSX", "2021-12"): 722}),
        ("cash_mm", {("ICE", "2022-12"): 1799, ("CCL", "2022-11"): 4029, ("CF", "2023-12"): 2032}),
    ],
    ids=["total", "part", "part too", "twice", "revenue tag", "revenue tag too", "interest", "cash"],
)  # fmt: skip
def test_kinds_of_misreading(reports, line, right):
    found = {
        key: reports.loc[(key[0], str(pd.Timestamp(key[1]) + pd.offsets.MonthEnd(0))[:10]), line]
        for key in right
    }
    assert found == pytest.approx(right, rel=0.025)


def test_interest_and_earnings_are_found_under_other_tags(reports):
    assert reports.loc[("NEE", "2024-12-31"), "interest_mm"] > 2000
    assert reports.loc[[("PSX", "2024-12-31"), ("CPT", "2024-12-31")], "ebit_mm"].gt(0).all()


def test_no_quarter_is_a_difference_across_two_bases(filers):
    quarters = "FROM staging.filing_facts WHERE ticker = 'DLTR' AND field = 'SALES_REV_TURN' AND months = 3"
    assert query(filers, f"{quarters} AND date = '2025-02-01'")["value"].between(3500, 6500).tolist() == [
        True
    ]


@pytest.mark.parametrize(
    ("ticker", "month_end", "debt"),
    [("F", "2024-12-31", 158_522), ("PCAR", "2024-12-31", 15_895), ("BRK-B", "2024-12-31", 124_762), ("LEN", "2022-11-30", 4051)],
)  # fmt: skip
def test_debt_that_companyfacts_lacks_is_estimated_and_marked(filers, reports, ticker, month_end, debt):
    assert 0.5 < reports.loc[(ticker, month_end), "debt_mm"] / debt < 2
    assert len(query(filers, f"FROM marts.data_quality WHERE (ticker, observed_on, flag, field) = ('{ticker}', '{month_end}', 'estimated', 'BS_LT_BORROW')"))  # fmt: skip


def test_share_counts(filers):
    counts = query(filers, "FROM staging.filing_facts WHERE field = 'EQY_SH_OUT'")
    counts = counts.set_index(["ticker", counts["published"].dt.strftime("%Y-%m")])["value"]
    right = {
        ("CCL", "2025-06"): 1312,
        ("PCG", "2025-02"): 2194,
        ("GNRC", "2023-02"): 61.9,
        ("GDDY", "2025-02"): 141,
    }
    assert {key: counts[key] for key in right} == pytest.approx(right, rel=0.01)
    assert query(filers, "FROM staging.filing_facts WHERE ticker = 'CF' AND field = 'SPLIT'")[
        "value"
    ].tolist() == [5]
    berkshire = query(filers, "FROM intermediate.market_caps WHERE ticker = 'BRK-B' ORDER BY known_on").iloc[
        -1
    ]
    assert (berkshire["is_public_float"], 6e5 < berkshire["market_cap_mm"] < 1e6) == (True, True)


def test_a_bankrupt_filers_facts_do_not_take_the_prices_of_its_tickers_next_owner(filers):
    assert query(filers, "FROM intermediate.issuer_days WHERE ticker = 'ACET'")["assets_mm"].isna().all()
    assert len(query(filers, "FROM marts.alerts WHERE ticker = 'ACET' AND kind = 'new_firm'")) == 1


def test_the_quick_start_firms_have_a_distance_a_score_and_the_exchanges_market_cap(filers):
    theirs = pd.read_csv(REAL_DATA / "defaults/inbox/bloomberg/market_caps.csv", parse_dates=["date"])
    ours = query(
        filers,
        "FROM marts.kmv JOIN marts.credit_scores USING (date, ticker) WHERE ticker IN ('HAL', 'F', 'CCL')",
    )
    rows = ours.merge(theirs).query("date >= '2023-01-01'")
    assert rows.groupby("ticker").size().min() > 24
    assert rows[["distance_to_default", "credit_score"]].notna().all(axis=None)
    misses = rows[(rows["equity_value_mm"] / rows["CUR_MKT_CAP"] - 1).abs() > 0.05]
    # In those two months alone, Nasdaq counts only one of Carnival's two listed companies.
    assert sorted(misses["ticker"] + misses["date"].dt.strftime(" %Y-%m")) == ["CCL 2023-07", "CCL 2023-08"]


def test_notices_raise_alerts_and_form_25_does_not(filers):
    alerts = query(
        filers, "FROM marts.alerts WHERE reason LIKE 'Its 8-K%' OR reason LIKE 'Its NT%' ORDER BY date"
    )
    kinds = alerts.groupby("ticker")["kind"].agg(set).to_dict()
    assert kinds["SMCI"] >= {"late_filing", "listing_notice"}
    assert kinds["ADM"] >= {"late_filing", "restatement"}
    assert kinds["PCG"] == {"bankruptcy_filing", "debt_accelerated"}
    assert "HAL" not in kinds
    assert "perhaps the confirmation" in alerts.query("ticker == 'PCG'")["reason"].iloc[-1]


@pytest.mark.parametrize(
    ("name", "debt", "shares"),
    [
        ("tsla-20240630_htm", 2264 + 5481, 3194.6),
        ("amzn-20221231_htm", 67_150 + 2999, 10_247.3),
        ("nflx-20091231", 200, 53.5),
    ],
)
def test_real_instances(name, debt, shares):
    content = (REAL_DATA / f"filers/instances/{name}.xml.gz").read_bytes()
    facts = (
        read(content, f"{name}.xml.gz")
        .tables["raw.filing_facts"]
        .to_pandas()
        .groupby("field")["value"]
        .last()
    )
    assert facts["BS_ST_BORROW"] + facts["BS_LT_BORROW"] == pytest.approx(debt, rel=0.02)
    assert facts["EQY_SH_OUT"] == pytest.approx(shares, rel=0.01)
