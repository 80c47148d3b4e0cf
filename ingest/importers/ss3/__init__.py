"""Reads a Stock Synthesis 3.30 model, and restates it as Otolith's settings and rows."""
