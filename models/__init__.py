"""The science: arrays and frames in, typed results out. No files, SQL or Dagster."""
