"""Numbers as people write them: either decimal mark, with or without thousands separators."""

import math
import re
from collections.abc import Iterable


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = [rf"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+" for marks in (thousands, " '\u2019")]
    whole = f"(?:[0-9]+|{'|'.join(grouped)})"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def parse(text: str, decimal: str) -> float | None:
    text = text.replace("\u2212", "-")
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    thousands = "," if decimal == "." else "."
    value = float(re.sub(f"[{thousands} '\u2019]", "", text).replace(decimal, "."))
    return value if math.isfinite(value) else None


def decimal_marks_shown(cells: Iterable[str]) -> set[str]:
    """The decimal marks for which some cell is a number under that mark alone."""
    marks = set()
    for cell in cells:
        readable = [mark for mark in _PATTERNS if parse(cell, mark) is not None]
        if len(readable) == 1:
            marks.add(readable[0])
    return marks
