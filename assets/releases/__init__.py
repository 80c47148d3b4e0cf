"""Naming and comparing releases, and the bridge from one to another."""
