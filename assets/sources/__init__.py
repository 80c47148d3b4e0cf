"""Blocks that turn files into checked rows, and that derive records from them."""
