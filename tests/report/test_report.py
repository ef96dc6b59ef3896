"""The report in a real browser, and users' text in every output."""

import csv

import numpy as np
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
        page.get_by_role("columnheader", name="DD, \u03c3").click()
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
            page.wait_for_url(f"**/{name.lower()}.html*")
            page.locator("details").evaluate_all("parts => parts.forEach(part => part.open = true)")
            page.wait_for_selector(".chart .main-svg")
            for chooser in page.locator("select").all():
                if chooser.is_visible() and chooser.locator("option").count() > 1:
                    chooser.select_option(index=1)
            page.set_viewport_size({"width": 390, "height": 800})
            page.wait_for_function("document.documentElement.scrollWidth <= 390")
        assert (faults, page.refused) == ([], [])


def test_every_page_says_simulated_and_none_holds_a_users_markup(hostile):
    pages = [path.read_text() for path in hostile.report.rglob("*.html")]
    assert len(pages) == 5 + 32
    assert all("Simulated data" in text and SCRIPT not in text and "<img" not in text for text in pages)
    assert len({page_name(ticker) for ticker in ("../A", "A/B", "A_B", "A B")}) == 4
    assert "/" not in page_name("../A")


@pytest.mark.slow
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


def test_the_reasons_for_a_change_of_rating_add_up_to_it(finished):
    with open_published(finished.published) as warehouse:
        changes = [issuer["change"] for issuer in pictures(warehouse) if issuer["change"]]
    assert len(changes) > 15
    explained = []
    for change in changes:
        notches, reasons = change["blind_state"] - change["old_state"], dict(change["drivers"])
        assert sum(round(effect, 2) for effect in reasons.values()) == pytest.approx(notches, abs=0.006)
        explained.append(1 - reasons.get("smoothing_and_rounding", 0) / notches)
    assert 0.6 < np.median(explained) < 1.4


@needs_chromium
def test_an_issuer_is_shown_with_its_figures_its_sector_and_its_peers(finished):
    days = query(
        finished,
        "SELECT ticker, sector, date, (short_debt_mm + long_debt_mm) / assets_mm AS ratio, default_probability_1y AS chance "
        "FROM intermediate.issuer_days JOIN marts.default_risk USING (date, ticker) JOIN staging.issuers USING (ticker) "
        "WHERE market_state < 21 AND date = (SELECT max(as_of) FROM marts.latest)",
    )
    own = days.loc[days["chance"].idxmax()]
    sector = days[days["sector"] == own.sector]
    with open_page(390) as page:
        page.goto((finished.report / "issuers" / page_name(own.ticker)).as_uri())
        page.wait_for_selector("#assets .main-svg")
        row = page.locator(".drivers tr", has_text="Debt to assets").first.locator("td").all_inner_texts()
        assert [row[1], row[3]] == [f"{own.ratio:.0%}", f"{sector['ratio'].median():.0%}"]
        assert f"number 1 of {len(sector)}" in page.inner_text("#sector")
        assert set(page.locator("#sector a").all_inner_texts()) == set(sector["ticker"]) - {own.ticker}
        median, percentile = (
            page.evaluate(f"{chart}.data[0].y.at(-1)") for chart in ("bankruptcy", "percentile")
        )
        assert (median, percentile) == (pytest.approx(sector["chance"].median(), abs=1e-6), 100)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        page.get_by_role("link", name="Today").click()
        assert (
            f"{sector['chance'].median():.2%}"
            in page.locator("#sectors tr", has_text=own.sector).inner_text()
        )
        for cell in page.locator("#riskier tbody tr").first.locator("td").all()[2:4]:
            assert "%" in cell.inner_text()
            assert cell.bounding_box()["x"] + cell.bounding_box()["width"] < 390


@needs_chromium
def test_the_front_pages_table_exports_with_its_digits_and_its_text_as_text(hostile):
    with open_page() as page:
        page.goto((hostile.report / "index.html").as_uri())
        with page.expect_download() as download:
            page.get_by_role("button", name="Export CSV").click()
        rows = pd.read_csv(download.value.path(), index_col="Ticker")
    latest = query(hostile, "FROM marts.latest WHERE is_current").set_index("ticker").loc[rows.index]
    assert len(rows) > 25
    assert rows["Bankruptcy 1y"].tolist() == pytest.approx(latest["default_probability"].tolist(), rel=1e-5)
    assert rows["Market"].tolist() == latest["market_rating"].tolist()
    assert {SCRIPT, f"'{FORMULA}"} <= set(rows["Name"])
    assert rows["Simulated"].all()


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
