"""Dates as people write them. The order of day and month is never guessed."""

import polars as pl

from warehouse.errors import DataError
from warehouse.readers import numbers
from warehouse.readers.settings import TimeColumns
from warehouse.readers.sheet import distinct
from warehouse.readers.table import MISSING, Table

MONTHS = (
    "january february march april may june july august september october november december".split()  # noqa: SIM905
)
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(MONTHS, 1) for length in (3, 4, 9)
}
_CLOCK = (
    r"(?:t|,? +)(?<hour>[0-9]{1,2}):(?<minute>[0-9]{2})(?::(?<second>[0-9]{2})(?:[.,][0-9]+)?)?"
    r" ?(?<half>[ap]m)? ?(?:z|utc|gmt|[+-][0-9]{2}(?::?[0-9]{2})?)?$"
)
_PART = r"([0-9]{1,4}|[a-z]{3,9})"
_THREE_PARTS = rf"^{_PART}[-/. ,]+{_PART}[-/. ,]+([0-9]{{1,4}})\.?$"
_ORDERS = ("dmy", "mdy", "ymd")
_EXCEL_ZERO = {1900: -25_569, 1904: -24_107}  # in days from 1970
_LAST_SHORT_YEAR = 49  # 49 is 2049, and 50 is 1950


def calendar_date(year: pl.Expr, month: pl.Expr, day: pl.Expr) -> pl.Expr:
    """Null where there is no such day."""
    valid = year.is_between(1000, 9999) & month.is_between(1, 12) & day.is_between(1, 31)
    first = pl.date(pl.when(valid).then(year), pl.when(valid).then(month), 1)
    date = (first.cast(pl.Int32) + day - 1).cast(pl.Int32).cast(pl.Date)
    return pl.when(date.dt.month() == month).then(date)


def _month(text: pl.Expr) -> pl.Expr:
    named = text.replace_strict(_MONTH_NUMBERS, default=None, return_dtype=pl.Int32)
    return text.cast(pl.Int32, strict=False).fill_null(named)


def _reading(order: str) -> pl.Expr:
    year, month, day = (pl.col(str(order.index(part) + 1)) for part in "ymd")
    number, digits = year.cast(pl.Int32, strict=False), year.str.len_chars()
    century = pl.when(number > _LAST_SHORT_YEAR).then(1900).otherwise(2000)
    full = pl.when(digits == 4).then(number).when(digits == 2).then(number + century)
    return calendar_date(full, _month(month), day.cast(pl.Int32, strict=False))


def _readings(cells: pl.Series, epoch: int) -> pl.DataFrame:
    """For each cell: `sure` if it has one reading, a date under each order, and the time of day."""
    text = pl.col("cell").str.to_lowercase()
    clock = text.str.extract_groups(_CLOCK).struct
    hour, minute, second = (clock[name].cast(pl.Int64) for name in ("hour", "minute", "second"))
    hour = pl.when(clock["half"].is_null()).then(hour).otherwise(hour % 12)
    seconds = (
        (hour + 12 * clock["half"].eq_missing("pm")) * 3600 + 60 * minute + second.fill_null(0)
    )
    day = (
        text.str.replace(_CLOCK, "")
        .str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |^'", "")
        .str.replace(r"([0-9])(st|nd|rd|th)\b", "$1")
        .str.replace(r"^([0-9]{4}) ?[年년] ?([0-9]+) ?[月월] ?([0-9]+) ?[日일]$", "$1-$2-$3")
        .str.replace(r"^((?:18|19|20)[0-9]{2})([0-9]{2})([0-9]{2})(\.0+)?$", "$1-$2-$3")
        .str.replace(r"^([0-9]{1,2})([a-z]{3})([0-9]{2,4})$", "$1-$2-$3")
    )
    serial = text.str.extract(r"^([1-7][0-9]{4}([.,][0-9]+)?)$").str.replace(",", ".")
    serial_seconds = (serial.cast(pl.Float64) * 86_400).round().cast(pl.Int64)
    parts = pl.DataFrame({"cell": cells}).with_columns(
        day.str.extract_groups(_THREE_PARTS).struct.unnest(),
        serial=(serial_seconds // 86_400 + _EXCEL_ZERO[epoch]).cast(pl.Int32).cast(pl.Date),
        seconds=seconds.fill_null(serial_seconds % 86_400),
    )
    first, middle = pl.col("1"), pl.col("2")
    return parts.select(
        "cell",
        *(_reading(order).alias(order) for order in _ORDERS),
        sure=pl.when(first.str.contains("^[0-9]{4}$"))
        .then(_reading("ymd"))
        .when(first.str.contains("^[a-z]"))
        .then(_reading("mdy"))
        .when(middle.str.contains("^[a-z]"))
        .then(_reading("dmy"))
        .otherwise("serial"),
        time=pl.when(pl.col("seconds") < 86_400).then(pl.col("seconds") * 10**9).cast(pl.Time),
    )


def _order(table: Table, heading: str, open_: pl.DataFrame, known: pl.DataFrame) -> str:
    """The one order under which every date that can be read at all can be read."""
    possible = [order for order in _ORDERS if not open_[order].has_nulls()]
    ask = 'Set date_order = "dmy", "mdy" or "ymd".'
    if not possible:
        examples = (open_.filter(pl.col(order).is_null())["cell"].min() for order in _ORDERS[:2])
        raise DataError(
            '{}: {} mixes orders of day and month, as in "{}" and "{}". {}'.format(
                table.name, heading, *examples, ask
            )
        )
    if len(possible) > 1 and known.width > 1:
        both = known.unique().join(open_, on="cell")
        agreeing = [
            order
            for order in possible
            if both.select(
                (getattr(pl.col(order).dt, part)() == pl.col(part)).all().alias(part)
                for part in known.columns[1:]
            )
            .row(0)
            .count(False)
            == 0
        ]
        possible = agreeing or possible
    differing = open_.filter(pl.min_horizontal(possible) != pl.max_horizontal(possible))
    if differing.height:
        example = differing.sort("cell").row(0, named=True)
        dates = " or ".join(f"{example[order]:%d %B %Y}" for order in possible)
        raise DataError(
            f'{table.name}: {heading} "{example["cell"]}" may be {dates}, and no other row '
            f"settles it. {ask}"
        )
    return possible[0]


def read_date(
    table: Table, heading: str, order: str | None, epoch: int = 1900, **known: pl.Series
) -> pl.DataFrame:
    """`date` and `time` as written, in no time zone. A known year or month may settle the order."""
    cells, places = distinct(table.text(heading))
    cells = numbers.narrow(cells)
    cells = cells.set(cells.str.to_lowercase().is_in(MISSING).fill_null(False), None)
    readings = _readings(cells, epoch)
    open_ = readings.filter(pl.col("sure").is_null(), pl.coalesce(_ORDERS).is_not_null())
    if order is None and open_.height:
        order = _order(table, heading, open_, pl.DataFrame({"cell": cells.gather(places), **known}))
    chosen = pl.col("sure") if order is None else pl.coalesce("sure", order)
    if order == "ymd":  # Then 20-Mar-04 is in 2020.
        chosen = pl.coalesce("ymd", "sure")
    read = readings.select(date=chosen, time="time")
    table.flag((read["date"].is_null() & cells.is_not_null()).gather(places), heading, "not a date")
    return read[places]


def _whole(table: Table, heading: str, what: str, value: pl.Expr) -> pl.Series:
    cells, places = distinct(table.text(heading))
    cells = numbers.narrow(cells).str.to_lowercase().str.replace(r"[.,]0{1,2}$", "")
    values = pl.DataFrame({"cell": cells}).select(value).to_series()
    unreadable = values.is_null() & ~cells.is_in(MISSING).fill_null(True)
    table.flag(unreadable.gather(places), heading, f"not a {what}")
    return values.gather(places)


def _digits(pattern: str) -> pl.Expr:
    return pl.col("cell").str.extract(pattern).cast(pl.Int32)


def read_year(table: Table, heading: str) -> pl.Series:
    return _whole(table, heading, "year", _digits(r"^(-?[0-9]{1,4})[年년]?$"))


def _decimal_month() -> pl.Expr:
    text = pl.col("cell").str.strip_chars_end("月월.")
    month = text.str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(_month(text))
    return pl.when(month.is_between(1, 13, closed="left")).then(month)


def read_decimal_month(table: Table, heading: str) -> pl.Series:
    """8.5 is the middle of August."""
    return _whole(table, heading, "month", _decimal_month())


def _parts(table: Table, columns: TimeColumns, decimal: bool) -> dict[str, pl.Series]:
    month = _month(pl.col("cell").str.strip_chars_end("月월."))
    month = _decimal_month().cast(pl.Int32) if decimal else month
    values = {
        "month": pl.when(month.is_between(1, 12)).then(month),
        "quarter": _digits(r"^q? ?0?([1-4])$"),
        "day": _digits(r"^([0-3]?[0-9])[日일]?$"),
    }
    parts = {}
    if heading := table.choose(columns.year, "year"):
        parts["year"] = read_year(table, heading)
    # Without a year and month, a column called "day" is likelier a date or a count of days.
    for part, value in values.items():
        usual = [part] if part != "day" or {"year", "month"} <= set(parts) else []
        if heading := table.choose(getattr(columns, part), *usual):
            parts[part] = _whole(table, heading, part, value)
    return parts


def read_when(
    table: Table,
    columns: TimeColumns,
    order: str | None = None,
    epoch: int = 1900,
    decimal: bool = False,
) -> pl.DataFrame:
    """Whichever of date, time, year, quarter and month the file gives or implies.

    With `decimal`, a month may have a fraction, and there is a `decimal_month` too.
    """
    parts, date = _parts(table, columns, decimal), pl.col("date")
    if heading := table.choose(columns.date, "date"):
        known = {part: parts[part] for part in ("year", "month") if part in parts}
        when = read_date(table, heading, order, epoch, **known)
        when = when.with_columns(**(parts | {"day": pl.lit(None)}))
        for part in known:
            # A year column may hold the fishing year, which is within one of the date's.
            apart = (getattr(date.dt, part)() - pl.col(part)).abs() > int(part == "year")
            table.flag(when.select(apart).to_series(), heading, f"at odds with the row's {part}")
        for part in ("year", "month"):
            given = [part] if part in known else []
            when = when.with_columns(pl.coalesce(*given, getattr(date.dt, part)()).alias(part))
        when = when.drop("time") if (when["time"].cast(pl.Int64) == 0).all() else when
    else:
        when = pl.DataFrame(parts)
        if {"year", "month", "day"} <= set(parts):
            when = when.with_columns(date=calendar_date(*map(pl.col, ("year", "month", "day"))))
            whole = pl.all_horizontal(pl.col("year", "month", "day").is_not_null())
            no_such = when.select(whole & date.is_null() & (pl.col("year") > 999)).to_series()
            table.flag(no_such, columns.day or "day", "not a day of that month")
    if "month" in when.columns and "quarter" not in when.columns:
        when = when.with_columns(quarter=(pl.col("month") + 2) // 3)
    if decimal and "month" in when.columns:
        heading = table.choose(columns.month, "month")
        month = read_decimal_month(table, heading) if heading else pl.col("month")
        if "date" in when.columns:
            month = (date.dt.month() + (date.dt.day() - 1) / date.dt.days_in_month()).fill_null(
                month
            )
        when = when.with_columns(decimal_month=month)
    return when.drop("day", strict=False).cast({pl.selectors.integer(): pl.Int32})
