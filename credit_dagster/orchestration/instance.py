"""The Dagster instance that lives in a home."""

import os
from typing import Any

import yaml
from dagster import DagsterInstance, DagsterRunStatus, RunsFilter

from credit_dagster.home import Home, write_atomically
from credit_dagster.orchestration import event_storage

PID_TAG = "credit/pid"


def instance_config(home: Home) -> dict[str, Any]:
    def storage(module: str, name: str, folder: str) -> dict[str, Any]:
        return {"module": module, "class": name, "config": {"base_dir": str(home.dagster / folder)}}

    return {
        "telemetry": {"enabled": False},
        "nux": {"enabled": False},
        # The warehouse's own lock makes runs take turns. This only bounds how many wait for it.
        "concurrency": {"runs": {"max_concurrent_runs": 4}},
        "event_log_storage": storage(event_storage.__name__, "BatchedEventLogStorage", "history/runs"),
    }


def write_instance_config(home: Home) -> None:
    text = "# Written by `credit` on each start. Change credit.toml instead.\n" + yaml.safe_dump(
        instance_config(home)
    )
    write_atomically(home.dagster / "dagster.yaml", text)


def open_instance(home: Home) -> DagsterInstance:
    write_instance_config(home)
    return DagsterInstance.from_config(str(home.dagster))


def fail_abandoned_runs(instance: DagsterInstance) -> None:
    """A run whose process was killed would otherwise show as running for ever."""
    for run in instance.get_runs(RunsFilter(statuses=[DagsterRunStatus.STARTED])):
        try:
            os.kill(int(run.tags.get(PID_TAG, os.getpid())), 0)
        except ProcessLookupError:
            instance.report_run_failed(
                run, "Its process ended. Finished steps are kept, and the next run resumes."
            )
        except PermissionError:
            continue
