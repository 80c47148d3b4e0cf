"""Numbers as people write them: either decimal mark, with or without thousands separators."""

import polars as pl

MARKS = ".,"
# With three digits after it, a single mark may be either kind.
TWO_WAYS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_NARROW = {chr(wide): chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)} | {"\u2212": "-"}


def narrow(text: pl.Series) -> pl.Series:
    """With ASCII in place of the full-width digits of East Asian text, and of the minus sign."""
    return text.str.replace_many(list(_NARROW), list(_NARROW.values()))


def finite(numbers: pl.Series) -> pl.Series:
    infinite = ~numbers.is_finite().fill_null(True)
    return numbers.set(infinite, None) if infinite.any() else numbers


def parse(text: pl.Series, decimal: str) -> pl.Series:
    """Each cell's value under one decimal mark, or null."""
    thousands = MARKS.replace(decimal, "")
    grouped = [rf"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+" for marks in (thousands, " '\u2019")]
    whole = f"(?:[0-9]+|{'|'.join(grouped)})"
    pattern = rf"^[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?$"
    text = narrow(text)
    plain = text.str.replace_many([*thousands, *" '\u2019", decimal], ["", "", "", "", "."])
    values = finite(plain.cast(pl.Float64, strict=False))
    return pl.select(pl.when(text.str.contains(pattern)).then(values)).to_series()


def decimal_marks_shown(text: pl.Series) -> set[str]:
    """The decimal marks for which some cell is a number under that mark alone."""
    point, comma = (parse(text, mark).is_not_null() for mark in MARKS)
    return {mark for mark, alone in ((".", point & ~comma), (",", comma & ~point)) if alone.any()}
