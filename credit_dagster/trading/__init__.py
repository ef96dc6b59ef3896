"""Signals, portfolios, risk rules, the ledger and statistics. Nothing here knows Dagster or DuckDB."""
