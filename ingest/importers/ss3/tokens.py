"""Stock Synthesis's files are runs of numbers, each of which has the meaning of its position."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from warehouse.errors import DataError

END = -9999
_LARGEST = 1e100  # whose square is still a number
_NUMBER = r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]{1,3})?"

Table = dict[str, Any]  # of Otolith's settings


@dataclass
class Findings:
    """Options that Otolith lacks, and notes on what is left behind without bearing on the fit."""

    refused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def refuse(self, option: str, is_used: object = True) -> None:
        """Records an option that Otolith lacks. Reading goes on, so that all are named at once."""
        if is_used and option not in self.refused:
            self.refused.append(option)

    def stop(self, option: str, is_used: object = True) -> None:
        """Refuses an option after which the files cannot be followed, and raises DataError."""
        if is_used:
            self.refuse(option)
            raise DataError(f"{self._refusal()}\nThere may be others further on.")

    def finish(self) -> None:
        """Raises DataError if any option was refused."""
        if self.refused:
            raise DataError(self._refusal())

    def _refusal(self) -> str:
        options = "".join(f"\n  {option}" for option in self.refused)
        return f"Nothing was written. Otolith does not have these options:{options}"


def find(folder: Path, name: str) -> Path | None:
    """Returns the file of this name, whatever its case, as the model may come from Windows."""
    path = folder / name.replace("\\", "/")
    if path.is_file():
        return path
    if path.parent.is_dir():
        for other in sorted(path.parent.iterdir()):
            if other.name.lower() == path.name.lower() and other.is_file():
                return other
    return None


class Tokens:
    """Reads a file's words in turn. Each method's `what` says what should come next, for errors."""

    def __init__(self, folder: Path, name: str) -> None:
        if not (path := find(folder, name)):
            raise DataError(f"There is no {name} in {folder}.")
        content = path.read_bytes()
        encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        self.name = path.name
        self.lines = re.split(r"\r\n|\r|\n", content.decode(encoding, "replace"))
        self._next = 0
        self._words = [
            (word, number)
            for number, line in enumerate(self.lines, 1)
            for word in line.partition("#")[0].split()
        ]

    def fault(self, cause: str) -> DataError:
        """Returns an error that names the line of the last word read."""
        line = self._words[max(self._next - 1, 0)][1] if self._words else 1
        return DataError(f"{self.name}, line {line}: {cause}")

    def word(self, what: str) -> str:
        """Returns the next word."""
        if self._next == len(self._words):
            raise DataError(f"{self.name} ends where {what} should be.")
        self._next += 1
        return self._words[self._next - 1][0]

    def number(self, what: str) -> float:
        """Returns the next word, which must be a number."""
        word = self.word(what)
        if not re.fullmatch(_NUMBER, word):
            raise self.fault(f'"{word}" stands where {what} should be.')
        if not abs(value := float(word)) < _LARGEST:
            raise self.fault(f"{word} is too large to be {what}.")
        return value

    def integer(self, what: str, low: float = -1e9, high: float = 1e9) -> int:
        """Returns the next word, which must be a whole number in this range."""
        value = self.number(what)
        if not value.is_integer() or not low <= value <= high:
            raise self.fault(f"{value:g} cannot be {what}. Is a value missing above?")
        return int(value)

    def numbers(self, count: int, what: str) -> list[float]:
        """Returns the next `count` numbers."""
        return [self.number(what) for _ in range(count)]

    def rows(self, width: int, what: str) -> list[list[float]]:
        """Returns the rows before the one that starts with -9999."""
        rows = []
        while (row := self.numbers(width, what))[0] != END:
            rows.append(row)
        return rows

    def finish(self) -> None:
        """Reads the 999 that closes a file."""
        if self.number("the closing 999") != 999:
            raise self.fault("the closing 999 should be here. Is a value missing or extra above?")
