"""The time to redraw the demo's reports after one revised catch, beside that of a full drawing.

Give the folder of a demo that has been run, or else it runs one. The folder is not changed.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CATCHES = {"saury": "data/catch.csv", "simulated": "data/simulated/catch.csv"}
# What an update does at its end, when it has long since imported its libraries.
DRAW = """
import sys, time
from pathlib import Path
from otolith.cli.console import get_ready_to_compute
get_ready_to_compute()
from reports.writing import write_site
from warehouse.folder import Folder
started = time.perf_counter()
write_site(Folder(Path(sys.argv[1])), None, lambda message: None)
print(time.perf_counter() - started)
"""


def python(*arguments: object) -> str:
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def revise(catch: Path) -> None:
    """Raises the last catch by 5%."""
    *rows, last = catch.read_text().splitlines()
    year, tonnes = last.split(",")
    catch.write_text("\n".join([*rows, f"{year},{1.05 * float(tonnes):.0f}", ""]))


def draw(project: Path) -> tuple[int, float, float]:
    """Returns the figures drawn, the seconds of drawing, and those with Python's start."""

    def figures() -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in project.glob("reports/stocks/*/*/*.svg")}

    before, started = figures(), time.perf_counter()
    seconds = float(python("-c", DRAW, project))
    whole = time.perf_counter() - started
    return sum(before.get(path) != made for path, made in figures().items()), seconds, whole


def compare(demo: Path, revised: dict[str, Path]) -> None:
    shutil.rmtree(demo / "reports")
    count, full, full_whole = draw(demo)
    print(f"a full drawing: {count} figures, {full:.1f} s ({full_whole:.1f} s with imports)")
    for stock, project in revised.items():
        # Its run has drawn them already, so the earlier reports are put back.
        shutil.rmtree(project / "reports")
        shutil.copytree(demo / "reports", project / "reports")
        count, seconds, whole = draw(project)
        print(
            f"after one {stock} catch: {count} figures, {seconds:.1f} s, {seconds / full:.0%} "
            f"(target 25%; {whole / full_whole:.0%} with imports)"
        )


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        demo, revised = Path(scratch, "demo"), {}
        if len(sys.argv) > 1:
            shutil.copytree(sys.argv[1], demo)
        else:
            python("-m", "otolith", "init", demo, "--example", "demo")
        python("-m", "otolith", "run", "-C", demo)
        for stock, file in CATCHES.items():
            revised[stock] = Path(shutil.copytree(demo, Path(scratch, stock)))
            revise(revised[stock] / file)
            python("-m", "otolith", "run", "-C", revised[stock])
        compare(demo, revised)


if __name__ == "__main__":
    main()
