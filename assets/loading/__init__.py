"""Reads otolith.toml into a project."""
