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


def _consent_file() -> Path:
    home = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(home) / "otolith" / "schedulers"


def is_trusted(address: str) -> bool:
    """Returns whether the scheduler is on this machine, or the user has allowed it."""
    local_host = rf"localhost|127(\.[0-9]+){{3}}|\[::1\]|{re.escape(socket.gethostname())}"
    is_local = bool(re.fullmatch(rf"(\w+://)?({local_host})(:[0-9]+)?", address))
    consented = os.environ.get(_VARIABLE, "").replace(",", " ").split()
    if _consent_file().exists():
        consented += _consent_file().read_text("utf-8").splitlines()
    return is_local or address in consented


def trust(address: str) -> None:
    """Records that the user allows this scheduler, for all projects."""
    _consent_file().parent.mkdir(parents=True, exist_ok=True)
    with _consent_file().open("a", encoding="utf-8") as file:
        print(address, file=file)


def allowed(settings: ClusterSettings | None, say: Callable[[str], None]) -> ClusterSettings | None:
    """Returns the settings if their scheduler is trusted. Otherwise warns, and returns None.

    The numbers are the same without a cluster, so an unknown one need not stop a run.
    """
    if settings is None or is_trusted(settings.scheduler):
        return settings
    say(
        f"Warning: cluster.scheduler is {settings.scheduler}, on another machine, and has not been "
        "allowed, so all tasks run here. To allow it, answer yes when `otolith run` asks in a "
        f"terminal, or put the address in the environment variable {_VARIABLE}."
    )
    return None
