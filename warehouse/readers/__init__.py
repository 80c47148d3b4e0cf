"""Turns the files that users have into typed Polars frames."""
