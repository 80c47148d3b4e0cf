"""The DuckDB warehouse: its tables, migrations, store and publication."""
