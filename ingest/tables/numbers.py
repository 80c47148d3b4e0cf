"""Numbers as people write them: either decimal mark, with or without thousands separators."""

from collections.abc import Sequence

import polars as pl

MISSING = ["na", "n/a", "nan", "null", "#n/a", "-", ".", "\u2013", "\u2014", "..", "...", "\u2026"]
MARKS = ".,"
# With three digits after it, a single mark may be either kind.
TWO_WAYS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_FOOTNOTE = r"[*†‡§※]|[¹²³⁴-⁹ᵃᵇᶜᵈᵉᵖ]+[)⁾]?|\[[0-9a-z]\]|\((?i:p|e|prov\pL*|prelim\pL*|est)\.?\)"
_NARROW = {chr(wide): chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)} | {"\u2212": "-"}


def narrow(text: pl.Series) -> pl.Series:
    """Returns the text with ASCII for East Asian full-width digits and for the minus sign."""
    return text.str.replace_many(list(_NARROW), list(_NARROW.values()))


def unmarked(text: pl.Series, declared: Sequence[str] = ()) -> pl.Series:
    """Returns the cells without footnote marks. Letters must be declared, as 12 k is not 12."""
    own = [pl.escape_regex(mark) for mark in sorted(declared, key=len, reverse=True)]
    mark = "|".join([_FOOTNOTE, *own])
    leading = "|".join(["[*†‡※]", *own])
    bare = text.str.replace_all(rf"^(?:(?:{leading}) ?)+|(?: ?(?:{mark}))+$", "")
    # A raised digit after 10 is a power.
    is_number = bare.str.contains("[0-9]") & ~text.str.contains("^10[⁰¹²³⁴-⁹]")
    return pl.select(pl.when(is_number).then(bare).otherwise(text)).to_series()


def finite(numbers: pl.Series) -> pl.Series:
    """Returns the numbers with null in place of any that is not finite."""
    infinite = ~numbers.is_finite().fill_null(True)
    return numbers.set(infinite, None) if infinite.any() else numbers


def parse(text: pl.Series, decimal: str) -> pl.Series:
    """Returns each cell's value under one decimal mark, or null."""
    thousands = MARKS.replace(decimal, "")
    grouped = [rf"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+" for marks in (thousands, " '\u2019")]
    whole = f"(?:[0-9]+|{'|'.join(grouped)})"
    pattern = rf"^[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?$"
    text = narrow(text)
    plain = text.str.replace_many([*thousands, *" '\u2019", decimal], ["", "", "", "", "."])
    values = finite(plain.cast(pl.Float64, strict=False))
    return pl.select(pl.when(text.str.contains(pattern)).then(values)).to_series()


def only_thousands_fit(text: pl.Series) -> str | None:
    """Returns the decimal mark of a column such as 980, 1200, 1,090, where 1.09 is absurd."""
    two_ways = text.str.contains(TWO_WAYS).fill_null(False)
    ambiguous, others = text.filter(two_ways), text.filter(~two_ways).drop_nulls()
    marks = ambiguous.str.extract("([.,])").unique()
    if marks.len() > 1 or others.len() < 2 or not others.str.contains("^[1-9][0-9]{2,8}$").all():
        return None
    decimal, whole = MARKS.replace(marks[0], ""), others.cast(pl.Int64).to_numpy()
    fits = parse(ambiguous, decimal).is_between(whole.min() / 3, whole.max() * 3).all()
    return decimal if fits else None


def decimal_marks_shown(text: pl.Series) -> set[str]:
    """Returns the decimal marks for which some cell is a number under that mark alone."""
    point, comma = (parse(text, mark).is_not_null() for mark in MARKS)
    return {mark for mark, alone in ((".", point & ~comma), (",", comma & ~point)) if alone.any()}


def plainly(text: pl.Series, decimal: str | None) -> pl.Series | None:
    """Returns the values if all cells are plain numbers or blank, and a point is surely decimal."""
    values = text.cast(pl.Float64, strict=False)
    if decimal == "," or values.null_count() > text.null_count():
        return None
    sure = decimal or decimal_marks_shown(text.head(1000))
    if not sure and text.str.contains(TWO_WAYS).any():
        return None
    return values if values.is_finite().all() else None
