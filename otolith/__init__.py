"""Otolith: a fisheries data and stock-assessment warehouse.

The public surface is the `otolith` command, `otolith.toml` and the documented SQL views.
"""

__all__: list[str] = []
