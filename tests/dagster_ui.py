"""`credit ui` as a real process, and what a user does in its pages."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from urllib.parse import quote

from tests.support import free_port


def wait_for(condition, what, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)


def output_of(home):
    return home.root.with_suffix(".ui.log")


@contextmanager
def running_ui(home, *options, **variables):
    """Yields its address once it says that it is ready."""
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "credit_dagster",
        "ui",
        "--home",
        home.root,
        "--port",
        str(port),
        *options,
    ]
    with output_of(home).open("w") as log:
        # As a script's background job, which inherits an ignored SIGINT.
        server = subprocess.Popen(
            ["sh", "-c", 'trap "" INT; exec "$@"', "sh", *command],
            env=os.environ | variables,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        wait_for(lambda: "The UI is " in output_of(home).read_text() or server.poll() is not None, "the UI")
        assert "The UI is ready" in output_of(home).read_text(), output_of(home).read_text()
        yield f"http://127.0.0.1:{port}"
        server.terminate()
        assert server.wait(60) == 0
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGKILL)
        server.wait()


def press_launch(page, button):
    """A request leaves the page only while Playwright is being called, so this waits for the answer."""
    with page.expect_response(lambda answer: "mutation Launch" in (answer.request.post_data or "")):
        page.get_by_role("dialog").get_by_role("button", name=button).click()


def _launch(page, days):
    """`days` is a range as the dialog takes it, "All" or "Latest"."""
    page.get_by_role("button", name="Materialize all").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_text("Show all partitions").click()
    if days.startswith("["):
        dialog.get_by_role("textbox").first.fill(days)
        dialog.get_by_role("textbox").first.press("Enter")
    else:
        dialog.get_by_role("button", name=days, exact=True).click()
    press_launch(page, "Launch")


def launch_from_the_lineage(page, url, days, selection=""):
    page.goto(f"{url}/asset-groups~{quote(selection, safe='')}/")
    _launch(page, days)


def launch_job(page, url, job, days):
    page.goto(f"{url}/locations/credit/jobs/{job}")
    _launch(page, days)


def wait_until_settled(instance, backfills):
    """Until there have been that many backfills, and all of them and all runs have ended."""

    def has_settled():
        states = [backfill.status.value for backfill in instance.get_backfills()]
        has_ended = len(states) == backfills and not {"REQUESTED", "CANCELING"} & set(states)
        return has_ended and all(run.is_finished for run in instance.get_runs())

    wait_for(has_settled, "the runs to end")
