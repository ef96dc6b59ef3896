"""The credit models: arrays in, arrays out. Nothing here knows Dagster or DuckDB."""
