"""The module that the Dagster UI loads, for the project that `otolith ui` names."""

import os
from pathlib import Path

from assets.loading.settings import load
from assets.orchestration.definitions import definitions

defs = definitions(load(Path(os.environ["OTOLITH_PROJECT"])))
