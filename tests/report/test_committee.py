"""The report as a committee gets it: by a link, on paper and on a phone, with every caution beside its figure."""

import io
import re
import unicodedata

import numpy as np
import pandas as pd
import pypdf
import pytest

from credit_dagster.home import Home
from credit_dagster.report.site import build_report
from tests.browser import needs_chromium, open_page
from tests.support import copy_home, credit, put, query, run_stages

pytestmark = [needs_chromium, pytest.mark.slow, pytest.mark.xdist_group("committee")]
HALTED, PEER, DELISTED, DEFAULTED, FLAGGED = "SIM02", "SIM05", "SIM10", "SIM28", "SIM03"
PAGES = ("index", "strategies", "validation", "risk", "bonds", f"issuers/{HALTED}")


@pytest.fixture(scope="module")
def home(once, finished):
    def fill(root):
        home = copy_home(finished, root)
        issuers = pd.read_csv(home.inbox / "issuers.csv").set_index("ticker")
        issuers.loc["SIM04", "name"] = "Société Simulée"
        issuers.loc[[HALTED, PEER], "Peer Group"] = "Carmakers"
        issuers.loc[["SIM06", "SIM07", "SIM08"], "Industry"] = "Airlines"
        prices = pd.read_csv(home.inbox / f"yahoo/{HALTED}.csv")
        prices.loc[prices.index[-15:], ["Close", "Adj Close", "Volume"]] = np.nan, np.nan, 0
        spikes = "".join(
            f"2020-0{month}-14,{FLAGGED},{3000 - 300 * month}\n" for month in (1, 2, 4, 5, 7, 8, 9)
        )
        put(
            home,
            {
                "issuers.csv": issuers.to_csv(),
                f"yahoo/{HALTED}.csv": prices.ffill().to_csv(index=False),
                "overrides.csv": f"ticker,start,notches,reason\n{HALTED},2020-01-01,-1,Lost a licence\n",
                "exposures.csv": "ticker,amount,currency\n"
                + "".join(f"SIM{n % 30 + 1:02},2.5m,USD\n" for n in range(90))
                + "SIM03,7m,CHF\n",
                "spikes.csv": f"date,ticker,cds_spread_bp\n{spikes}2020-06-01,{DELISTED},333\n",
            },
        )
        run_stages(home)
        build_report(home)

    return Home.at(once("committee", fill))


@pytest.fixture
def page(home):
    with open_page(1280) as page:
        page.set_default_timeout(5000)
        page.visit = lambda name: page.goto((home.report / f"{name}.html").as_uri(), timeout=60_000)
        yield page


def printed(page):
    return [
        " ".join(sheet.extract_text().split())
        for sheet in pypdf.PdfReader(io.BytesIO(page.pdf(format="A4"))).pages
    ]


def test_back_and_a_link_both_give_the_view_that_was_chosen(page):
    page.visit("strategies")
    page.get_by_label("Period").select_option(index=2)
    page.get_by_label("Strategy").select_option("drift_deciles")
    shown, address = page.inner_text("main"), page.url
    page.locator("a[href^='issuers/']:visible").first.click()
    page.go_back()
    assert page.inner_text("main") == shown
    page.visit("index")
    page.goto(address)
    assert (page.inner_text("main"), page.get_by_label("Strategy").input_value()) == (shown, "drift_deciles")
    page.visit("index")
    page.fill("#search", "sim0")
    page.get_by_role("columnheader", name="Score", exact=True).click()
    rows = page.inner_text("#issuers")
    page.locator("#issuers tbody a").first.click()
    page.go_back()
    assert (page.inner_text("#issuers"), page.input_value("#search")) == (rows, "sim0")


@pytest.mark.parametrize("name", PAGES)
def test_every_page_prints_whole(page, name):
    page.visit(name)
    sheets = printed(page)
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 718, "height": 1047})
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    clipped = """[...document.querySelectorAll('.scroll, .card, .chart, .name')]
        .filter(each => each.scrollWidth > each.clientWidth + 1 || each.scrollHeight > each.clientHeight + 1)
        .map(each => each.innerText.slice(0, 60))"""
    assert page.evaluate(clipped) == []
    assert page.evaluate(
        "[...document.querySelectorAll('.card:has(.chart)')].every(card => getComputedStyle(card).breakInside === 'avoid')"
    )
    on_paper = "".join(unicodedata.normalize("NFKC", "".join(sheets)).split())
    cells = page.locator("td:visible").all_inner_texts()
    assert [cell for cell in cells if len(cell) < 25 and "".join(cell.split()) not in on_paper] == []
    assert all("Simulated" in sheet for sheet in sheets[:1])
    if name.startswith("issuers"):
        assert len(sheets) == 2


def test_a_caution_travels_with_its_figure(page, home, tmp_path):
    page.visit(f"issuers/{PEER}")
    assert "halted" in page.locator("#sector tr", has_text=HALTED).inner_text()
    page.visit(f"issuers/{HALTED}")
    assert "halted" in page.locator(".tile").first.inner_text()
    assert "Now" not in page.locator("th").all_inner_texts()
    page.visit("risk")
    assert "halted" in page.locator("#facilities tr", has_text=HALTED).first.inner_text()
    assert re.search(rf"{HALTED} [\d.]+% \(halted\)", credit(home, "show", PEER))
    page.visit("index")
    with page.expect_download() as download:
        page.get_by_role("button", name="Export CSV").click()
    row = pd.read_csv(download.value.path(), index_col="Ticker").loc[HALTED]
    assert row[["Cautions", "Override's reason", "Last traded"]].tolist() == [
        "halted",
        "Lost a licence",
        "2020-09-24",
    ]
    assert {"Analyst's override", "Rating warning"} <= set(row.index)


def test_a_delisted_issuers_quote_has_its_true_age(page, home):
    latest = query(home, f"FROM marts.latest WHERE ticker = '{DELISTED}'").iloc[0]
    page.visit(f"issuers/{DELISTED}")
    age = int(re.search(r"quote (\d+) days old", page.inner_text(".tiles"))[1])
    assert age == (pd.Timestamp("2020-10-15") - latest["last_quoted_on"]).days > 100


def test_an_issuers_page_has_the_flags_that_the_front_page_ranks_first(page, home):
    flags = query(home, f"FROM marts.open_flags WHERE ticker = '{FLAGGED}' AND rank <= 100 ORDER BY rank")
    page.visit(f"issuers/{FLAGGED}")
    assert (
        len(flags) > 6
        and [detail for detail in flags["detail"] if detail not in page.inner_text("main")] == []
    )


def test_hindsight_is_marked_wherever_the_figure_goes(page, home, tmp_path):
    page.visit("risk")
    assert "hindsight" in page.inner_text("body")
    assert "hindsight" in credit(home, "show", PEER)
    for table in ("default_risk", "portfolio_risk", "latest"):
        credit(home, "export", table, str(file := tmp_path / f"{table}.csv"))
        assert pd.read_csv(file)["uses_hindsight"].all()
    credit(home, "export", "all", str(tmp_path / "all"))
    assert pd.read_parquet(tmp_path / "all/default_risk.parquet")["uses_hindsight"].all()
    assert "uses_hindsight" not in pd.read_parquet(tmp_path / "all/kmv.parquet")


def test_validation_and_strategies_open_on_verdicts_in_plain_words(page, home):
    page.visit("validation")
    verdicts = page.locator("#verdicts tr").all_inner_texts()
    assert len(verdicts) >= 6 and page.locator("#verdicts").bounding_box()["y"] < 250
    mad = query(home, "FROM marts.rating_validation WHERE (model, reference, sampling, unit, breakdown) = ('blind_state', 'agency', 'month_ends', 'letters', 'overall')").iloc[0]  # fmt: skip
    assert any(f"{mad['mad']:.2f}" in text and f"{mad['baseline_mad']:.2f}" in text for text in verdicts)
    assert page.evaluate("document.body.scrollHeight") < 2500
    assert not re.findall(r"\b[a-z]+_[a-z_]+\b", " ".join(page.locator("td").all_text_contents()))
    page.visit("strategies")
    assert page.locator("#verdicts tr", has_text="equal_weight").inner_text().count("It") >= 1


def test_figures_have_their_units_and_the_reasons_come_to_the_chance(page):
    page.visit("risk")
    text = page.text_content("main")
    assert all(
        words in text for words in ("Value at risk, USD", "Loss in a year, USD", "CHF 7.00m", "DD, \u03c3")
    )
    assert not re.search(r"\d,\d{3},\d{3}", page.inner_text("main"))
    page.visit("index")
    assert "Owes, USD" in page.inner_text("#watched")
    page.visit(f"issuers/{HALTED}")
    assert "standard deviations" in page.inner_text(".tiles")
    start, rate, chance = (
        float(each) / 100 for each in re.findall(r"([\d.]+)%", page.inner_text("#why .note"))
    )
    factors = re.findall(r"([\d.]+)x (riskier|safer)", page.inner_text("#why table"))
    assert start * np.prod(
        [float(size) ** (1 if way == "riskier" else -1) for size, way in factors]
    ) == pytest.approx(rate, rel=0.06)
    assert chance == pytest.approx(-np.expm1(-rate), abs=0.006)


def test_search_finds_every_issuer_with_or_without_accents(page):
    page.visit("index")
    for words, ticker in (
        (DEFAULTED, DEFAULTED),
        (DELISTED, DELISTED),
        ("societe SIMULEE", "SIM04"),
        ("Société", "SIM04"),
    ):
        page.fill("#search", words)
        assert page.locator("#issuers tbody td:first-child").all_inner_texts() == [ticker]
    page.fill("#search", DELISTED)
    assert "prices stopped" in page.inner_text("#issuers tbody")


def test_peers_are_the_named_group_or_else_the_industry(page):
    for ticker, peers in ((PEER, {HALTED}), ("SIM06", {"SIM07", "SIM08"})):
        page.visit(f"issuers/{ticker}")
        assert set(page.locator("#sector a").all_inner_texts()) == peers


@pytest.mark.parametrize("name", PAGES)
def test_on_a_phone_no_column_is_dropped_and_a_table_that_scrolls_says_so(page, name):
    page.set_viewport_size({"width": 390, "height": 800})
    page.visit(name)
    page.wait_for_timeout(200)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert (
        page.evaluate(
            "[...document.querySelectorAll('td')].filter(cell => getComputedStyle(cell).display === 'none').length"
        )
        == 0
    )
    wide = page.evaluate(
        "[...document.querySelectorAll('.scroll')].filter(each => each.checkVisibility() && each.scrollWidth > each.clientWidth + 1).length"
    )
    assert page.locator(".cue:visible").count() == wide
