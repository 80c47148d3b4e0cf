"""Harvest control rules, advice, projections and evaluations, which know no particular model."""
