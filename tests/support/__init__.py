"""Simulated data and drivers that tests share. No test imports another test."""
