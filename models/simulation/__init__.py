"""Simulated fisheries whose truth is known."""
