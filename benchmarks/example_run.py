"""Wall time of the saury example: cold, with compilations kept, and with nothing changed."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(Path(scratch) / "cache")}

        def seconds(*arguments: str) -> float:
            started = time.perf_counter()
            command = [sys.executable, "-m", "otolith", *arguments]
            subprocess.run(command, cwd=scratch, env=environment, check=True, capture_output=True)
            return time.perf_counter() - started

        for project in ("cold", "warm"):
            seconds("init", project, "--example", "saury")
        print(f"cold: {seconds('run', '-C', 'cold'):.1f} s (target 90)")
        print(f"nothing changed: {seconds('run', '-C', 'cold'):.1f} s (target 5)")
        print(f"compilations kept: {seconds('run', '-C', 'warm'):.1f} s")


if __name__ == "__main__":
    main()
