"""What format 7 adds to the catalogue."""

TABLES = {
    "report_texts": """release VARCHAR, stock VARCHAR NOT NULL, position INTEGER NOT NULL,
        setting VARCHAR NOT NULL, key VARCHAR, text VARCHAR NOT NULL""",
    "bridges": """name VARCHAR NOT NULL, previous_version VARCHAR NOT NULL,
        version VARCHAR NOT NULL, quantity VARCHAR NOT NULL, rule VARCHAR, in_year INTEGER,
        step INTEGER NOT NULL, kind VARCHAR NOT NULL, change VARCHAR NOT NULL, subject VARCHAR,
        year INTEGER, value DOUBLE NOT NULL, effect DOUBLE, year_effect DOUBLE,
        monte_carlo_se DOUBLE""",
}
STATEMENTS = [
    f"CREATE TABLE IF NOT EXISTS catalog.{name} ({columns})" for name, columns in TABLES.items()
]
