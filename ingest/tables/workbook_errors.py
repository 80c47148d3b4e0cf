"""Cells of a workbook that Calamine gives as blank: errors, and formulas with no value."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, fromstring, iterparse

from ingest.tables.sheet import UNCALCULATED

_SIGNS = re.compile(rb"""t=["']e["']|<(?:\w+:)?f[ >/]""")


def column_number(letters: str) -> int:
    """Returns the number of a spreadsheet's column from its letters. A is 1."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters.upper()[::-1]))


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _member(archive: zipfile.ZipFile, sheet: str) -> tuple[str, bool]:
    """The sheet's file, and whether the workbook asks to be calculated when it is opened."""
    members = {name.lower(): name for name in archive.namelist()}
    book = next(name for name in archive.namelist() if name.endswith("workbook.xml"))
    folder, elements = posixpath.dirname(book), list(fromstring(archive.read(book)).iter())
    entry = {one.get("name"): one for one in elements if _tag(one) == "sheet"}[sheet]
    link = {name.rpartition("}")[2]: value for name, value in entry.items()}["id"]
    links = fromstring(archive.read(posixpath.join(folder, "_rels/workbook.xml.rels")))
    target = {one.get("Id"): one.get("Target", "") for one in links}[link]
    member = posixpath.normpath(posixpath.join(folder, target)).lstrip("/")
    return members[member.lower()], any(e.get("fullCalcOnLoad") in ("1", "true") for e in elements)


def _may_have_any(sheet: IO[bytes]) -> bool:
    tail = b""
    while block := sheet.read(1 << 22):
        if _SIGNS.search(tail + block):
            return True
        tail = block[-64:]
    return False


def _cells(sheet: IO[bytes]) -> Iterator[tuple[int, int, Element]]:
    """Row and column count from 0. A cell that does not give its place follows the last."""
    line = 0
    for _, row in iterparse(sheet):
        if _tag(row) == "row":
            line, column = int(row.get("r") or line + 1), 0
            for cell in row:
                letters = cell.get("r", "").rstrip("0123456789")
                column = column_number(letters) if letters else column + 1
                yield line - 1, column - 1, cell
            row.clear()


def unreadable_cells(archive: zipfile.ZipFile, sheet: str) -> dict[tuple[int, int], str]:
    """Returns the text to read in place of each, by row and column. #N/A is left as no value."""
    member, calculates_on_load = _member(archive, sheet)
    with archive.open(member) as content:
        if not _may_have_any(content):
            return {}
    found, zeros, any_calculated = {}, [], False
    with archive.open(member) as content:
        for row, column, cell in _cells(content):
            parts = {_tag(part): part.text for part in cell}
            value, kind = parts.get("v"), cell.get("t")
            if kind == "e" and value:
                if value != "#N/A":
                    found[row, column] = value
            elif "f" in parts and "is" not in parts:
                if not value and not (kind == "str" and "v" in parts):
                    found[row, column] = UNCALCULATED
                elif value == "0":
                    zeros.append((row, column))
                else:
                    any_calculated = True
    # XlsxWriter, and programs built on it, save 0 as the value of every formula.
    if calculates_on_load and not any_calculated:
        found |= dict.fromkeys(zeros, UNCALCULATED)
    return found
