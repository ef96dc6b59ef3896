"""The commands. Heavy imports wait inside each command, so that the light ones start fast."""

import csv
import gc
import io
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from credit_dagster.errors import DAMAGE_REMEDY, CreditError
from credit_dagster.home import HOME_VARIABLE, Home
from credit_dagster.system import shell_word
from credit_dagster.text.missing import why_empty
from credit_dagster.text.plain_text import printable
from credit_dagster.text.progress import as_one_bar, show_progress

DEMO_HOME = "credit-demo"
DAY = click.DateTime(["%Y-%m-%d"])
_DAMAGE_ERRORS = ("SerializationException", "DataCorruptionException")
_STORAGE_ERRORS = (
    *_DAMAGE_ERRORS,
    "IOException",
    "OutOfMemoryException",
    "FatalException",
    "TransactionException",
    "OperationalError",
)


def home_option(default: str | None = None, or_demo: bool = False) -> Callable[[Any], Any]:
    """With `or_demo`, a command that has no home yet looks at the demo's."""

    def resolve(_context: click.Context, _option: click.Parameter, value: Path | None) -> Home:
        home = Home.at(value or default)
        is_unset = value is None and HOME_VARIABLE not in os.environ and not home.root.exists()
        return Home.at(DEMO_HOME) if or_demo and is_unset and Path(DEMO_HOME).exists() else home

    return click.option(
        "--home",
        type=click.Path(file_okay=False, path_type=Path),
        callback=resolve,
        help=f"The home folder. [default: {default or '$CREDIT_HOME or credit-home'}]",
    )


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        """Faults that a user can mend end in a plain message."""
        try:
            return super().invoke(context)
        except CreditError as error:
            raise click.ClickException(printable(str(error))) from None
        except BrokenPipeError:
            raise
        except BaseException as error:
            if type(error).__name__ == "DagsterExecutionInterruptedError":
                raise click.ClickException("stopped. The next run goes on from what was stored.") from None
            if not isinstance(error, OSError) and type(error).__name__ not in _STORAGE_ERRORS:
                raise
            cause = str(error).splitlines()[0]
            is_damage = type(error).__name__ in _DAMAGE_ERRORS or "orrupt" in cause
            remedy = (
                DAMAGE_REMEDY
                if is_damage
                else "The last published results are whole. Mend that and run again."
            )
            raise click.ClickException(f"{cause}\n{remedy}") from None


@click.group(cls=_Commands)
@click.version_option(package_name="credit-dagster")
def main() -> None:
    """Point-in-time credit research: ratings, scores, signals and backtests."""
    show_progress()
    # A name that the terminal cannot show must not end the command.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


@contextmanager
def _lasting_objects() -> Iterator[None]:
    """Keep the garbage collector off what imports create. It would search them again and again, for seconds."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()


def _run(
    home: Home,
    start: datetime | None = None,
    end: datetime | None = None,
    download: bool = False,
    details: bool = False,
    remarks: Sequence[str] = (),
    shown: Callable[[], AbstractContextManager[None]] = nullcontext,
) -> None:
    with _lasting_objects():
        from credit_dagster.cli.summary import run_summary
        from credit_dagster.orchestration.launch import run_pipeline

    began_ns = time.time_ns()
    with shown():
        days = run_pipeline(home, start and start.date(), end and end.date(), download)
    click.echo(run_summary(home, days, details, remarks, began_ns))
    gc.freeze()  # Python would search all that the run made once more as it exits.


@main.command()
@home_option()
@click.option("--inbox", type=click.Path(path_type=Path), help="The folder to read. The home remembers it.")
@click.option("--start", type=DAY, metavar="DAY", help="Compute again from this day.")
@click.option("--end", type=DAY, metavar="DAY", help="Stop at this day.")
@click.option("--offline", is_flag=True, help="Read files only; download nothing.")
@click.option(
    "--details", is_flag=True, help="End with every fault, count and ranking, and not only the summary."
)
def run(
    home: Home, inbox: Path | None, start: datetime | None, end: datetime | None, offline: bool, details: bool
) -> None:
    """Bring a home up to date from whatever is new or changed."""
    if inbox:
        home.use_inbox(inbox)
    _run(home, start, end, download=not offline, details=details)


@main.command()
@home_option()
@click.argument("tickers", nargs=-1)
@click.option(
    "--contact", metavar="TEXT", help="Your name and email address, which the SEC asks of all who download."
)
@click.option("--offline", is_flag=True, help="Look up no names or sectors.")
@click.option(
    "--unlisted",
    metavar="NAME",
    multiple=True,
    help="Add a firm with no share price, and a blank file for its accounts.",
)
def init(
    home: Home, tickers: tuple[str, ...], contact: str | None, offline: bool, unlisted: tuple[str, ...]
) -> None:
    """Start a home for TICKERS, or add them to it. Each may also be a file of tickers."""
    from credit_dagster.cli.first_steps import init_home

    lines = init_home(home, tickers, contact, offline, unlisted)
    click.echo(printable("\n".join([*lines, f"Next: credit run --home {shell_word(home.root)}"])))


@main.command()
@home_option()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "--write-hints", is_flag=True, help="Add the hints that it needs to credit.toml, for you to complete."
)
def inspect(home: Home, file: Path, write_hints: bool) -> None:
    """Print what FILE holds as CSV, without loading it. The home's hints apply."""
    from credit_dagster.cli import write_hints as hints
    from credit_dagster.sources.inspection import HEADER, inspect_file

    found = inspect_file(file, home)
    if write_hints:
        added = hints.write_hints(home, found.notes.path, found.notes.advice.keys)
        done = (
            f'Added {added} lines to {home.settings_file}. Replace each "?".'
            if added
            else "No hint was added."
        )
        click.echo(done, err=True)
    if found.fault and not found.remarks:
        raise found.fault
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(HEADER)
    writer.writerows(
        [printable(cell) for cell in line] if not "".join(line).isprintable() else line
        for line in found.lines
    )
    sys.stdout.flush()
    click.echo(printable("\n".join(found.remarks)), err=True)
    if found.fault:
        raise found.fault


@main.command()
@home_option(DEMO_HOME)
def demo(home: Home) -> None:
    """Run the whole pipeline on a simulated market. Needs no network and no keys."""
    from credit_dagster.sources.simulated.demo import day_of_first_tape, prepare_demo

    planted = prepare_demo(home)
    if not home.working.exists() and not home.closes.exists():
        with _lasting_objects():
            from credit_dagster.orchestration.closing import close_day

        with as_one_bar("Closing an earlier quarter"):
            close_day(home, day_of_first_tape(home.inbox), publish=False)
    _run(home, remarks=[planted] * bool(planted), shown=as_one_bar)
    click.echo(f"Lineage: {_own_command()} ui --home {shell_word(home.root)}")


@main.command()
@home_option(or_demo=True)
@click.option("--port", type=click.IntRange(1, 65535), default=3000, show_default=True)
@click.option("--offline", is_flag=True, help="Let its runs read files only.")
@click.option(
    "--definitions",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="A Python file whose definitions add your own assets.",
)
def ui(home: Home, port: int, offline: bool, definitions: Path | None) -> None:
    """Start Dagster's UI and daemon, on loopback."""
    from credit_dagster.orchestration.ui import start_ui

    start_ui(home, port, offline, definitions)


@main.command()
@home_option(or_demo=True)
@click.option("--strategy", default="equal_weight", show_default=True)
@click.option("--holdings", is_flag=True, help="Also list the positions that have no order.")
def book(home: Home, strategy: str, holdings: bool) -> None:
    """Print a strategy's record and its orders."""
    from credit_dagster.cli.terminal import target_book

    click.echo(target_book(home, strategy, holdings))


@main.command()
@home_option(or_demo=True)
def report(home: Home) -> None:
    """Write the HTML report from the published tables."""
    from credit_dagster.report.site import build_report

    click.echo(build_report(home))


@main.command()
@home_option(or_demo=True)
@click.argument("ticker")
@click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="NAME=CHANGE",
    help="What if, as in equity=-30% or debt=+500. Also cash, ebit, volatility, spread and rates.",
)
def show(home: Home, ticker: str, changes: tuple[str, ...]) -> None:
    """Print one issuer's figures, or what they would be after some changes."""
    from credit_dagster.cli.terminal import issuer_picture, what_if_table

    click.echo(what_if_table(home, ticker, changes) if changes else issuer_picture(home, ticker))


@main.command()
@home_option()
@click.argument("day", type=DAY, metavar="DAY")
def close(home: Home, day: datetime) -> None:
    """Keep DAY's allowance as reported. No later file, run or upgrade changes it."""
    with _lasting_objects():
        from credit_dagster.orchestration.closing import close_day

    with as_one_bar():
        said = close_day(home, day.date())
    click.echo(printable("\n".join(said)))


@main.command()
@home_option(or_demo=True)
@click.argument("table")
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--ticker", "tickers", multiple=True, help="Only this issuer. May be repeated.")
@click.option("--start", type=DAY, metavar="DAY", help="Only from this day.")
@click.option("--end", type=DAY, metavar="DAY", help="Only up to this day.")
def export(
    home: Home, table: str, file: Path, tickers: tuple[str, ...], start: datetime | None, end: datetime | None
) -> None:
    """Write TABLE to FILE, which ends in .csv, .parquet or .xlsx.

    With `all` as TABLE, FILE is a folder, which gets a Parquet file for each mart and each model of yours.
    With `close`, it is a workbook of the last close, or of the one that --end names.
    """
    from credit_dagster.cli.export import export_all, export_frame, with_hindsight
    from credit_dagster.results import Results

    if table == "close":
        from credit_dagster.cli.close_workbook import export_close

        click.echo(f"Wrote the close of {export_close(home, end and end.date(), file)} to {file}")
        return
    if table == "all":
        if tickers or start or end:
            raise CreditError("`all` writes whole tables. Name one table to use --ticker, --start or --end.")
        click.echo(f"Wrote {export_all(home, file)} Parquet files to {file}")
        return
    frame = Results(home).table(table, tickers, start, end)
    export_frame(with_hindsight(frame, table, home), file, home.settings().simulated)
    click.echo(f"Wrote {len(frame):,} rows to {file}")
    is_empty = frame.empty and not (tickers or start or end)
    if is_empty and (cause := why_empty(table, home.settings().ratings.least_issuers)):
        click.echo(cause)


def _own_command() -> str:
    """This program, as the user's shell would find it."""
    found = shutil.which("credit")
    return (
        "credit"
        if found and Path(found).parent == Path(sys.executable).parent
        else shell_word(Path(sys.executable).with_name("credit"))
    )
