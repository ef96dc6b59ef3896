"""The report in a real browser, and users' text in every output."""

import csv

import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

from credit_dagster.cli import main
from credit_dagster.home import Home
from credit_dagster.report.issuers import pictures
from credit_dagster.report.site import build_report, page_name
from credit_dagster.warehouse.published import open_published
from tests.browser import needs_chromium, open_page
from tests.support import SMALL_SETTINGS, copy_home, put, query, run_stages

SCRIPT, FORMULA = "<script>alert(1)</script>", "=1+1"


@pytest.fixture(scope="module")
def hostile(once, finished):
    def fill(root):
        home = copy_home(finished, root)
        listing = pd.read_csv(home.inbox / "issuers.csv")
        listing.loc[1:3, "name"] = [SCRIPT, FORMULA, "{=1+1}"]
        put(home, {"issuers.csv": listing.to_csv(index=False), "<img src=x>.csv": "junk"})
        put(home, {"o.csv": f"ticker,start,notches,reason\nSIM02,2020-01-01,1,{SCRIPT}\n"})
        run_stages(home)
        build_report(home)

    return Home.at(once("hostile", fill))


@needs_chromium
def test_search_sort_and_open_with_no_errors_and_no_network(hostile):
    with open_page() as page:
        faults = []
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog.message) or dialog.dismiss())
        page.goto((hostile.report / "index.html").as_uri())
        tickers = page.locator("#issuers tbody td:first-child")
        page.get_by_role("columnheader", name="DD", exact=True).click()
        expected = query(
            hostile, "FROM marts.latest WHERE is_current ORDER BY distance_to_default NULLS LAST"
        )["ticker"].tolist()
        assert tickers.all_inner_texts()[:20] == expected[:20]
        page.fill("#search", "ALERT(1)")
        assert tickers.all_inner_texts() == ["SIM02"]
        tickers.get_by_role("link").click()
        page.wait_for_selector("#score .main-svg")
        assert page.inner_text("h1") == SCRIPT
        assert SCRIPT in page.inner_text(".callout")
        for name in ("Strategies", "Validation", "Risk"):
            page.get_by_role("link", name=name, exact=True).click()
            page.wait_for_selector(".chart .main-svg")
            for chooser in page.locator("select").all():
                if chooser.is_visible() and chooser.locator("option").count() > 1:
                    chooser.select_option(index=1)
            page.set_viewport_size({"width": 390, "height": 800})
            page.wait_for_function("document.documentElement.scrollWidth <= 390")
        assert (faults, page.refused) == ([], [])


def test_every_page_says_simulated_and_none_holds_a_users_markup(hostile):
    pages = [path.read_text() for path in hostile.report.rglob("*.html")]
    assert len(pages) == 4 + 32
    assert all("Simulated data" in text and SCRIPT not in text and "<img" not in text for text in pages)
    assert len({page_name(ticker) for ticker in ("../A", "A/B", "A_B", "A B")}) == 4
    assert "/" not in page_name("../A")


@needs_chromium
def test_a_report_says_when_it_is_old_or_its_settings_have_changed(home):
    assert "have changed" not in (home.report / "risk.html").read_text()
    home.settings_file.write_text(
        SMALL_SETTINGS.replace("true", "false") + "[stress.like_2008]\nequity = -0.1\n"
    )
    build_report(home)
    with open_page() as page:
        for today, banners in (("2020-10-19", 1), ("2020-10-25", 2)):
            page.clock.set_fixed_time(f"{today}T12:00:00Z")
            page.goto((home.report / "risk.html").as_uri())
            shown = page.locator(".banner:visible").all_inner_texts()
            assert len(shown) == banners
            assert "settings or the release have changed" in shown[-1]
        assert shown[0] == "These figures are 10 days old."


@pytest.mark.slow
def test_the_settled_past_is_carried_over_until_a_day_in_it_changes(home):
    def past_after(day):
        put(home, {"fix.csv": f"date,ticker,cds_spread_bp\n{day},SIM02,777\n"})
        run_stages(home)
        (past,) = build_report(home).parent.glob("past-*/SIM02.js")
        return past

    (first,) = home.report.glob("past-*/SIM02.js")
    inode = first.stat().st_ino
    assert past_after("2020-10-14").stat().st_ino == inode
    assert "777.0" in (home.report / "issuers/SIM02.html").read_text()
    assert ",777.0," in past_after("2020-08-31").read_text()


def test_the_effects_shown_add_up_to_the_rating_index(finished):
    with open_published(finished.published) as warehouse:
        everyone, (one,) = pictures(warehouse), pictures(warehouse, "SIM02")
    assert one in everyone
    readings = [issuer["reading"] for issuer in everyone if issuer["reading"]]
    assert len(readings) > 25
    for reading in readings:
        total = reading["baseline"] + sum(effect for _, effect in reading["drivers"])
        assert total == pytest.approx(reading["rating_index"], abs=0.02)


def test_exports_keep_text_as_text(hostile, tmp_path):
    def export(table, name, *options):
        result = CliRunner().invoke(
            main, ["export", table, str(tmp_path / name), "--home", str(hostile.root), *options]
        )
        return tmp_path / name if result.exit_code == 0 else result.output

    cells = [
        cell for row in openpyxl.load_workbook(export("staging.issuers", "a.xlsx")).active for cell in row
    ]
    assert [cell.data_type for cell in cells if cell.value in (FORMULA, "{=1+1}")] == ["s", "s"]
    with export("staging.issuers", "a.csv").open() as file:
        assert f"'{FORMULA}" in [row["name"] for row in csv.DictReader(file)]
    rows = pd.read_parquet(export("kmv", "a.parquet", "--ticker", "sim02 US Equity", "--start", "2020-10-14"))
    assert rows[["ticker", "is_simulated"]].values.tolist() == [["SIM02", True]] * 2
    assert "no table" in export("kmv; DROP TABLE x", "a.csv")
    assert ".parquet or .xlsx" in export("latest", "a.pdf")


def test_show_prints_an_issuer_or_the_nearest_names(hostile):
    latest = query(hostile, "FROM marts.latest WHERE ticker = 'SIM02'").iloc[0]
    output = CliRunner().invoke(main, ["show", "SIM02 US Equity", "--home", str(hostile.root)]).output
    assert all(
        text in output
        for text in ("SIMULATED", SCRIPT, f"{latest.distance_to_default:.2f}", "fundamentals.csv")
    )
    assert "{" not in output
    unquoted = query(hostile, "FROM marts.latest WHERE cds_spread_bp IS NULL")["ticker"][0]
    in_latin_1 = CliRunner("latin-1").invoke(main, ["show", unquoted, "--home", str(hostile.root)])
    assert "\\u2013" in in_latin_1.output
    assert "Near it: SIM" in CliRunner().invoke(main, ["show", "SIM2", "--home", str(hostile.root)]).output
