"""The DuckDB warehouse: tables, migrations, versions, publication and file readers."""
