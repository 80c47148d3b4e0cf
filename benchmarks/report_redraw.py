"""The time to redraw the demo's reports after one revised catch, beside that of a full drawing.

Give the folder of a demo that has been run, or else it runs one. The folder is not changed.
Each time is that of the whole command `otolith report`, with its imports.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CATCHES = {"saury": "data/catch.csv", "simulated": "data/simulated/catch.csv"}


def otolith(*arguments: object) -> float:
    started = time.perf_counter()
    command = [sys.executable, "-m", "otolith", *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def revise(catch: Path) -> None:
    """Raises the last catch by 5%."""
    *rows, last = catch.read_text().splitlines()
    year, tonnes = last.split(",")
    catch.write_text("\n".join([*rows, f"{year},{1.05 * float(tonnes):.0f}", ""]))


def figures(project: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in project.glob("reports/stocks/*/*/*.svg")}


def main(scratch: str) -> None:
    demo = Path(scratch, "demo")
    if len(sys.argv) > 1:
        shutil.copytree(sys.argv[1], demo)
    else:
        otolith("init", demo, "--example", "demo")
    otolith("run", "-C", demo)
    shutil.rmtree(demo / "reports")
    full = otolith("report", "-C", demo)
    print(f"A full drawing: {len(figures(demo))} figures, {full:.1f} s")
    for stock, file in CATCHES.items():
        revised = Path(shutil.copytree(demo, Path(scratch, stock)))
        revise(revised / file)
        otolith("run", "-C", revised)
        # The run has drawn them already, so the earlier reports are put back.
        shutil.rmtree(revised / "reports")
        shutil.copytree(demo / "reports", revised / "reports")
        before, seconds = figures(revised), otolith("report", "-C", revised)
        drawn = sum(before.get(path) != made for path, made in figures(revised).items())
        print(f"After one {stock} catch: {drawn} figures, {seconds:.1f} s, {seconds / full:.0%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder)
