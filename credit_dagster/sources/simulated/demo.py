"""The demo's home: simulated firms up to the last finished trading day, with a few things planted to be found."""

from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from credit_dagster import trading_days
from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.sources.simulated.abroad import Listing, move_abroad
from credit_dagster.sources.simulated.bonds import write_bonds
from credit_dagster.sources.simulated.firms import Script, quarterly_statements, simulate_firms
from credit_dagster.sources.simulated.inbox import write_inbox
from credit_dagster.sources.simulated.loans import loan_tape, next_tape
from credit_dagster.sources.simulated.market import SimulatedMarket
from credit_dagster.sources.simulated.unlisted import annual_accounts, list_as_unlisted, write_as_typed
from credit_dagster.trading_days import DAY

SEED, FIRMS, DAYS = 3, 72, 882
WARNED, SLIDING, HALTED, LATE, DELISTED, SUDDEN, MISTYPED = (
    f"SIM{n:02}" for n in (7, 16, 22, 33, 38, 47, 10)
)
_SCRIPTS = {
    WARNED: Script(13, {-22: 2.5, -2: 2.0, -1: 1.47}),
    SLIDING: Script(12, {-260: 3.4, -22: 1.75, -1: 1.45}),
    HALTED: Script(15, {-300: 1.9, -13: 0.6, -1: 0.6}),
    LATE: Script(15, {-450: 1.6, -170: -0.1, -1: -1}),
    DELISTED: Script(16, {-620: 1.3, -400: -0.1, -1: -1}),
    SUDDEN: Script(12, {-301: 2.4, -300: 1.4, -260: -0.1, -1: -1}),
    MISTYPED: Script(10, {-1: 4.5}),
}
_DAYS_HALTED, _DAYS_DELISTED, _DAYS_WITHOUT_A_REPORT = 12, 40, 130
_LISTINGS = {
    "SIM55": Listing("DE", "EUR"),
    "SIM57": Listing("L", "GBP"),
    "SIM58": Listing("T", "JPY"),
    "SIM60": Listing("L", "USD"),
}
UNLISTED = tuple(f"Simulated {trade} Ltd" for trade in ("Bakery", "Freight", "Joinery", "Plastics"))
"""The first is sliding."""
_PLANTED = "planted.txt"


def prepare_demo(home: Home) -> str:
    """Fill a home, and return a line on what was planted in it. A home with anyone's own data is left alone."""
    if not home.settings().simulated and (
        home.settings_file.exists() or home.working.exists() or any(home.inbox.glob("*"))
    ):
        raise CreditError(f"{home.root} already holds data that is not simulated. Choose another --home.")
    note = home.state / _PLANTED
    if not (home.inbox / "issuers.csv").exists():
        firms = demo_firms(trading_days.last_finished())
        if not home.settings_file.exists():
            write_atomically(home.settings_file, _settings(firms))
        _write_inbox(firms, home.inbox)
        write_atomically(
            note,
            f"Planted: a profit warning ({WARNED}), a halt ({HALTED}), a delisting ({DELISTED}) "
            f"and debt typed in billions ({MISTYPED}).",
        )
    return note.read_text(encoding="utf-8") if note.exists() else ""


def demo_firms(last_day: date) -> SimulatedMarket:
    scripts = {_number(ticker): script for ticker, script in _SCRIPTS.items()}
    firms = simulate_firms(SEED, trading_days.before(last_day + DAY, DAYS), FIRMS, scripts)
    last_row = firms.last_row.copy()
    last_row[_number(DELISTED)] -= _DAYS_DELISTED
    return replace(firms, last_row=last_row)


def _number(ticker: str) -> int:
    return int(ticker.removeprefix("SIM")) - 1


def _settings(firms: SimulatedMarket) -> str:
    """It starts on the second day, since a day's yields are published the day after."""
    return (
        f"simulated = true\n\n[data]\nfirst_day = {firms.days[1]}\n\n"
        f"[backtest]\nout_of_sample_from = {firms.days[-300].astype('datetime64[M]')}-01\n"
    )


def _write_inbox(firms: SimulatedMarket, folder: Path) -> None:
    """Every fourth firm has no CDS."""
    statements = _with_faults(quarterly_statements(firms, SEED), firms)
    write_inbox(firms, folder, daily_share=1, cds_share=1, statements=statements)
    quotes = pd.read_csv(folder / "bloomberg/cds_5y.csv")
    quotes[~quotes["ticker"].isin(firms.tickers[::4])].to_csv(folder / "bloomberg/cds_5y.csv", index=False)
    path = folder / f"yahoo/{HALTED}.csv"
    prices = pd.read_csv(path)
    halted = prices.index[-_DAYS_HALTED:]
    prices.loc[halted, ["Close", "Adj Close", "Volume"]] = np.nan, np.nan, 0
    prices.ffill().to_csv(path, index=False)
    _wind_up(folder / "credit_events.csv", firms)
    move_abroad(folder, _LISTINGS)
    _add_unlisted_borrowers(folder, firms.days[-1].item())
    _write_loans(folder, firms)
    _write_bonds(folder, firms)


def _add_unlisted_borrowers(folder: Path, last_day: date) -> None:
    last_year = (last_day - 91 * DAY).year - 1
    write_as_typed(annual_accounts(UNLISTED, range(last_year - 3, last_year + 1), SEED), folder / "accounts")
    list_as_unlisted(folder, UNLISTED)


def _write_loans(folder: Path, firms: SimulatedMarket) -> None:
    """Tapes for the last two quarter ends, to the unlisted firms, the planted ones and a third of those that last."""
    quarter = pd.Period(firms.days[-2], "Q")
    earlier, later = ((quarter - age).end_time.date() for age in (2, 1))
    lasting = [ticker for ticker, row in zip(firms.tickers, firms.default_row, strict=True) if row >= DAYS]
    borrowers = [
        *UNLISTED,
        WARNED,
        SLIDING,
        HALTED,
        "SIM55.DE",
        *(each for each in lasting[::3] if each not in _LISTINGS),
    ]
    first = loan_tape(list(dict.fromkeys(borrowers)), 60, earlier, SEED)
    first.loc[first["Borrower"] == "SIM55.DE", "Currency"] = "EUR"
    second = next_tape(first, later, SEED)
    second.loc[0, "Days Past Due"], second.loc[1, "Watch List"] = 95, "yes"
    (folder / "exposures.csv").unlink()
    (folder / "loans").mkdir()
    for day, tape in ((earlier, first), (later, second)):
        tape.to_csv(folder / f"loans/tape_{day}.csv", index=False)
    override = f"ticker,start,grade,reason\n{UNLISTED[2]},{later},B,Its largest customer has left\n"
    (folder / "loans/overrides.csv").write_text(override, encoding="utf-8")


def _write_bonds(folder: Path, firms: SimulatedMarket) -> None:
    """In dollars, for the firms that are listed at home. The holdings are the first bond of every sixth."""
    write_bonds(firms, folder / "bonds", 3, 300, SEED)
    terms, prices = (pd.read_csv(folder / f"bonds/{name}.csv") for name in ("bonds", "bond_prices"))
    is_priced = terms["id"].isin(prices["id"][prices["date"] == prices["date"].max()])
    terms = terms[is_priced & ~terms["ticker"].isin(_LISTINGS)]
    terms.to_csv(folder / "bonds/bonds.csv", index=False)
    prices[prices["id"].isin(terms["id"])].to_csv(folder / "bonds/bond_prices.csv", index=False)
    held = terms["id"][::18]
    holdings = pd.DataFrame({"As Of": str(day_of_first_tape(folder)), "Bond": held, "Face": 2_000_000})
    holdings.to_csv(folder / "bonds/holdings.csv", index=False)


def day_of_first_tape(inbox: Path) -> date:
    return date.fromisoformat(min((inbox / "loans").glob("tape_*.csv")).stem.removeprefix("tape_"))


def _wind_up(path: Path, firms: SimulatedMarket) -> None:
    """A bankrupt firm ends nine months after its filing."""
    filings = pd.read_csv(path, parse_dates=["date"])
    endings = filings.assign(date=filings["date"] + pd.Timedelta(days=270), event="ended")
    pd.concat([filings, endings[endings["date"] <= firms.days[-1]]]).to_csv(path, index=False)


def _with_faults(statements: pd.DataFrame, firms: SimulatedMarket) -> pd.DataFrame:
    last_report_by = firms.days[firms.default_row[_number(LATE)] - _DAYS_WITHOUT_A_REPORT]
    statements = statements[
        (statements["ticker"] != LATE) | (statements["published"] <= str(last_report_by))
    ].copy()
    statements.loc[statements.index[statements["ticker"] == MISTYPED][-1], "BS_LT_BORROW"] /= 1000
    return statements
