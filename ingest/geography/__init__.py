"""Regions, areas and land, on a sphere that has no seam at 180 degrees."""
