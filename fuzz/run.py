"""Fuzzes the parsers with atheris, one process at a time. `make fuzz` runs it.

An input that gives anything but a result or a named cause is kept under build/fuzz/faults, with
its traceback. So is one that passes the cap on time or memory.
"""

import argparse
import random
import re
import shutil
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

SEEDS = Path(__file__).parent / "seeds"
_SECONDS_AN_INPUT, _MEGABYTES, _LONGEST = 20, 3000, 8000
_WORD = re.compile(rb"[^\s,;|()~]+")
_ODD_WORDS = [
    *b"0 1 2 3 4 5 -1 -2 0.5 12 13 99 -9 -999 -9999 999999999 1e300 -1e300 1e999 1e-300".split(),
    *b'NA nan inf - . " "" 2020 2020-02-30 99999999999999999999 Total 0:00 {} \\ \xff \0'.split(),
    *(word.encode() for word in ("", "令和2年", "\uff11", "\u0663", "\u00b2", "\u2212", "\n")),
]


def _with_other_word(data: bytes, seed: int) -> bytes:
    """Changed bytes seldom make another number, and these formats are mostly numbers."""
    rng = random.Random(seed)
    if not (words := list(_WORD.finditer(data))):
        return data
    word = rng.choice(words)
    new = rng.choice(_ODD_WORDS) if rng.random() < 0.8 else rng.choice(words)[0]
    return data[: word.start()] + new + data[word.end() :]


def _fuzz(name: str, seconds: int, out: Path) -> None:
    import atheris

    with atheris.instrument_imports(include=["ingest", "warehouse", "models.indices"]):
        from targets import NAMED_CAUSES, TARGETS

    def mutate(data: bytes, most: int, seed: int) -> bytes:
        return _with_other_word(data, seed)[:most] if seed % 3 else atheris.Mutate(data, most)

    def try_one(data: bytes) -> None:
        with tempfile.TemporaryDirectory() as folder:
            try:
                TARGETS[name](data, Path(folder))
            except NAMED_CAUSES:
                pass
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # A panic in Polars is no Exception.
                frames = traceback.extract_tb(error.__traceback__)
                ours = [frame for frame in frames if "site-packages" not in frame.filename][-1]
                place = f"{Path(ours.filename).stem}-{ours.lineno}-{type(error).__name__}"
                if not (fault := out / "faults" / f"{name}-{place}").exists():
                    fault.write_bytes(data)
                    fault.with_suffix(".txt").write_text(traceback.format_exc(), "utf-8")

    (corpus := out / "corpus" / name).mkdir(parents=True, exist_ok=True)
    options = {
        "max_total_time": seconds,
        "timeout": _SECONDS_AN_INPUT,
        "rss_limit_mb": _MEGABYTES,
        "max_len": _LONGEST,
        "artifact_prefix": f"{out / 'faults' / name}-",
    }
    flags = [f"-{key}={value}" for key, value in options.items()]
    arguments = [sys.argv[0], str(corpus), str(SEEDS / name), *flags]
    atheris.Setup(arguments, try_one, custom_mutator=mutate)
    atheris.Fuzz()


def main() -> int:
    names = sorted(folder.name for folder in SEEDS.iterdir())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(names)}; by default, all")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"))
    parser.add_argument("--here", action="store_true", help="fuzz one target in this process")
    given = parser.parse_args()
    if unknown := set(given.targets) - set(names):
        parser.error(f"there is no target {min(unknown)}")
    if given.here:
        _fuzz(given.targets[0], given.seconds, given.out)
    shutil.rmtree(faults := given.out / "faults", ignore_errors=True)
    faults.mkdir(parents=True)
    unfinished = 0
    for name in given.targets or names:
        # libFuzzer ends the process that it runs in.
        command = [sys.executable, __file__, name, "--here", f"--seconds={given.seconds}"]
        with (log := given.out / f"{name}.log").open("wb") as file:
            subprocess.run([*command, f"--out={given.out}"], stdout=file, stderr=file, check=False)
        done = re.search(rb"Done ([0-9]+) runs", log.read_bytes())
        unfinished += not done
        print(f"{name}: {int(done[1]):,} inputs" if done else f"{name} ended early; see {log}")
    found = sorted(path for path in faults.iterdir() if path.suffix != ".txt")
    print(f"{len(found)} faults", *found, sep="\n")
    return int(bool(found or unfinished))


if __name__ == "__main__":
    sys.exit(main())
