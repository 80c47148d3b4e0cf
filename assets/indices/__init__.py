"""Blocks that turn records into abundance indices."""
