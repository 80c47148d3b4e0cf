"""Catch advice, projections and management strategy evaluation, for any assessment."""
