"""Reads environmental grids from NetCDF and ERDDAP files."""
