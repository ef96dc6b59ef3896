"""What the reader must never guess, and three rules that hold for any file."""

import re
import tempfile
from datetime import date
from pathlib import Path

import pandas as pd
import pytest
import tomlkit
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from credit_dagster import trading_days
from credit_dagster.cli import main
from credit_dagster.home import Home
from credit_dagster.text.input_faults import input_faults
from credit_dagster.warehouse.published import open_published
from tests.support import credit, messages, new_home, put, query, read, run_stages, values, workbook

PRICES = "Date,Close,Volume\n2024-03-11,40,100\n2024-03-12,41,100\n"
HOLIDAY = "Date,Close,Volume\n" + "".join(f"2024-07-{day:02},{40 + day},100\n" for day in (1, 2, 3, 4, 5, 8))
SAMPLES = {
    "issuers.csv": "ticker,name,sector,country\nA,Acme Corp,Energy,US\nB,Bolt Ltd,Utilities,US\n",
    "A.csv": PRICES,
    "cds.csv": "date,ticker,tenor,cds_spread_bp\n2024-03-11,A,5Y,88\n2024-03-11,A,1Y,31\n",
    "ratings.csv": "date,ticker,agency,rating_type,rating\n2024-03-11,A,S&P,Issuer Credit Rating,BBB\n",
    "history.csv": "Acme Corp\nDate,Now,Action\n11 Mar 2024,Ba1,Downgrade\n06 Apr 2022,Baa3,New\n",
    "lines.csv": "ticker,period_end,published,months,BS_ST_BORROW,BS_LT_BORROW,BS_TOT_ASSET\nA,2023-12-31,2024-02-20,12,1,20,90\n",
    "across.csv": "A US Equity,,\n12 Months Ending,2023-12-31,2022-12-31\nTotal Assets,90,80\n",
    "book.csv": "ticker,amount,maturity,lgd\nA,2.5m,2029-06-30,45%\n",
    "events.csv": "ticker,date,event\nA,2024-03-11,bankruptcy\n",
    "fixes.csv": "ticker,date,field,action,value,reason\nA,2024-03-11,PX_LAST,replace,39,Keyed\n",
    "rates.csv": "Date,USD,GBP\n2024-03-11,1.1,0.85\n",
}
CELLS = [
    "",
    "x",
    "0",
    "-1",
    "1e999",
    "2024-13-45",
    "2024-03-11",
    "#REF!",
    "ticker",
    "date",
    "A US Equity",
    "BBB",
    '"',
    "5%",
]


@st.composite
def spoiled_files(draw):
    name = draw(st.sampled_from(sorted(SAMPLES)))
    rows = [line.split(",") for line in SAMPLES[name].splitlines()]
    for _ in range(draw(st.integers(1, 3))):
        row = draw(st.sampled_from(rows))
        at, change = (
            draw(st.integers(0, 6)),
            draw(st.sampled_from(["cell", "extra", "column", "row", "turn"])),
        )
        if change in ("cell", "extra"):
            row[at : at + (change == "cell")] = [draw(st.sampled_from(CELLS))]
        elif change == "column":
            rows = [each[:at] + each[at + 1 :] for each in rows]
        elif change == "row":
            rows = [each for each in rows if each is not row] or rows
        else:
            rows = [list(column) for column in zip(*rows, strict=False)] or rows
    if draw(st.booleans()):
        return name.replace(".csv", ".xlsx"), workbook(
            first=rows, second=[line.split(",") for line in PRICES.split()][:1]
        )
    return name, "".join(",".join(row) + "\n" for row in rows).encode()


@settings(max_examples=400)
@given(spoiled_files())
def test_no_file_ends_in_a_traceback_and_inspect_fails_where_a_run_would_skip(file):
    name, content = file
    reading = read(content, name)
    assert "the reader failed" not in messages(reading)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, name)).write_bytes(content)
        result = CliRunner().invoke(main, ["inspect", str(path), "--home", folder], catch_exceptions=False)
    assert (result.exit_code == 0) == bool(reading.tables)


ANSWERS = {
    "security": "A",
    "kind": "cds",
    "agency": "Fitch",
    "currency": "ILS",
    "date_order": "day_first",
    "spread_unit": "percent",
}
FAULTS = {
    "no security": lambda rows: [["Date", "PX_LAST"], *rows[1:]],
    "unclear dates": lambda rows: [
        rows[0],
        *([f"0{n}/03/2024", row[1]] for n, row in enumerate(rows[1:], 4)),
    ],
    "percent": lambda rows: [rows[0], *([row[0], "1.5"] for row in rows[1:])],
    "a title": lambda rows: [["Saved by the desk"], *rows],
}


def loaded_by_following_the_advice(text):
    hints = {}
    for _ in range(3):
        if (reading := read(text, "desk export.csv", **hints)).tables:
            return reading
        for name in tomlkit.parse(messages(reading).partition('.csv"]\n')[2]):
            hints[name] = (
                dict.fromkeys(re.findall(r'securities."(.*)" =', messages(reading)), "A")
                if name == "securities"
                else ANSWERS[name]
            )
    return reading


@given(st.sets(st.sampled_from(list(FAULTS))), st.sampled_from(",;\t"))
def test_following_the_advice_loads_the_file(faults, delimiter):
    rows = [["Date", "A"], ["2024-03-11", "88"], ["2024-03-12", "89"]]
    for name in (name for name in FAULTS if name in faults):
        rows = FAULTS[name](rows)
    reading = loaded_by_following_the_advice("".join(delimiter.join(row) + "\n" for row in rows))
    assert {ticker for ticker, _, _ in values(reading, "raw.cds_quotes")} == {"A"}


@pytest.mark.parametrize(
    ("text", "table"), [("Date,Grade\n2024-03-11,BBB\n", "raw.rating_actions"), (HOLIDAY, "raw.prices")]
)
def test_a_rating_history_and_a_foreign_share_ask_for_what_they_lack(text, table):
    assert not read(text, "desk export.csv", security="A").tables
    assert table in read(text, "desk export.csv", security="A", agency="Fitch", currency="ILS").tables


@pytest.mark.parametrize(
    "row", ["F,Ford Credit, Inc.,Financials,US", "F,Ford Credit, Inc.,Financials", "F,Smith, Jones,Energy,US"]
)
def test_a_comma_in_a_name_shifts_no_column(row):
    reading = read(f"{SAMPLES['issuers.csv']}{row}\n", "issuers.csv")
    assert "row 4" in messages(reading) and "Quote" in messages(reading)
    assert not reading.tables or "F" not in reading.tables["raw.issuers"]["ticker"].to_pylist()


@pytest.mark.parametrize(
    ("name", "field"),
    [
        ("cds_1y.csv", "SPREAD_12M_BP"), ("CDS 10 year.csv", "SPREAD_120M_BP"), ("CDS6M.csv", "SPREAD_6M_BP"),
        ("cds_5yr.csv", "CDS_SPREAD_BP"), ("cds last 10 years.csv", "CDS_SPREAD_BP"), ("cds_2024_May.csv", "CDS_SPREAD_BP"),
    ],
)  # fmt: skip
def test_a_name_gives_the_tenor_unless_the_file_or_a_hint_does(name, field):
    def fields(reading):
        return {row["field"] for rows in reading.tables.values() for row in rows.to_pylist()}

    plain = "date,ticker,cds_spread_bp\n2024-03-11,A,88\n"
    assert fields(read(plain, name)) == {field}
    assert fields(read(plain, name, tenor="5Y")) == {"CDS_SPREAD_BP"}
    assert fields(read(SAMPLES["cds.csv"], name)) == {"CDS_SPREAD_BP", "SPREAD_12M_BP"}


def test_a_title_comes_before_a_tabs_prefix():
    book = workbook(XYZ_Prices=[["Acme Corp"], [], *(line.split(",") for line in PRICES.split())])
    assert {key[0] for key in values(read(book, "a.xlsx", issuers={"A": "Acme Corp"}), "raw.prices")} == {"A"}
    assert 'securities."Acme Corp"' in messages(read(book, "a.xlsx"))


@pytest.mark.parametrize(
    ("rates", "is_used"), [([0.0007, 0.0008], False), ([0.0011, 0.001], False), ([0.00075, 0.0007], True)]
)
def test_a_rate_that_is_rounded_away_is_refused(rates, is_used):
    text = pd.DataFrame({"Date": ["2024-03-11", "2024-03-12"], "KRWUSD=X": rates}).to_csv(index=False)
    assert bool(read(text).tables) == is_used


def test_an_unknown_exchange_is_abroad_and_its_holiday_week_is_no_halt(tmp_path):
    days = trading_days.between(date(2024, 3, 1), date(2024, 5, 31))
    rows = pd.DataFrame(
        {"Date": days, "Close": 40 + pd.RangeIndex(len(days)) % 3, "Volume": 9, "Currency": "EUR"}
    )
    home = new_home(tmp_path / "home", settings="")
    shut = rows.drop(range(30, 37)).to_csv(index=False)
    put(
        home,
        {
            "yahoo/A.XX.csv": shut,
            "yahoo/B.csv": shut,
            "r.csv": "Date,USD\n" + "".join(f"{day},1.1\n" for day in days),
        },
    )
    run_stages(home, "marts.alerts", "marts.latest")
    assert query(home, "FROM staging.issuers")["is_outside_us"].all()
    assert query(home, "FROM marts.alerts WHERE kind = 'prices_stopped'")["ticker"].tolist() == ["B"]
    with open_published(home.published) as warehouse:
        assert any("holidays of the exchange .XX are unknown" in line for line in input_faults(warehouse))


@pytest.mark.parametrize(("name", "start"), [("credit.toml", "a = "), ("dagster/dagster.yaml", "a: ")])
def test_deeply_nested_settings_get_a_message(tmp_path, name, start):
    put(home := Home(tmp_path), {"yahoo/A.csv": PRICES, f"../{name}": start + "[" * 5000 + "]" * 5000})
    assert name in credit(home, "run", "--offline", exit_code=1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda whole: b"junk" * 9000,
        lambda whole: whole[:20_000],
        lambda whole: whole[:12_288] + bytes(len(whole) - 12_288),
    ],
)
def test_the_remedy_that_a_damaged_database_names_works(tmp_path, damage):
    put(home := new_home(tmp_path / "home", settings=""), {"yahoo/A.csv": PRICES})
    run_stages(home, "staging.prices")
    home.working.write_bytes(damage(home.working.read_bytes()))
    assert "copy credit.duckdb in its place" in credit(home, "run", "--offline", exit_code=1)
    home.working.write_bytes(home.published.read_bytes())
    run_stages(home, "staging.prices")
    home.published.write_bytes(damage(home.published.read_bytes()))
    assert "delete it and run" in credit(home, "show", "A", exit_code=1)
