"""Accuracy and diagnostics of the ratings. Nothing here knows Dagster or DuckDB."""
