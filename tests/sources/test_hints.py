"""Hints describe any table, and the advice that asks for them is safe to follow."""

import re
import tomllib
from datetime import date

import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.text.input_faults import input_faults
from credit_dagster.warehouse.published import open_published
from tests.support import credit, messages, new_home, put, query, read, run_stages, values, workbook

SNAPSHOT = "Ticker,MarketCap,LongTermDebt,ShortTermDebt,EBIT\nAAA,11200000000,2400000000,0,950000000\n"
PRICES = "Date,Close,Volume\n2024-03-11,41.5,900\n2024-03-12,42.5,900\n"


def test_one_message_has_every_line_and_pasting_it_unread_loads_nothing(tmp_path):
    reading = read(SNAPSHOT, "s.csv")
    (problem,) = reading.problems
    lines = problem.message[problem.message.index("[files.") :]
    assert tomllib.loads(lines) == {"files": {"s.csv": {"scale": "?", "as_of": "?", "period_months": "?"}}}
    home = new_home(tmp_path, settings=lines)
    put(home, {"s.csv": SNAPSHOT})
    assert "would skip it" in credit(home, "inspect", str(home.inbox / "s.csv"), exit_code=1)


def test_a_doubt_about_dates_does_not_hide_the_other_needs_or_show_a_guess(tmp_path):
    (file := tmp_path / "x.csv").write_text("Date,Last\n01/02/2024,80\n")
    result = CliRunner().invoke(main, ["inspect", str(file), "--home", str(tmp_path / "home")])
    assert (result.exit_code, result.stdout) == (1, "")
    assert re.findall(r'^(\w+) = "\?"', result.stderr, re.MULTILINE) == ["date_order", "security", "kind"]


def test_written_hints_join_the_users_own_and_once_completed_load_the_file(tmp_path):
    own = '# Mine.\n[files."s.csv"]\nscale = "units"  # Checked.\n\n[kmv]\nwindow_days = 200\n'
    home = new_home(tmp_path, settings=own)
    put(home, {"s.csv": SNAPSHOT, "a/n.csv": "Date,Acme 5Y CDS\n2024-03-11,88\n"})
    for name in ("s.csv", "a/n.csv", "s.csv"):
        credit(home, "inspect", "--write-hints", str(home.inbox / name), exit_code=1)
    text = home.settings_file.read_text()
    assert text.count('"?"') == 3
    assert all(line in text for line in own.splitlines())
    for key, answer in {"as_of": "2024-03-15", "period_months": "12", '"Acme 5Y CDS"': '"AAA"'}.items():
        text = text.replace(f'{key} = "?"', f"{key} = {answer}")
    home.settings_file.write_text(text)
    last_lines = [
        credit(home, "inspect", str(home.inbox / name)).splitlines()[-1].split()
        for name in ("s.csv", "a/n.csv")
    ]
    assert last_lines == [
        ["AAA", "raw.statements", "EBIT", "millions", "USD", "2024-03-15", "2024-03-15"],
        ["AAA", "raw.cds_quotes", "CDS_SPREAD_BP", "bp", "USD", "2024-03-11", "2024-03-11"],
    ]


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("when,who,debt\n20231231,AAA,70\n", {"fields": {"when": "date", "who": "ticker", "debt": "CUR_MKT_CAP"}}),
        ("AAA,2023-12-31,70\n", {"fields": {"column A": "ticker", "column B": "date", "column C": "Market Cap"}}),
        ("2023-12-31,70,5\n", {"securities": {"column B": "AAA", "column C": "ignore"}, "field": "CUR_MKT_CAP"}),
        ("Date,Worth,Last\n2023-12-31,70,5\n", {"securities": {"Worth": "AAA"}, "fields": {"Worth": "CUR_MKT_CAP", "Last": "ignore"}}),
        ("Item,AAA US Equity\nWorth,70\n", {"fields": {"Worth": "CUR_MKT_CAP"}, "as_of": date(2023, 12, 31)}),
        ("ticker,date,field,value\nAcme Inc,2023-12-31,Worth,70\n", {"fields": {"Worth": "CUR_MKT_CAP"}, "securities": {"Acme Inc": "AAA"}}),
    ],
)  # fmt: skip
def test_hints_describe_any_rectangular_table(text, hint):
    assert not read(text).tables
    reading = read(text, **hint)
    assert list(reading.tables) == ["raw.market_caps"]
    assert values(reading, "raw.market_caps") == {("AAA", "CUR_MKT_CAP", "2023-12-31"): 70}
    is_sideways = text.startswith("Item")
    assert reading.tables["raw.market_caps"]["row"].to_pylist() == [0 if is_sideways else text.count("\n")]


def test_hints_go_by_tab_and_a_mistyped_one_is_named():
    book = workbook(
        **{name: [["Date", "AAA"], ["2024-03-11", n]] for name, n in (("One", 41), ("Two", 88), ("Old", 9))}
    )
    assert 'tabs."Two".kind = "?"' in messages(read(book))
    reading = read(book, kind="equity", tabs={"Two": {"kind": "cds"}, "Old": {"ignore": True}, "Tree": {}})
    assert [list(values(reading, table).values()) for table in reading.tables] == [[41], [88]]
    assert 'match nothing in it: tabs."Tree"' in messages(reading)
    assert "names the field 'PX_LSAT'" in messages(read(book, fields={"AAA": "PX_LSAT"}))


def test_a_file_named_for_a_listed_issuer_follows_the_list(tmp_path):
    home = new_home(tmp_path, settings="")

    def loaded(listed):
        put(home, {"issuers.csv": f"ticker\n{listed}\n"})
        run_stages(home, "staging.issuers")
        return set(query(home, "FROM raw.prices JOIN raw.files USING (file_id) WHERE in_use")["ticker"])

    put(home, {"acme.csv": PRICES, "HAL.csv": PRICES})
    assert loaded("ACME") == {"ACME", "HAL"}
    assert loaded("HAL") == {"HAL"}  # The same bytes, now refused, have no last good version.


def test_the_summary_gives_a_cause_once_however_many_files_and_rows_share_it(tmp_path):
    home = new_home(tmp_path, settings="")
    put(home, {f"yahoo/T{n}.csv": f"{PRICES}2024-03-13,-{n + 1},9\n" for n in range(30)})
    run_stages(home, "staging.issuers")
    with open_published(home.published) as warehouse:
        dropped, warned = input_faults(warehouse)
    assert "must be positive. (30 like this in 30 files: yahoo/T0.csv," in dropped
    assert "no column Adj Close" in warned
