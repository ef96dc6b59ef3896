"""Point-in-time credit research as Dagster assets in DuckDB."""
