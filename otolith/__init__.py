"""Otolith: a fisheries data and stock-assessment warehouse.

The public surface is the names below, the `otolith` command, `otolith.toml` and the documented
SQL views.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ingest.warning_state import keeping_warnings
from otolith._errors import OtolithError, OtolithWarning

if TYPE_CHECKING:
    from otolith._fitting import (
        Result,
        fit_age_structured,
        fit_index,
        fit_production,
        run,
        steepness,
    )
    from otolith._warehouse import Warehouse, open_warehouse

__all__ = [
    "OtolithError",
    "OtolithWarning",
    "Result",
    "Warehouse",
    "fit_age_structured",
    "fit_index",
    "fit_production",
    "open_warehouse",
    "run",
    "steepness",
]


def __getattr__(name: str) -> Any:
    """Imports a public name on first use, as the command line starts here and must start fast."""
    if name not in __all__:
        raise AttributeError(f"module 'otolith' has no attribute {name!r}")
    module = "_warehouse" if name in ("Warehouse", "open_warehouse") else "_fitting"
    with keeping_warnings():
        return getattr(import_module(f"otolith.{module}"), name)


def __dir__() -> list[str]:
    return __all__
