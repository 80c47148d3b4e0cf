"""Dates as people write them. The order of day and month is never guessed."""

import polars as pl

from ingest.tables import numbers, offsets
from ingest.tables.months import month_number, periods, without_eras
from ingest.tables.offsets import OFFSET, UtcOffset
from ingest.tables.settings import TimeColumns
from ingest.tables.sheet import distinct
from ingest.tables.table import MISSING, Table
from warehouse.errors import DataError

_CLOCK = (
    r"(?:t|,? +)(?<hour>[0-9]{1,2}):(?<minute>[0-9]{2})(?::(?<second>[0-9]{2})(?:[.,][0-9]+)?)?"
    r" ?(?<half>[ap]m)? ?(?<utc>z|utc|gmt)?"
    r"(?:(?<sign>[+-])(?<hours>[0-9]{1,2})(?::?(?<minutes>[0-5][0-9]))?)?$"
)
_PART = r"([0-9]{1,4}|[a-z]{3,9})"
_THREE_PARTS = rf"^{_PART}[-/. ,]+{_PART}[-/. ,]+([0-9]{{1,4}})\.?$"
_ORDERS = ("dmy", "mdy", "ymd")
_EXCEL_ZERO = {1900: -25_569, 1904: -24_107}  # in days from 1970
_CELLS_TRIED = 200
_LAST_SHORT_YEAR = 49  # 49 is 2049, and 50 is 1950


def calendar_date(year: pl.Expr, month: pl.Expr, day: pl.Expr) -> pl.Expr:
    """Returns the date, or null where there is no such day."""
    valid = year.is_between(1000, 9999) & month.is_between(1, 12) & day.is_between(1, 31)
    first = pl.date(pl.when(valid).then(year), pl.when(valid).then(month), 1)
    date = (first.cast(pl.Int32) + day - 1).cast(pl.Int32).cast(pl.Date)
    return pl.when(date.dt.month() == month).then(date)


def _reading(order: str) -> pl.Expr:
    year, month, day = (pl.col(str(order.index(part) + 1)) for part in "ymd")
    number, digits = year.cast(pl.Int32, strict=False), year.str.len_chars()
    century = pl.when(number > _LAST_SHORT_YEAR).then(1900).otherwise(2000)
    full = pl.when(digits == 4).then(number).when(digits == 2).then(number + century)
    return calendar_date(full, month_number(month), day.cast(pl.Int32, strict=False))


def _readings(cells: pl.Series, epoch: int, six_digits: bool) -> pl.DataFrame:
    """For each cell: `sure` if it has one reading, a date under each order, and the time of day."""
    text = pl.col("cell").str.to_lowercase()
    clock = text.str.extract_groups(_CLOCK).struct
    hour, minute, second = (clock[name].cast(pl.Int64) for name in ("hour", "minute", "second"))
    hour = pl.when(clock["half"].is_null()).then(hour).otherwise(hour % 12)
    seconds = (
        (hour + 12 * clock["half"].eq_missing("pm")) * 3600 + 60 * minute + second.fill_null(0)
    )
    ahead = 60 * clock["hours"].cast(pl.Int32) + clock["minutes"].cast(pl.Int32).fill_null(0)
    offset = pl.when(clock["sign"] == "-").then(-ahead).otherwise(ahead)
    day = (
        text.str.replace(_CLOCK, "")
        .str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |^'", "")
        .str.replace(r"([0-9])(st|nd|rd|th)\b", "$1")
        .str.replace(r"^([0-9]{4}) ?[年년] ?([0-9]+) ?[月월] ?([0-9]+) ?[日일]$", "$1-$2-$3")
        .str.replace(r"^((?:18|19|20)[0-9]{2})([0-9]{2})([0-9]{2})(\.0+)?$", "$1-$2-$3")
        .str.replace(r"^([0-9]{2})([0-9]{2})([0-9]{2})$", "$1-$2-$3" if six_digits else "$0")
        .str.replace(r"^([0-9]{1,2})([a-z]{3})([0-9]{2,4})$", "$1-$2-$3")
    )
    serial = text.str.extract(r"^([1-7][0-9]{4}([.,][0-9]+)?)$").str.replace(",", ".")
    serial_seconds = (serial.cast(pl.Float64) * 86_400).round().cast(pl.Int64)
    parts = pl.DataFrame({"cell": cells}).with_columns(
        day.str.extract_groups(_THREE_PARTS).struct.unnest(),
        serial=(serial_seconds // 86_400 + _EXCEL_ZERO[epoch]).cast(pl.Int32).cast(pl.Date),
        seconds=seconds.fill_null(serial_seconds % 86_400),
        offset=offset.fill_null(pl.when(clock["utc"].is_not_null()).then(0)),
    )
    first, middle = pl.col("1"), pl.col("2")
    return parts.select(
        "cell",
        "offset",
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


def _cells(table: Table, heading: str) -> tuple[pl.Series, pl.Series]:
    """The different cells in plain digits and Gregorian years, and each row's index among them."""
    cells, indices = distinct(table.text(heading))
    cells = without_eras(numbers.narrow(cells))
    return cells.set(cells.str.to_lowercase().is_in(MISSING).fill_null(False), None), indices


def read_date(
    table: Table, heading: str, order: str | None, epoch: int = 1900, **known: pl.Series
) -> pl.DataFrame:
    """Returns `date` and `time` as written, with any offset from UTC beside them.

    A known year or month may settle the order.
    """
    cells, indices = _cells(table, heading)
    readings = _readings(cells, epoch, six_digits=order is not None)
    open_ = readings.filter(pl.col("sure").is_null(), pl.coalesce(_ORDERS).is_not_null())
    if order is None and open_.height:
        order = _order(
            table, heading, open_, pl.DataFrame({"cell": cells.gather(indices), **known})
        )
    chosen = pl.col("sure") if order is None else pl.coalesce("sure", order)
    if order == "ymd":  # Then 20-Mar-04 is in 2020.
        chosen = pl.coalesce("ymd", "sure")
    read = readings.select(date=chosen, time="time", **{OFFSET: "offset"})
    read = read if read[OFFSET].count() else read.drop(OFFSET)
    table.flag(
        (read["date"].is_null() & cells.is_not_null()).gather(indices), heading, "not a date"
    )
    return read[indices]


def _whole(table: Table, heading: str, what: str, value: pl.Expr) -> pl.Series:
    cells, indices = _cells(table, heading)
    cells = cells.str.to_lowercase().str.replace(r"[.,]0{1,2}$", "")
    values = pl.DataFrame({"cell": cells}).select(value).to_series()
    unreadable = values.is_null() & cells.is_not_null()
    table.flag(unreadable.gather(indices), heading, f"not a {what}")
    return values.gather(indices)


def _digits(pattern: str) -> pl.Expr:
    return pl.col("cell").str.extract(pattern).cast(pl.Int32)


def read_year(table: Table, heading: str) -> pl.Series:
    """Returns each row's year. A cell that is no year gives null, and its row a fault."""
    return _whole(table, heading, "year", _digits(r"^(-?[0-9]{1,4}) ?(?:年度?|년)? ?[*†‡※]*$"))


def _decimal_month() -> pl.Expr:
    text = pl.col("cell").str.strip_chars_end("月월.")
    month = text.str.replace(",", ".").cast(pl.Float64, strict=False).fill_null(month_number(text))
    return pl.when(month.is_between(1, 13, closed="left")).then(month)


def read_decimal_month(table: Table, heading: str) -> pl.Series:
    """Returns each row's month with its fraction, so that 8.5 is the middle of August."""
    return _whole(table, heading, "month", _decimal_month())


def _read_periods(table: Table, heading: str, named_as_date: bool) -> pl.DataFrame | None:
    """Year, quarter and month, if the column holds such cells as 2020-09, and no whole dates.

    Among days, a month alone is likelier their total than a record.
    """
    cells, indices = _cells(table, heading)
    # A large column of days shows itself in its first cells.
    if not periods(cells.head(_CELLS_TRIED))["year"].count():
        return None
    read, days = periods(cells), _readings(cells, 1900, six_digits=False)
    if days.select(pl.coalesce("sure", *_ORDERS).count()).item():
        return None
    packed = cells.str.contains("^[0-9]{6}$").fill_null(False)
    if named_as_date and packed.any():
        as_days = _readings(cells.filter(packed), 1900, six_digits=True)
        if not as_days["ymd"].has_nulls() or 2 * read["year"].count() < cells.count():
            raise DataError(
                f'{table.name}: {heading} "{cells.filter(packed).min()!s}" may be a year and '
                'month, or a day. For days, set date_order = "dmy", "mdy" or "ymd". For months, '
                'name the column as columns.month, and set columns.date = "".'
            )
    table.flag(
        (read["year"].is_null() & cells.is_not_null()).gather(indices), heading, "not a date"
    )
    return (read if read["month"].count() else read.drop("month"))[indices]


def _parts(table: Table, columns: TimeColumns, decimal: bool) -> dict[str, pl.Series]:
    month = month_number(pl.col("cell").str.strip_chars_end("月월."))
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
        defaults = [part] if part != "day" or {"year", "month"} <= set(parts) else []
        if not (heading := table.choose(getattr(columns, part), *defaults)):
            continue
        if part != "day" and (both := _read_periods(table, heading, False)) is not None:
            parts = both.to_dict() | parts
        else:
            parts[part] = _whole(table, heading, part, value)
    return parts


def _dated(
    table: Table,
    heading: str,
    parts: dict[str, pl.Series],
    order: str | None,
    epoch: int,
    utc_offset: UtcOffset,
) -> pl.DataFrame:
    """From a column of dates, which the row's other `parts` must bear out."""
    known = {part: parts[part] for part in ("year", "month") if part in parts}
    days_in_six_digits = order and table.text(heading).str.contains("^[0-9]{6}$").any()
    when = None if days_in_six_digits else _read_periods(table, heading, named_as_date=True)
    if when is None:
        when = read_date(table, heading, order, epoch, **known)
        when = when.with_columns(year=pl.col("date").dt.year(), month=pl.col("date").dt.month())
    for part in (part for part in known if part in when.columns):
        # A year column may hold the fishing year, which is within one of the date's.
        apart = (when[part] - known[part]).abs() > int(part == "year")
        table.flag(apart, heading, f"at odds with the row's {part}")
    if OFFSET in when.columns and isinstance(utc_offset, int | float):
        # Columns that only repeat the date move with it.
        implied = when.with_columns(quarter=pl.col("date").dt.quarter())
        parts = {n: v for n, v in parts.items() if n != "day" and not (v == implied[n]).all()}
        when = offsets.at_offset(when, utc_offset)
        when = when.with_columns(year=pl.col("date").dt.year(), month=pl.col("date").dt.month())
    when = when.with_columns(
        **{n: v.fill_null(when[n]) if n in when.columns else v for n, v in parts.items()}
    )
    midnight = "time" in when.columns and (when["time"].cast(pl.Int64) == 0).all()
    return when.drop("time") if midnight else when


def read_when(
    table: Table,
    columns: TimeColumns,
    order: str | None = None,
    epoch: int = 1900,
    decimal: bool = False,
    utc_offset: UtcOffset = None,
) -> pl.DataFrame:
    """Returns whichever of date, time, year, quarter and month the file gives or implies.

    With `decimal`, a month may have a fraction, and there is a `decimal_month` too.
    """
    parts, date = _parts(table, columns, decimal), pl.col("date")
    if heading := table.choose(columns.date, "date"):
        when = _dated(table, heading, parts, order, epoch, utc_offset)
    else:
        when = pl.DataFrame(parts)
    if {"year", "month", "day"} <= set(when.columns) and "date" not in when.columns:
        when = when.with_columns(date=calendar_date(*map(pl.col, ("year", "month", "day"))))
        whole = pl.all_horizontal(pl.col("year", "month", "day").is_not_null())
        no_such = when.select(whole & date.is_null() & (pl.col("year") > 999)).to_series()
        table.flag(no_such, columns.day or "day", "not a day of that month")
    if "month" in when.columns and "quarter" not in when.columns:
        when = when.with_columns(quarter=(pl.col("month") + 2) // 3)
    if decimal and "month" in when.columns:
        heading = table.choose(columns.month, "month")
        alone = heading and _read_periods(table, heading, False) is None
        month = read_decimal_month(table, str(heading)) if alone else pl.col("month")
        if "date" in when.columns:
            month = (date.dt.month() + (date.dt.day() - 1) / date.dt.days_in_month()).fill_null(
                month
            )
        when = when.with_columns(decimal_month=month)
    return when.drop("day", strict=False).cast({pl.selectors.integer(): pl.Int32})
