"""Reads tables in any format, and parses their numbers, dates, positions and units."""
