"""Bloomberg and Markit layouts, on invented figures."""

import io
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from credit_dagster.models.migration import generator_from_matrix
from credit_dagster.securities import identify
from credit_dagster.sources.extracts.cells import sheets
from tests.support import messages, read, values, workbook

A, B, CDS = "AAA US Equity", "BBB UN Equity", "AAA CDS USD SR 5Y D14 Corp"
D1, D2, D3 = date(2021, 3, 12), date(2021, 3, 15), date(2021, 3, 16)
CLOSES = {
    ("AAA", "PX_LAST", str(D1)): 10.5,
    ("AAA", "PX_LAST", str(D2)): 11.5,
    ("BBB", "PX_LAST", str(D2)): 21.5,
    ("BBB", "PX_LAST", str(D3)): 22.5,
}


WIDE = [
    ["Start Date", D1],
    [],
    [None, A, B],
    [None, "Last Price", "Last Price"],
    ["Dates", "PX_LAST", "px_last"],
    [D1, 10.5, "#N/A N/A"],
    [D2, 11.5, 21.5],
    [D3, None, 22.5],
]
LAYOUTS = {
    "wide": {"Sheet1": WIDE},
    "mid sheet": {"Sheet1": [[]] * 9 + [[None, None, *row] for row in WIDE]},
    "side by side": {"x": [[A, None, None, B], ["Date", "PX_LAST", None, "Date", "PX_LAST"], [D1, 10.5, None, D2, 21.5], [D2, 11.5, None, D3, 22.5]]},
    "stacked": {"x": [[A], ["Date", "PX_LAST"], [D1, 10.5], [D2, 11.5], [], [B], ["Date", "PX_LAST"], [D2, 21.5], [D3, 22.5]]},
    "a tab each": {A: [["Date", "Last Px"], [D2, 11.5], [None, 0], [D1, 10.5]], "HP": [["Security", B], ["Period", "D"], [], ["Date", "PX_LAST"], [D3, 22.5], [D2, 21.5]]},
    "across": {"x": [[None, "Dates", D1, D2, D3], [A, "PX_LAST", 10.5, 11.5], [B, "PX_LAST", None, 21.5, 22.5]]},
    "long": {"x": [["ticker", "date", "field", "value"], [A, D1, "PX_LAST", 10.5], [A, D2, "PX_LAST", 11.5], [B, D2, "PX_LAST", 21.5], [B, D3, "PX_LAST", 22.5]]},
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_arrangement_gives_the_same_closes_whatever_the_file_is_called(layout):
    reading = read(workbook(**LAYOUTS[layout]), "misnamed.csv")
    assert values(reading, "raw.prices") == CLOSES
    assert messages(reading).partition(": left out")[2].partition(": ")[2] == (
        "'0' in row 3, 'Period' in row 2." if layout == "a tab each" else ""
    )


def test_an_old_xls_workbook():
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet1")
    for r, row in enumerate(WIDE):
        for c, cell in enumerate(row):
            sheet.write(
                r, c, cell, xlwt.easyxf(num_format_str="M/D/YY" if isinstance(cell, date) else "general")
            )
    book.save(buffer := io.BytesIO())
    assert values(read(buffer.getvalue()), "raw.prices") == CLOSES


def test_a_number_formatted_as_a_date_stays_a_number():
    rows = [[A], ["Date", "PX_LAST"], [D1, datetime(1900, 1, 18, 12)], [D2, 19], [D3, 20]]
    assert list(values(read(workbook(x=rows)), "raw.prices").values()) == [18.5, 19, 20]


@given(
    closes=st.lists(st.integers(1, 9_999_999), min_size=1, max_size=25),
    spelling=st.sampled_from(
        [
            "%Y-%m-%d",
            "%m/%d/%Y",
            "%d/%m/%Y",
            "%d.%m.%y",
            "%d-%b-%y",
            "%b %d, %Y",
            "%Y%m%d",
            "%Y-%m-%d 00:00:00-05:00",
        ]
    ),
    digits=st.sampled_from([2, 3]),
    comma=st.booleans(),
    grouped=st.booleans(),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Prix de clôture", "Exported 2021-05-05"]),
    case=st.sampled_from([str, str.lower, str.upper]),
)
def test_any_spelling_is_read_right_or_refused_with_the_hint_to_add(
    closes, spelling, digits, comma, grouped, separator, encoding, newline, title, case
):
    def number(value):
        text = f"{value:{',' * grouped}.{digits}f}"
        return text.translate(str.maketrans(",.", ".,")) if comma else text

    truth = {date(2021, 3, 1 + i): close / 10**digits for i, close in enumerate(closes)}
    rows = [
        [title],
        ["", case(A)],
        [case("Dates"), case("PX_LAST")],
        *([f"{day:{spelling}}", number(close)] for day, close in truth.items()),
    ]
    text = newline.join(
        separator.join(f'"{cell}"' if separator in cell else cell for cell in row) for row in rows
    )
    reading = read((text + newline).encode(encoding))
    if not reading.tables:
        assert '[files."file.csv"]' in messages(reading)
        order = "day_first" if spelling.startswith("%d") else "month_first"
        reading = read((text + newline).encode(encoding), date_order=order, decimal="," if comma else ".")
    assert values(reading, "raw.prices") == {
        ("AAA", "PX_LAST", str(day)): pytest.approx(close) for day, close in truth.items()
    }


@given(
    st.one_of(st.binary(max_size=200), st.text('Date,Close;"ticker\n\t-/.0123', max_size=120).map(str.encode))
)
def test_junk_is_refused_with_a_cause(junk):
    assert "the reader failed" not in messages(read(junk))


@pytest.mark.parametrize(
    ("name", "kind", "ticker"),
    [
        ("HAL US Equity", "equity", "HAL"),
        ("hal un equity", "equity", "HAL"),
        ("BRK/B US Equity", "equity", "BRK-B"),
        ("NA US Equity", "equity", "NA"),
        ("T CN Equity", "equity", "T.TO"),
        ("HAL CDS USD SR 5Y D14 Corp", "cds", "HAL"),
        ("FB CDS USD SR 5Y D14 Corp", "cds", "META"),
        ("CHAL1U5 CBIN Curncy", "cds", "HAL"),
        ("CDX IG CDSI GEN 5Y Corp", "cds", "CDX IG"),
        ("VIX Index", "macro", "VIXCLS"),
        ("HAL 5 11/15/45 Corp", "bond", "HAL 5 2045-11-15"),
    ],
)
def test_securities_map_to_issuers(name, kind, ticker):
    security = identify(name, {"FB": "META", "CHAL1U5": "HAL"})
    assert (security.kind, security.ticker) == (kind, ticker)


def test_only_the_senior_cds_loads_and_never_as_a_share():
    others = [CDS.replace(*change) for change in (("5Y", "10Y"), ("USD", "EUR"), ("SR", "SUB"))]
    reading = read(
        workbook(
            x=[[None, CDS, *others, "CAAA1U5 Curncy"], ["Dates", *["PX_LAST"] * 5], [D1, 80, 1, 2, 3, 4]]
        )
    )
    assert list(reading.tables) == ["raw.cds_quotes", "raw.cds_tenors"]
    assert list(values(reading, "raw.cds_quotes").values()) == [80]
    assert 'securities."CAAA1U5 Curncy" = "?"' in messages(reading)


@pytest.mark.parametrize(
    ("text", "line", "hint", "table", "value"),
    [
        ("Date,AAA\n2021-03-12,80\n", "kind =", {"kind": "cds"}, "raw.cds_quotes", 80),
        ("Dates,PX_LAST\n2021-03-12,80\n", "security =", {"security": CDS}, "raw.cds_quotes", 80),
        (
            "date,ticker,cds_spread_bp\n03/04/2021,A,80\n",
            "date_order =",
            {"date_order": "day_first"},
            "raw.cds_quotes",
            80,
        ),
        (
            "date,ticker,spread\n2021-03-12,A,1.38\n",
            "spread_unit =",
            {"spread_unit": "percent"},
            "raw.cds_quotes",
            138,
        ),
        (
            "date,ticker,cds_spread_bp\n2021-03-12,A,0.0138\n",
            "spread_unit =",
            {"spread_unit": "fraction"},
            "raw.cds_quotes",
            138,
        ),
        (f"security,BB_1YR_DEFAULT_PROB\n{A},0.25%\n", "as_of =", {"as_of": D1}, "raw.drsk", 0.0025),
        (
            f"date,security,CUR_MKT_CAP\n2021-03-12,{A},5e9\n",
            "market_cap_scale =",
            {"market_cap_scale": "units"},
            "raw.market_caps",
            5000,
        ),
        (
            "date,security,CUR_MKT_CAP\n2021-03-12,AAA ZZ Equity,1000\n",
            "currency =",
            {"usd_rate": 0.05},
            "raw.market_caps",
            50,
        ),
        (
            f"security,EBIT\n{A},7\n",
            "period_months =",
            {"period_months": 3, "as_of": D1},
            "raw.statements",
            7,
        ),
    ],
)
def test_what_a_file_does_not_say_is_asked_for(text, line, hint, table, value):
    refused = read(text)
    assert not refused.tables
    assert f'[files."file.csv"]\n{line}' in messages(refused)
    assert list(values(read(text, **hint), table).values()) == [pytest.approx(value)]


def test_markit_files_keep_one_contract():
    head = "date,ticker,tenor,parspread,docclause,currency,tier\n"
    rows = [
        "5Y,0.0138,XR14,USD,SNRFOR",
        "5Y,0.015,MR14,USD,SNRFOR",
        "10Y,0.02,XR14,USD,SNRFOR",
        "5Y,0.03,XR14,EUR,SNRFOR",
        "5Y,0.04,XR14,USD,SUBLT2",
    ]
    assert list(
        values(read(head + "".join(f"2021-03-12,AAA,{row}\n" for row in rows)), "raw.cds_quotes").values()
    ) == [138]
    assert list(
        values(read("Date,Ticker,Spread1y,Spread5y\n12-Mar-21,AAA,0.5%,1.38%\n"), "raw.cds_quotes").values()
    ) == [138]


def test_fa_statements_take_reported_periods_in_the_stated_scale():
    def tab(view, lines, currency="USD"):
        head = [
            [f"Acme Inc (AAA US) - {view}"],
            [f"In Thousands of {currency}", None, "Q4 2020", "Q1 2021", "Current/LTM", "Q2 2021 Est"],
        ]
        return [
            *head,
            ["3 Months Ending", None, "12/31/2020", "03/31/2021", "04/20/2021", "06/30/2021"],
            *lines,
        ]

    revenue = [
        ["Revenue", "SALES_REV_TURN", 4000, 5000, 9, 9],
        ["  Growth (YoY)", "SALES_REV_TURN", 3, 4, 9, 9],
    ]
    adjusted, common = (
        [["Revenue, Adj", "SALES_REV_TURN", 1, 1]],
        [["Total Assets", "BS_TOT_ASSET", 100, 100]],
    )
    reading = read(
        workbook(
            Adjusted=tab("Adjusted", adjusted), Size=tab("Common Size", common), GAAP=tab("GAAP", revenue)
        )
    )
    assert values(reading, "raw.statements") == {
        ("AAA", "SALES_REV_TURN", "2020-12-31"): 4,
        ("AAA", "SALES_REV_TURN", "2021-03-31"): 5,
    }
    assert reading.tables["raw.statements"]["months"].to_pylist() == [3, 3]
    in_pesos = read(workbook(x=tab("GAAP", revenue, "MXN"))).tables["raw.statements"]
    assert in_pesos["currency"].to_pylist() == ["MXN", "MXN"]


def test_filled_forward_statements_keep_their_period_ends():
    ends = np.arange("2020-04", "2021-05", dtype="datetime64[M]").astype("datetime64[D]") - 1
    text = f",{A}\nDates,EBIT\n" + "".join(f"{end},{i // 3 + 1}\n" for i, end in enumerate(ends))
    rows = read(text).tables["raw.statements"].to_pylist()
    assert [(row["date"].month, row["months"]) for row in rows] == [(3, 3), (6, 3), (9, 3), (12, 3), (3, 3)]


def test_a_letter_grade_matrix_becomes_a_generator_with_its_default_rates():
    lines = [
        "from,A,BBB,BB,B,D,NR",
        "A,88,6,1,0,0,5",
        "BBB,4,85,4,1,1,5",
        "BB,0,6,76,7,3,8",
        "B,0,0,6,74,10,10",
    ]
    cells_ = read("\n".join(lines)).tables["raw.migration"].to_pandas()
    matrix = np.vstack([cells_["probability"].to_numpy().reshape(4, 5), [0, 0, 0, 0, 1]])
    year = expm(generator_from_matrix(np.array([6, 9, 12, 15, 21]), matrix))
    assert year[7:10, -1].mean() == pytest.approx(1 / 95, rel=0.2)
    assert "add up to 100%" in messages(read("\n".join(lines).replace("85", "850")))


def test_half_copied_and_oversized_files_are_refused(monkeypatch):
    whole = workbook(x=WIDE)
    assert "half copied" in messages(read(whole[: len(whole) // 2]))
    assert "half copied" in messages(
        read("Date,Close,Adj Close\n2021-03-12,10,10\n2021-03-15,10,10\n2021-03-16,1")
    )
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(far := io.BytesIO())
    assert "limit of 30,000,000 cells" in messages(read(far.getvalue()))
    monkeypatch.setattr(sheets, "MAX_UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", b" " * 2**21)
    assert "unpacks to over" in messages(read(packed.getvalue()))
