"""Standardised and design-based indices of abundance."""
