"""The Dagster instance that lives in a home."""

import os
from importlib.util import find_spec
from typing import Any

import yaml
from dagster import DagsterInstance, DagsterRunStatus, RunsFilter

from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically
from credit_dagster.orchestration import event_storage

PID_TAG = "credit/pid"


def instance_config(home: Home) -> dict[str, Any]:
    config: dict[str, Any] = {
        "telemetry": {"enabled": False},
        "nux": {"enabled": False},
        # The warehouse's own lock makes runs take turns. This only bounds how many wait for it.
        "concurrency": {"runs": {"max_concurrent_runs": 4}},
    }
    variable = home.settings().operation.postgres_url_variable
    if variable is None:
        events = {"base_dir": str(home.dagster / "history/runs")}
        return config | {
            "event_log_storage": {
                "module": event_storage.__name__,
                "class": "BatchedEventLogStorage",
                "config": events,
            }
        }
    if find_spec("dagster_postgres") is None:
        raise CreditError('Postgres storage needs its extra: pip install ".[postgres]"')
    if not os.environ.get(variable, "").startswith("postgresql+psycopg2://"):
        raise CreditError(f"the environment variable {variable} must hold a postgresql+psycopg2:// URL.")
    classes = {
        "run_storage": ("dagster_postgres", "PostgresRunStorage"),
        "schedule_storage": ("dagster_postgres", "PostgresScheduleStorage"),
        "event_log_storage": ("credit_dagster.orchestration.postgres_storage", "RangeEventLogStorage"),
    }
    url = {"postgres_url": {"env": variable}}
    return config | {
        key: {"module": module, "class": name, "config": dict(url)} for key, (module, name) in classes.items()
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
