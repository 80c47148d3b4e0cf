"""Spatio-temporal indices, with Matern fields on a triangular mesh."""
