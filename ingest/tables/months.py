"""Months by name, and cells that give a year with its month or quarter but no day."""

import polars as pl

from ingest.tables.eras import split_era_year

MONTHS = (
    "january february march april may june july august september october november december".split()  # noqa: SIM905
)
MONTH_BY_NAME = {
    name[:length]: number for number, name in enumerate(MONTHS, 1) for length in (3, 4, 9)
}
_YEAR = "(?<year>(?:18|19|20|21)[0-9]{2})"
_MONTH = "(?<month>[0-9]{1,2}|[a-z]{3,9})"
_WITH_MONTH = (
    rf"^{_YEAR}(?:[-/ m]| ?[年년] ?){_MONTH} ?[月월]?$",
    rf"^{_MONTH}\.?[-/., ]+{_YEAR}$",
    rf"^{_YEAR}(?<month>[0-9]{{2}})(?:\.0+)?$",
)
_WITH_QUARTER = (rf"^{_YEAR}[-/ ]?q(?<quarter>[1-4])$", rf"^q(?<quarter>[1-4])[-/ ]{_YEAR}$")


def month_number(text: pl.Expr) -> pl.Expr:
    """Returns the number of a month that is written as a number or by its English name."""
    named = text.replace_strict(MONTH_BY_NAME, default=None, return_dtype=pl.Int32)
    return text.cast(pl.Int32, strict=False).fill_null(named)


def _gregorian(cell: str) -> str:
    year, rest = split_era_year(cell)
    if year is None:
        return cell
    rest = rest.lstrip("./- ")
    if rest.isdigit():
        return f"{year}-{rest}"
    return f"{year}年{rest}" if "月" in rest else f"{year}.{rest}".rstrip(".")


def without_eras(cells: pl.Series) -> pl.Series:
    """Returns the cells with 2020 in place of a leading 令和2 or R2, and so for other eras."""
    maybe = cells.filter(
        cells.str.contains(r"^[^0-9]{1,7}[0-9元一二三四五六七八九十]").fill_null(False)
    )
    changed = {cell: new for cell in maybe if (new := _gregorian(cell)) != cell}
    return cells.replace(changed) if changed else cells


def periods(cells: pl.Series) -> pl.DataFrame:
    """Returns the `year`, `month` and `quarter` of cells such as 2020-09 or 2020Q3, or nulls."""
    text = pl.col("cell").str.to_lowercase()

    def part(name: str, patterns: tuple[str, ...]) -> pl.Expr:
        return pl.coalesce(text.str.extract_groups(pattern).struct[name] for pattern in patterns)

    read = pl.DataFrame({"cell": cells}).select(
        year=part("year", _WITH_MONTH + _WITH_QUARTER).cast(pl.Int32),
        month=month_number(part("month", _WITH_MONTH)),
        quarter=part("quarter", _WITH_QUARTER).cast(pl.Int32),
    )
    year, month = pl.col("year"), pl.col("month")
    # 2009/10 and 2010/11, with no other month beside them, are fishing seasons.
    seasons = (month == (year + 1) % 100).all() & (month.count() > 1)
    sound = (month.is_between(1, 12) & ~seasons) | pl.col("quarter").is_not_null()
    return read.select(pl.when(sound).then(name) for name in read.columns).with_columns(
        pl.col("quarter").fill_null((month + 2) // 3)
    )
