"""Each block of the settings as a step, and each step as a Dagster asset."""
