"""The module that the Dagster UI loads, for the project that `otolith ui` names."""

import os
from pathlib import Path

from assets.definitions import definitions
from otolith._settings import load

defs = definitions(load(Path(os.environ["OTOLITH_PROJECT"])))
