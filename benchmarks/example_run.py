"""Wall time of the examples, with and without compilation, and of the quick commands."""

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
        for command in (["--help"], ["sql", "FROM results.advice", "-C", "cold"]):
            print(f"{command[0]}: {seconds(*command):.2f} s (target 1)")
        environment["JAX_COMPILATION_CACHE_DIR"] += "-demo"
        demo = seconds("init", "demo", "--example", "demo") + seconds("run", "-C", "demo")
        print(f"demo, cold: {demo:.0f} s (target 240)")


if __name__ == "__main__":
    main()
