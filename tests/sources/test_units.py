"""Scales, currencies, percent signs and errors, wherever a file puts them."""

import io
import zipfile

import pytest

from tests.support import credit, messages, new_home, put, read, values, workbook

HEADER = "ticker,period_end,months,BS_TOT_ASSET"
ROW = "A,2023-12-31,12,9800"


def assets(content, **hint):
    reading = read(content, **hint)
    return list(values(reading, "raw.statements").values()) if reading.tables else messages(reading)


@pytest.mark.parametrize(
    ("titles", "millions"),
    [
        (["$000s", "$'000", "US$ 000", "(000s)", "in 000's", "USD k", "$K", "kUSD", "TUSD", "Tsd. USD", "x1000", "USD 1000", "in $ thousands"], 9.8),
        (["USD bn", "$bn", "$B", "in billions", "USDbn", "Mrd. USD", "(US$ Billion)"], 9.8e6),
        (["$m", "USD MM", "in millions, except shares in thousands", "Shares in thousands"], 9800),
        (["Acme raised $2 billion", "Dates are mm/dd/yyyy", "Plan B", "(b) unaudited", "M", "Top 1000", "EUR 500 million bond"], 9800),
        (["in whole dollars", "in actuals"], 0.0098),
    ],
)  # fmt: skip
def test_a_title_or_a_footer_gives_the_scale(titles, millions):
    found = {
        title: assets(f'"{title}"\n{HEADER}\n{ROW}\n') + assets(f'{HEADER}\n{ROW}\n\n"{title}"\n')
        for title in titles
    }
    assert found == {title: pytest.approx([millions] * 2) for title in titles}


@pytest.mark.parametrize(
    ("title", "currency"),
    [
        *(
            (title, "EUR")
            for title in ("in € millions", "€m", "TEUR", "EURm", "millions of euros", "in eur", "Mio. €")
        ),
        *(("MSEK", "SEK"), ("£'000", "GBP"), ("C$ mm", "CAD"), ("¥ bn", "JPY")),
    ],
)
def test_another_currency_is_kept(title, currency):
    assert read(f"{title}\n{HEADER}\n{ROW}\n").tables["raw.statements"]["currency"].to_pylist() == [currency]


@pytest.mark.parametrize(
    "title", ["millions of kronor", "in millions of local currency", "EUR and GBP millions"]
)
def test_a_currency_that_could_be_several_is_asked_about(title):
    assert 'currency = "?"' in assets(f"{title}\n{HEADER}\n{ROW}\n")


@pytest.mark.parametrize("titles", ["Rs crore", "in thousands\nUSD bn", "in trillions"])
def test_an_unclear_scale_is_asked_about(titles):
    assert 'scale = "?"' in assets(content := f"{titles}\n{HEADER}\n{ROW}\n")
    assert assets(content, scale="thousands") == [9.8]


@pytest.mark.parametrize(
    "content",
    [
        f"{HEADER},units\n{ROW},thousands\n",
        f"{HEADER},Unit\n{ROW},USD 000s\n",
        f"{HEADER}\n,,,USD 000s\n{ROW}\n",
        f"{HEADER} ($000)\n{ROW}\n",
        "ticker,period_end,Total assets in thousands,Capex ($bn)\nA,2023-12-31,9800,1\n",
        "Date,A US Equity\n,Total Assets (USD k)\n2023-12-31,9800\n",
        "A US Equity\n$000s\nDate,BS_TOT_ASSET\n2023-12-31,9800\n",
        workbook(**{"USD 000s": [HEADER.split(","), ROW.split(",")]}),
    ],
    ids=range(8),
)
def test_a_column_a_header_or_a_tabs_name_gives_the_scale(content):
    assert assets(content) == [9.8]


def test_each_row_has_its_own_units():
    content = f"{HEADER},units,currency\n{ROW},thousands,USD\nA,2022-12-31,12,9,millions,USD\nA,2021-12-31,12,9,millions,EUR\n"
    rows = read(content).tables["raw.statements"].sort_by("date").to_pylist()
    assert [(row["value"], row["currency"]) for row in rows] == [(9, "EUR"), (9, None), (9.8, None)]


def test_a_tab_of_notes_that_states_a_scale_is_asked_about():
    assert 'scale = "?"' in assets(
        workbook(Data=[HEADER.split(","), ROW.split(",")], Notes=[["All figures in $000"]])
    )


@pytest.mark.parametrize(
    ("content", "table", "expected"),
    [
        (
            "date,ticker,cds_spread_bp\n2024-03-15,A,88.5\n2024-03-15,B,12.5%\n",
            "raw.cds_quotes",
            [88.5, 1250],
        ),
        ("Date,A CDS USD SR 5Y D14 Corp\n2024-03-14,88.5\n2024-03-15,0.9%\n", "raw.cds_quotes", [88.5, 90]),
        (
            "date,ticker,cds_spread_bp\n2024-03-15,A,88.5\n2024-03-15,B,0.125\n2024-03-15,C,70\n",
            "raw.cds_quotes",
            [88.5, 70],
        ),
        ("observation_date,DGS1\n2024-03-14,5.05\n2024-03-15,5.1%\n", "raw.macro", [5.05, 5.1]),
        ("Date,A US Equity\n,PX_LAST\n2024-03-14,41\n2024-03-15,2%\n", "raw.prices", [41]),
    ],
)
def test_a_percent_sign_speaks_for_its_own_cell(content, table, expected):
    assert list(values(read(content), table).values()) == expected


@pytest.mark.parametrize("error", ["#REF!", "#VALUE!", "#DIV/0!"])
@pytest.mark.parametrize("as_workbook", [False, True])
def test_an_error_in_a_debt_line_is_no_blank(error, as_workbook):
    rows = [
        ["ticker", "period_end", "BS_ST_BORROW", "BS_LT_BORROW", "BS_TOT_ASSET"],
        ["A", "2023-12-31", "120", error, "9800"],
    ]
    content = workbook(x=rows) if as_workbook else "\n".join(map(",".join, rows)) + "\n"
    assert assets(content) == [9800]
    assert f"row 2: A BS_LT_BORROW '{error}' is not a number" in messages(read(content))


def test_a_point_before_three_digits_is_asked_about_unless_the_file_is_plainly_american():
    line = "ticker\tperiod_end\tBS_TOT_ASSET\nA\t{}\t9.800\n"
    assert ['decimal = "?"' in assets(line.format(day)) for day in ("31.12.2023", "2023-12-31")] == [
        True,
        True,
    ]
    assert assets(line.format("12/31/2023")) == [9.8]


def test_a_zip_of_one_csv_is_read_and_any_other_must_be_unzipped():
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as packed:
        packed.writestr("a.csv", f"{HEADER}\n{ROW}\n")
    assert assets(archive.getvalue()) == [9800]
    with zipfile.ZipFile(archive, "a") as packed:
        packed.writestr("b.csv", "")
    assert "Unzip it" in assets(archive.getvalue())


@pytest.mark.parametrize(
    "pattern", [r'"Desk\fundamentals.csv"', r"'desk\Fundamentals.CSV'", '"inbox/desk/*.csv"']
)
def test_a_pattern_matches_in_any_case_and_with_backslashes(tmp_path, pattern):
    home = new_home(
        tmp_path,
        settings=f"[files.{pattern}]\nscale = 'thousands'\nspread_unit = 'bp'\nfields.Nope = 'EBIT'\n",
    )
    put(home, {"desk/fundamentals.csv": f"{HEADER}\n{ROW}\n"})
    said = credit(home, "inspect", str(home.inbox / "desk/fundamentals.csv"))
    assert 'these hints match nothing in it: fields."Nope", spread_unit.' in said


@pytest.mark.slow
def test_settings_that_match_nothing_say_so(home):
    text = home.settings_file.read_text().replace("[data]", '[data]\nmarket_ticker = "spy"')
    home.settings_file.write_text(text + '[files."gone.csv"]\nignore = true\n[aliases]\nOLD = "NEWT"\n')
    said = credit(home, "run", "--offline")
    assert ["'gone.csv' match no file" in said, "is for NEWT" in said, "market_ticker" in said] == [
        True,
        True,
        False,
    ]
