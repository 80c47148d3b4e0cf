"""Builds a wheel that installs the name `otolith` alone.

In a checkout the parts are top-level folders, so that imports match paths. Installed under those
names, they would collide with a user's own `models.py` or `reports/`. So the wheel has them under
`otolith/`, with their imports rewritten. For that, a module imports a part only as
`from part... import ...`, and never names one in a string.
"""

import re
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PARTS = ("assets", "expectations", "ingest", "models", "reports", "warehouse")
_IMPORT = re.compile(rf"^( *from )({'|'.join(PARTS)})(?=[\w.]* import )\b", re.MULTILINE)


def _is_shipped(path: Path) -> bool:
    return path.is_file() and "__pycache__" not in path.parts and not path.name.startswith(".")


class OneInstalledName(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":  # It uses the checkout as it is.
            return
        root, files = Path(self.root), build_data["force_include"]
        self._scratch = tempfile.TemporaryDirectory()
        for folder in ("otolith", *PARTS):
            for source in filter(_is_shipped, sorted((root / folder).rglob("*"))):
                name = source.relative_to(root).as_posix()
                target = name if folder == "otolith" else f"otolith/{name}"
                if source.suffix == ".py":
                    code = _IMPORT.sub(r"\1otolith.\2", source.read_text("utf-8"))
                    source = Path(self._scratch.name, target)
                    source.parent.mkdir(parents=True, exist_ok=True)
                    source.write_text(code, "utf-8")
                files[str(source)] = target
        files[str(root / "dagster.yaml")] = "otolith/dagster.yaml"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if version != "editable":
            self._scratch.cleanup()
