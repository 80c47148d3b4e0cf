"""The only code that imports Dagster: assets, the job, the schedule and the sensor."""
