"""Translates other programs' models into Otolith's settings and data."""
