"""Columns and grids that the settings derive from clean rows."""
