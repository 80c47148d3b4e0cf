"""Stock Synthesis's files are runs of numbers, each of which means what its place says."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from warehouse.errors import DataError

END = -9999
_LARGEST = 1e100  # whose square is still a number


@dataclass
class Findings:
    """Options that Otolith lacks, and what is left behind without bearing on the fit."""

    refused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def refuse(self, option: str, found: object = True) -> None:
        if found and option not in self.refused:
            self.refused.append(option)

    def stop(self, option: str = "", found: object = True) -> None:
        """For an option after which the files cannot be followed; or, with none, at the end."""
        if option:
            self.refuse(option, found)
        if found and self.refused:
            options = "".join(f"\n  {one}" for one in self.refused)
            more = "\nThere may be others further on." * bool(option)
            raise DataError(
                f"Nothing was written. Otolith does not have these options:{options}{more}"
            )


def find(folder: Path, name: str) -> Path | None:
    """Whatever its case, as the model may come from Windows."""
    if (path := folder / name.replace("\\", "/")).is_file():
        return path
    others = sorted(path.parent.iterdir()) if path.parent.is_dir() else []
    alike = (one for one in others if one.name.lower() == path.name.lower())
    return next((one for one in alike if one.is_file()), None)


class Tokens:
    def __init__(self, folder: Path, name: str) -> None:
        if not (path := find(folder, name)):
            raise DataError(f"There is no {name} in {folder}.")
        raw = path.read_bytes()
        text = raw.decode(
            "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
        )
        self.name, self.lines, self._next = path.name, re.split(r"\r\n|\r|\n", text), 0
        self._words = [
            (word, number)
            for number, line in enumerate(self.lines, 1)
            for word in line.partition("#")[0].split()
        ]

    def fault(self, cause: str) -> DataError:
        line = self._words[max(self._next - 1, 0)][1] if self._words else 1
        return DataError(f"{self.name}, line {line}: {cause}")

    def word(self, what: str) -> str:
        if self._next == len(self._words):
            raise DataError(f"{self.name} ends where {what} should be.")
        self._next += 1
        return self._words[self._next - 1][0]

    def number(self, what: str) -> float:
        word = self.word(what)
        if not re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?", word):
            raise self.fault(f'"{word}" stands where {what} should be.')
        if not abs(value := float(word)) < _LARGEST:
            raise self.fault(f"{word} is too large to be {what}.")
        return value

    def whole(self, what: str, low: float = -1e9, high: float = 1e9) -> int:
        if (value := self.number(what)) % 1 or not low <= value <= high:
            raise self.fault(f"{value:g} cannot be {what}. Is a value missing above?")
        return int(value)

    def numbers(self, count: int, what: str) -> list[float]:
        return [self.number(what) for _ in range(count)]

    def rows(self, width: int, what: str) -> list[list[float]]:
        """Up to the row that starts with -9999."""
        rows = []
        while (row := self.numbers(width, what))[0] != END:
            rows.append(row)
        return rows

    def finish(self) -> None:
        if self.number("the closing 999") != 999:
            raise self.fault("the closing 999 should be here. Is a value missing or extra above?")
