"""The Dagster instance that lives in a home. Its dagster.yaml is the user's, apart from the storage."""

import hashlib
import os
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import yaml
from dagster import DagsterInstance, DagsterInvalidConfigError

from credit_dagster.errors import CreditError
from credit_dagster.home import Home, write_atomically

Config = dict[str, Any]
_HEADER = "# Dagster's settings. `credit` keeps yours, adds defaults for the rest, and keeps its own storage current.\n"
_DEFAULTS: Config = {
    "telemetry": {"enabled": False},
    "nux": {"enabled": False},
    "run_monitoring": {"enabled": True},
}
_QUEUE_DEFAULTS: Config = {
    # The warehouse's own lock makes runs take turns. This only bounds how many wait for it.
    "concurrency": {"runs": {"max_concurrent_runs": 4}},
    "run_queue": {"dequeue_interval_seconds": 1},
}
_SPECIAL_CHARACTERS = set("[%")
_POSTGRES_CLASSES = {
    "run_storage": ("dagster_postgres", "PostgresRunStorage"),
    "schedule_storage": ("dagster_postgres", "PostgresScheduleStorage"),
    "event_log_storage": ("credit_dagster.orchestration.postgres_storage", "RangeEventLogStorage"),
}


def dagster_home(home: Home) -> Path:
    """The home's Dagster folder, by a path that Dagster can use.

    It takes a path as a glob and as a URL, so one with their special characters is reached through a link.
    """
    home.dagster.mkdir(parents=True, exist_ok=True)
    if not _SPECIAL_CHARACTERS.intersection(str(home.dagster)):
        return home.dagster
    link = Path(click.get_app_dir("credit-dagster"), hashlib.sha256(bytes(home.dagster)).hexdigest()[:16])
    try:
        link.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            link.symlink_to(home.dagster, target_is_directory=True)
    except OSError:
        raise CreditError(f"{home.root}: Dagster cannot use a path with [ or %. Rename the folder.") from None
    return link


def _storage(home: Home) -> Config:
    variable = home.settings().operation.postgres_url_variable
    if variable is None:
        events = {
            "module": "credit_dagster.orchestration.event_storage",
            "class": "BatchedEventLogStorage",
            "config": {"base_dir": str(dagster_home(home) / "history/runs")},
        }
        return {"event_log_storage": events}
    if find_spec("dagster_postgres") is None:
        raise CreditError('Postgres storage needs its extra: pip install ".[postgres]"')
    if not os.environ.get(variable, "").startswith("postgresql+psycopg2://"):
        raise CreditError(f"the environment variable {variable} must hold a postgresql+psycopg2:// URL.")
    return {
        key: {"module": module, "class": name, "config": {"postgres_url": {"env": variable}}}
        for key, (module, name) in _POSTGRES_CLASSES.items()
    }


def _users_own(config: Config) -> Config:
    """Less the storage and the queue that an earlier call wrote."""
    events = config.get("event_log_storage")
    module = str(events.get("module")) if isinstance(events, dict) else ""
    if module == _POSTGRES_CLASSES["event_log_storage"][0]:
        ours = set(_POSTGRES_CLASSES)
    else:
        ours = {"event_log_storage"} if module.startswith("credit_dagster.") else set()
    ours |= {key for key, value in _QUEUE_DEFAULTS.items() if config.get(key) == value}
    return {key: value for key, value in config.items() if key not in ours}


def instance_config(home: Home, stored: Config) -> Config:
    """A user's own run coordinator, queue or storage replaces ours, since Dagster refuses both at once."""
    users = _users_own(stored)
    has_queue = {"run_coordinator", "run_queue"} & users.keys()
    has_storage = {"storage", "event_log_storage"} & users.keys()
    return (
        _DEFAULTS | ({} if has_queue else _QUEUE_DEFAULTS) | ({} if has_storage else _storage(home)) | users
    )


def _read(path: Path) -> Config:
    try:
        stored = yaml.safe_load(path.read_text(encoding="utf-8-sig")) if path.exists() else None
    except (yaml.YAMLError, UnicodeDecodeError, RecursionError) as error:
        raise CreditError(f"{path}: not valid YAML in UTF-8: {' '.join(str(error).split())}") from None
    if not isinstance(stored, dict | None):
        raise CreditError(f"{path}: it must hold settings by name, as in `run_monitoring:`.")
    return stored or {}


def open_instance(home: Home) -> DagsterInstance:
    path = home.dagster / "dagster.yaml"
    stored = _read(path)
    if (config := instance_config(home, stored)) != stored:  # Otherwise the user's comments are kept too.
        write_atomically(path, _HEADER + yaml.safe_dump(config))
    try:
        return DagsterInstance.from_config(str(dagster_home(home)))
    except DagsterInvalidConfigError as error:
        raise CreditError(f"{path}: {error.errors[0].message[:300] if error.errors else error}") from None
