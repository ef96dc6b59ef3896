"""Downloads from the SEC: each issuer's number, its submissions, and its facts whenever it has filed."""

from datetime import timedelta
from functools import partial

from credit_dagster.engine.plan import Request
from credit_dagster.engine.runner import Runner
from credit_dagster.exchanges import exchange_of
from credit_dagster.home import Home
from credit_dagster.ingest.downloads import IN_USE, Download, Fetched, Task, history_start
from credit_dagster.ingest.files import ingest
from credit_dagster.ingest.sec_files import SecFiles
from credit_dagster.sources.edgar.client import SecClient
from credit_dagster.statement_lines import ASSETS, LONG_DEBT

NO_CONTACT = (
    "Yahoo's statements serve, which cover four years and have no filing dates. For the SEC's whole history, "
    'run `credit init --contact "YOUR NAME YOU@YOUR.FIRM"`'
)
_EVERYONE = ""
_LOOK_FOR_SUCCESSORS = timedelta(hours=20)
_INCOMPLETE_REPORTS = f"""
SELECT ticker, list(accession) FROM (
    SELECT ticker, accession FROM staging.filing_facts WHERE published >= $first AND accession IS NOT NULL GROUP BY ALL
    HAVING bool_or(field = '{ASSETS.mnemonic}')
        AND NOT (bool_or(field = '{LONG_DEBT.mnemonic}') AND bool_or(field = 'EQY_SH_OUT'))
) GROUP BY ALL
"""


def download_sec(
    runner: Runner, home: Home, client: SecClient, is_retry: bool = False, with_facts: bool = True
) -> bool:
    """Returns whether trying again might fetch more."""
    download, ciks = Download(runner, home, "sec", is_retry), _ciks(runner, home)
    if not client.has_contact:
        download.statuses.clear()
        if _some_lack_statements(runner):
            download.note(_EVERYONE, "advice", "failed", NO_CONTACT)
        return download.finish([_EVERYONE])
    for part in ("advice", "contact"):
        download.statuses.pop((_EVERYONE, part), None)
    files = SecFiles(client, home.feeds / "sec")
    if unknown := [
        ticker
        for ticker, cik in ciks.items()
        if cik is None and not exchange_of(ticker) and not download.is_dead(ticker, "cik")
    ]:
        download.work_through([Task(_EVERYONE, "tickers", partial(_look_up, download, files, unknown))])
        ciks = _ciks(runner, home)
    firms = {
        ticker: files.successor_of(cik)
        for cik, ticker in {c: t for t, c in reversed(ciks.items()) if c}.items()
    }
    stalest_first = sorted(
        firms, key=lambda ticker: (download.age(ticker, "submissions"), -firms[ticker]), reverse=True
    )
    download.work_through(
        [
            Task(ticker, "submissions", partial(files.fetch_submissions, firms[ticker]))
            for ticker in stalest_first
            if not (files.has(firms[ticker], "submissions") and download.is_done(ticker, "submissions"))
        ]
    )
    _follow_successors(download, files, firms)
    facts = [
        Task(ticker, "facts", partial(files.fetch_facts, cik, ciks[ticker]))
        for ticker in stalest_first
        if _lacks_facts(download, files, ticker, cik := firms[ticker])
    ]
    if with_facts:
        download.work_through(facts)
        _fetch_instances(download, files, firms)
    else:
        download.put_off(facts)
    for ticker in firms:
        download.statuses.pop((ticker, "cik"), None)
    return download.finish([_EVERYONE, *ciks])


def _ciks(runner: Runner, home: Home) -> dict[str, int | None]:
    ingest(runner, home)
    runner.run(Request(only=["staging.issuers"]))
    filers = "SELECT ticker, cik FROM staging.issuers WHERE listed OR cik IS NOT NULL ORDER BY 1"
    return dict(runner.warehouse.execute(filers).fetchall())


def _some_lack_statements(runner: Runner) -> bool:
    return bool(
        runner.warehouse.scalar(
            f"SELECT count(*) FROM staging.issuers WHERE exchange IS NULL AND (listed OR cik IS NOT NULL) "
            f"AND ticker NOT IN (SELECT ticker FROM raw.statements {IN_USE} "
            "AND vendor != 'yahoo') AND coalesce(format('CIK{:010d}', cik), '') "
            f"NOT IN (SELECT ticker FROM raw.filing_facts {IN_USE})"
        )
    )


def _look_up(download: Download, files: SecFiles, tickers: list[str]) -> Fetched:
    for ticker in files.keep_tickers(tickers):
        download.note_missing(
            ticker, "cik", "not in the SEC's list of tickers; give its `cik` in issuers.csv"
        )
    return Fetched()


def _follow_successors(download: Download, files: SecFiles, firms: dict[str, int]) -> None:
    """A firm that the SEC lists under no ticker may have passed its own to a successor. `firms` is updated."""
    without_ticker = {ticker: cik for ticker, cik in firms.items() if files.has_no_ticker(cik)}
    if not without_ticker or download.age(_EVERYONE, "successors") < _LOOK_FOR_SUCCESSORS:
        return
    download.work_through([Task(_EVERYONE, "successors", partial(files.find_successors, without_ticker))])
    for ticker, cik in without_ticker.items():
        if (successor := files.successor_of(cik)) != cik:
            firms[ticker] = successor
            download.note(ticker, "submissions", "ok", reached=files.latest_report(successor))


def _lacks_facts(download: Download, files: SecFiles, ticker: str, cik: int) -> bool:
    report = download.reached(ticker, "submissions")
    if not report or download.is_dead(ticker, "facts"):
        return False
    return download.reached(ticker, "facts") != report or not files.has(cik, "facts")


def _fetch_instances(download: Download, files: SecFiles, firms: dict[str, int]) -> None:
    """For the reports whose facts lack the debt or the shares, or have not come yet."""
    runner = download.runner
    ingest(runner, download.home)
    runner.run(Request(only=["staging.issuers", "staging.filing_facts"]))
    incomplete = dict(runner.warehouse.execute(_INCOMPLETE_REPORTS, first=history_start(runner)).fetchall())
    tasks = []
    for ticker, cik in firms.items():
        latest, wanted = download.reached(ticker, "submissions"), set(incomplete.get(ticker, ()))
        if latest and download.statuses.get((ticker, "facts"), {}).get("status") == "failed":
            wanted.add(latest.split()[1])
        absent = set((download.reached(ticker, "instances") or "").split())
        if reports := files.reports_without_instance(cik, wanted - absent):
            tasks.append(Task(ticker, "instances", partial(files.fetch_instances, cik, reports, absent)))
    download.work_through(tasks)


def identify_issuers(runner: Runner, home: Home, client: SecClient) -> None:
    """Bring `staging.issuers` up to date with the SEC's names, sectors and CIKs. No facts are fetched."""
    download_sec(runner, home, client, with_facts=False)
    ingest(runner, home)
    runner.run(Request(only=["staging.issuers"]))
