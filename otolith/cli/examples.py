"""Starts a project from one of the shipped examples."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from otolith._errors import UsageError

EXAMPLES = Path(__file__).parents[1] / "examples"


def _draft(example: str, folder: Path) -> None:
    """Writes an example's files. The demo is the saury example with a simulated stock appended."""
    for name in ("saury", "demo") if example == "demo" else (example,):
        for file in filter(Path.is_file, (EXAMPLES / name).rglob("*")):
            target = folder / file.relative_to(EXAMPLES / name)
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("ab") as copy:
                copy.write(file.read_bytes())
    if example == "demo":
        from otolith.cli.simulated import write_simulated

        write_simulated(folder / "data" / "simulated")


@contextmanager
def new_project(directory: Path) -> Iterator[Path]:
    """Yields a scratch folder, whose files then go to `directory` unless one is there already."""
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch)
        yield draft
        files = [path.relative_to(draft) for path in sorted(draft.rglob("*")) if path.is_file()]
        if taken := [str(directory / file) for file in files if (directory / file).exists()]:
            raise UsageError(f"Nothing was written, as it would replace {', '.join(taken)}.")
        (directory / "data").mkdir(parents=True, exist_ok=True)
        for file in files:
            (directory / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(draft / file, directory / file)


def write_example(example: str, directory: Path) -> None:
    """Writes an example project into `directory`, replacing no file."""
    with new_project(directory) as draft:
        _draft(example, draft)
