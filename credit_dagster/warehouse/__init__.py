"""DuckDB: contracts, atomic writes, migrations, the SQL runner and the published copy."""
