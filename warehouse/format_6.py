"""What format 6 adds to the tables."""

_ESTIMATE = "estimate DOUBLE, se DOUBLE, lower DOUBLE, upper DOUBLE, level DOUBLE"
STATEMENTS = [
    """CREATE TABLE IF NOT EXISTS catalog.verdicts (release VARCHAR, stock VARCHAR NOT NULL,
        assessment VARCHAR NOT NULL, position INTEGER NOT NULL, name VARCHAR NOT NULL,
        version VARCHAR NOT NULL, check_name VARCHAR NOT NULL, measure VARCHAR NOT NULL,
        value DOUBLE, lower_threshold DOUBLE, upper_threshold DOUBLE, outcome VARCHAR NOT NULL,
        doubt VARCHAR, message VARCHAR)""",
]
# Each follows ALTER TABLE history.
CHANGES = [
    # Advice and projections
    "advice ALTER COLUMN biomass_t DROP NOT NULL",
    "advice ALTER COLUMN fmsy DROP NOT NULL",
    "advice ADD COLUMN previous_basis VARCHAR",
    "advice ADD COLUMN uncapped_t DOUBLE",
    "advice ADD COLUMN decided_by VARCHAR",
    "advice ADD COLUMN last_year INTEGER",
    "advice ADD COLUMN assumed_share DOUBLE",
    "advice ADD COLUMN last_index_year INTEGER",
    "projection_risks ADD COLUMN p_green DOUBLE",
    "projection_risks ADD COLUMN p_below_limit DOUBLE",
    # Evaluations
    "mse_metrics ADD COLUMN knowledge VARCHAR",
    "mse_risks ADD COLUMN p_overfishing DOUBLE",
    "mse_risks ADD COLUMN p_green DOUBLE",
]
# The columns after stock, name and version.
TABLES = {
    # Advice and projections
    "projection_totals": f"""{_ESTIMATE}, scenario VARCHAR NOT NULL, assessment VARCHAR NOT NULL,
        first_year INTEGER NOT NULL, last_year INTEGER NOT NULL""",
    "projection_paths": """year INTEGER NOT NULL, quantity VARCHAR NOT NULL,
        scenario VARCHAR NOT NULL, assessment VARCHAR NOT NULL, path INTEGER NOT NULL,
        value DOUBLE""",
    "strategy_matrix": """assessment VARCHAR NOT NULL, catch_t DOUBLE NOT NULL,
        year INTEGER NOT NULL, p_above_bmsy DOUBLE NOT NULL, p_no_overfishing DOUBLE NOT NULL,
        p_green DOUBLE NOT NULL""",
    "advice_shares": """assessment VARCHAR NOT NULL, rule VARCHAR NOT NULL, year INTEGER NOT NULL,
        holder VARCHAR NOT NULL, share DOUBLE NOT NULL, catch_t DOUBLE NOT NULL""",
    "interim_years": """assessment VARCHAR NOT NULL, year INTEGER NOT NULL,
        assumed VARCHAR NOT NULL, catch_t DOUBLE NOT NULL, f DOUBLE, f_over_fmsy DOUBLE,
        b_over_bmsy DOUBLE, p_shortfall DOUBLE NOT NULL""",
    "catch_options": """assessment VARCHAR NOT NULL, option VARCHAR NOT NULL,
        kind VARCHAR NOT NULL, year INTEGER NOT NULL, catch_t DOUBLE NOT NULL, catch_change DOUBLE,
        change_from VARCHAR NOT NULL, f DOUBLE, f_over_fmsy DOUBLE, next_biomass_t DOUBLE,
        next_b_over_bmsy DOUBLE, biomass_change DOUBLE, p_overfishing DOUBLE NOT NULL,
        p_below_bmsy DOUBLE NOT NULL, p_below_limit DOUBLE NOT NULL, p_shortfall DOUBLE NOT NULL""",
    "hindsight_limits": """assessment VARCHAR NOT NULL, rule VARCHAR NOT NULL,
        year INTEGER NOT NULL, biomass_year INTEGER NOT NULL, uncapped_t DOUBLE, catch_t DOUBLE,
        limit_set_t DOUBLE""",
    # Evaluations
    "mse_no_catch": """metric VARCHAR NOT NULL, estimate DOUBLE, se DOUBLE,
        first_year INTEGER NOT NULL, last_year INTEGER NOT NULL, scenario VARCHAR NOT NULL""",
    "mse_single_paths": """scenario VARCHAR NOT NULL, procedure VARCHAR NOT NULL,
        path INTEGER NOT NULL, year INTEGER NOT NULL, quantity VARCHAR NOT NULL, value DOUBLE""",
    "mse_tuning": """scenario VARCHAR NOT NULL, procedure VARCHAR NOT NULL,
        parameter VARCHAR NOT NULL, value DOUBLE NOT NULL, value_se DOUBLE, metric VARCHAR NOT NULL,
        target DOUBLE NOT NULL, achieved DOUBLE, achieved_se DOUBLE""",
    # Assessments
    "effects": f"""{_ESTIMATE}, effect VARCHAR NOT NULL, source VARCHAR NOT NULL,
        acts_on VARCHAR NOT NULL, series_mean DOUBLE NOT NULL, series_sd DOUBLE NOT NULL,
        p_positive DOUBLE""",
    "effect_series": f"""{_ESTIMATE}, effect VARCHAR NOT NULL, year INTEGER NOT NULL,
        value DOUBLE NOT NULL, standardised DOUBLE NOT NULL""",
}
