"""Years counted from the start of an era, as in Japanese, Taiwanese and Korean reports."""

import re
import unicodedata
from typing import NamedTuple


class Era(NamedTuple):
    names: tuple[str, ...]
    first_year: int
    # Forms outlive their era, so "H32" was printed for 2020. A year far past the end is no year.
    longest: int


ERAS = (
    Era(("令和", "令", "reiwa", "r"), 2019, 60),
    Era(("平成", "平", "heisei", "h"), 1989, 40),
    Era(("昭和", "昭", "showa", "shōwa", "s"), 1926, 70),
    Era(("大正", "大", "taisho", "taishō", "t"), 1912, 15),
    Era(("明治", "明", "meiji", "m"), 1868, 45),
    Era(("中華民國", "中华民国", "民國", "民国", "minguo", "roc"), 1912, 200),
    Era(("주체", "juche"), 1912, 200),
)
_BY_NAME = {name: era for era in ERAS for name in era.names}
_NAME = "|".join(sorted(_BY_NAME, key=len, reverse=True))
_YEAR = re.compile(
    rf"(?P<era>{_NAME})\.?\s*(?P<count>元|[0-9]{{1,3}}|[〇一二三四五六七八九十百]{{1,5}})"
    r"\s*(?:\((?P<before>[0-9]{4})年?\))?\s*(?:年度|年|년)?\s*(?:\((?P<after>[0-9]{4})年?\))?"
)
_DIGITS = "〇一二三四五六七八九"


def era_year(text: str) -> int | None:
    """Returns the Gregorian year of "令和2年", "平成元年", "H30" or "民國109年", or else None.

    A single letter counts as an era, so call this only on cells that are known to hold years.
    """
    year, rest = split_era_year(text)
    return None if rest else year


def split_era_year(text: str) -> tuple[int | None, str]:
    """Returns the Gregorian year that starts a date such as "R2.9.15", and the text after it."""
    # A footnote's raised digit would otherwise become one of the year's.
    plain = unicodedata.normalize("NFKC", re.sub("[⁰¹²³⁴-⁹]", "*", text)).strip().lower()
    found = _YEAR.match(plain)
    if found is None or plain[found.end("count") :][:1].isdigit():
        return None, text
    era, count = _BY_NAME[found["era"]], _count(found["count"])
    year = era.first_year + count - 1
    in_brackets = found["before"] or found["after"]
    if not 1 <= count <= era.longest or (in_brackets and int(in_brackets) != year):
        return None, text
    return year, plain[found.end() :]


def _count(written: str) -> int:
    if written == "元":
        return 1
    if written.isascii():
        return int(written)
    total = digits = 0
    for character in written:
        if character in _DIGITS:
            digits = 10 * digits + _DIGITS.index(character)
        else:
            total += (digits or 1) * (10 if character == "十" else 100)
            digits = 0
    return total + digits
