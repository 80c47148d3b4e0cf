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


_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def narrow(text: str) -> str:
    """With ASCII in place of the full-width digits of East Asian text, and of the minus sign."""
    return text.translate(_NARROW)


def parse(text: str, decimal: str) -> float | None:
    text = narrow(text)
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
