"""Which Dask schedulers this user trusts.

A scheduler is sent records, and what it sends back is run. Its address is in otolith.toml, which
may have come from anyone, so the user's consent is kept outside every project.
"""

import os
import re
import socket
from collections.abc import Callable
from pathlib import Path

from assets.engine.settings import ClusterSettings

_VARIABLE = "OTOLITH_SCHEDULERS"


def _consents() -> Path:
    home = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(home) / "otolith" / "schedulers"


def is_trusted(address: str) -> bool:
    own = rf"localhost|127(\.[0-9]+){{3}}|\[::1\]|{re.escape(socket.gethostname())}"
    listed = os.environ.get(_VARIABLE, "").replace(",", " ").split()
    listed += _consents().read_text("utf-8").splitlines() if _consents().exists() else []
    return bool(re.fullmatch(rf"(\w+://)?({own})(:[0-9]+)?", address)) or address in listed


def trust(address: str) -> None:
    _consents().parent.mkdir(parents=True, exist_ok=True)
    with _consents().open("a", encoding="utf-8") as file:
        print(address, file=file)


def allowed(settings: ClusterSettings | None, say: Callable[[str], None]) -> ClusterSettings | None:
    """The numbers are the same without a cluster, so an unknown one need not stop a run."""
    if settings is None or is_trusted(settings.scheduler):
        return settings
    say(
        f"Warning: cluster.scheduler is {settings.scheduler}, on another machine, and has not been "
        "allowed, so all tasks run here. To allow it, answer yes when `otolith run` asks in a "
        f"terminal, or put the address in the environment variable {_VARIABLE}."
    )
    return None
