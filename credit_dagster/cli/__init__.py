"""The `credit` command, and what it prints."""

from credit_dagster.cli.commands import main

__all__ = ["main"]
