"""Finds a source's files, keeps copies of them, and tells their formats."""
