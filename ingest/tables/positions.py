"""Latitudes and longitudes as people write them, and the centres of cells."""

import numpy as np
import polars as pl

from ingest.tables import numbers
from ingest.tables.settings import Cell, PositionColumns, PositionSettings
from ingest.tables.sheet import distinct
from ingest.tables.table import Table
from warehouse.errors import DataError

_DEFAULT_HEADINGS = {"lat": ("lat", "latitude"), "lon": ("lon", "longitude", "long")}
_LETTERS = {"lat": "NS", "lon": "EW"}
_WORDS = {
    "N": ("NORTH", "北緯", "北纬"),
    "S": ("SOUTH", "南緯", "南纬"),
    "E": ("EAST", "東経", "東經", "东经"),
    "W": ("WEST", "西経", "西經", "西经"),
}
_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_MINUTE_MARKS, _SECOND_MARKS = "'\u2032\u2019\u00b4分", '"\u2033\u201d秒'
_ANGLE = (
    rf"^(?<before>[NSEW])? ?(?<sign>[+-])? ?(?<degrees>{_NUMBER})"
    rf"(?:(?: ?[°º˚度D:-] ?| )(?:(?<minutes>{_NUMBER})"
    rf"(?:(?: ?[{_MINUTE_MARKS}:-] ?| )(?:(?<seconds>{_NUMBER}) ?(?:[{_SECOND_MARKS}]|'')?)?)?)?)?"
    r" ?(?<after>[NSEW])?$"
)
_PACKING = {"degrees": None, "dd.mm": 1, "ddmm": 100}
_TELLING_COUNT = 100


def _letters(text: pl.Series) -> pl.Series:
    words = {word: letter for letter, words in _WORDS.items() for word in words}
    return numbers.narrow(text).str.to_uppercase().str.replace_many(list(words), [*words.values()])


def _spelt_out(cells: pl.Series, axis: str) -> pl.DataFrame:
    """Signed `degrees` of each cell, and whether it is a `bare` number and is `lettered`."""
    text = _letters(cells)
    # A last dash may be a minus sign, or a separator with nothing after it.
    parts = (
        text.set(text.str.ends_with("-").fill_null(False), None)
        .str.extract_groups(_ANGLE)
        .struct.unnest()
    )
    degrees, minutes, seconds = (
        pl.col(name).str.replace(",", ".").cast(pl.Float64)
        for name in ("degrees", "minutes", "seconds")
    )
    letter, negative = pl.coalesce("before", "after"), _LETTERS[axis][1]
    sound = pl.all_horizontal(
        letter.is_in(list(_LETTERS[axis])).fill_null(True),
        pl.col("before").is_null() | pl.col("after").is_null(),
        ~(pl.col("sign").eq_missing("-") & letter.eq_missing(_LETTERS[axis][0])),
        ((minutes < 60) & (degrees % 1 == 0)).fill_null(True) | minutes.is_null(),
        ((seconds <= 60) & (minutes % 1 == 0)).fill_null(True) | seconds.is_null(),
    )
    size = degrees + minutes.fill_null(0) / 60 + seconds.fill_null(0) / 3600
    sign = pl.when(pl.col("sign").eq_missing("-") | letter.eq_missing(negative)).then(-1.0)
    return parts.select(
        degrees=pl.when(sound).then(size * sign.fill_null(1.0)),
        bare=minutes.is_null(),
        lettered=letter.is_not_null(),
    )


def _is_negative(degrees: pl.Series) -> pl.Series:
    """True of -0 as well: 0°30' W has its sign there."""
    return pl.Series(np.signbit(degrees.fill_null(0.0).to_numpy()))


def _signed(size: pl.Series, negative: pl.Series) -> pl.Series:
    return size * (1.0 - 2.0 * negative.cast(pl.Float64))


def _axis(
    table: Table, axis: str, heading: str, columns: PositionColumns, settings: PositionSettings
) -> pl.Series:
    read = table.try_numbers(heading)
    degrees, unreadable = read.values, read.unreadable
    bare, lettered = pl.Series([True]), pl.Series([False])
    packing = _PACKING[settings.position_format]
    if packing == 100:
        degrees = table.settled(heading, read)
    # No position is in the thousands, so 155.125 or 155,125 has a decimal mark.
    respell = unreadable if packing == 100 else unreadable | read.two_ways | (degrees.abs() > 999)
    if (respell := respell.fill_null(False)).any():
        cells, indices = distinct(table.text(heading).set(~respell, None))
        spelt = _spelt_out(cells, axis)[indices]
        degrees = spelt["degrees"].zip_with(respell, degrees)
        unreadable, bare, lettered = respell & degrees.is_null(), spelt["bare"], spelt["lettered"]
    table.flag(unreadable, heading, f"not a {_DEFAULT_HEADINGS[axis][1]}")
    minutes = getattr(columns, f"{axis}_minutes")
    hemisphere = getattr(columns, f"{axis}_hemisphere")
    unsigned = _LETTERS[axis][1] in (settings.hemispheres or "")
    if not (packing or minutes or hemisphere or unsigned):
        return degrees
    size, negative = degrees.abs(), _is_negative(degrees)
    if packing or minutes:
        whole = (size / (packing or 1)).floor()
        part = table.number(minutes) if minutes else (size * 100 / packing - 100 * whole).round(8)
        wrong = ~part.is_between(0, 60, closed="left") | ((size != whole) & bool(minutes))
        wrong = (wrong.fill_null(True) & size.is_not_null() & bare).fill_null(False)
        table.flag(wrong, minutes or heading, "not degrees and minutes under 60")
        size = pl.select(pl.when(bare).then(whole + part / 60).otherwise(size)).to_series()
    if hemisphere:
        letter = _letters(table.text(hemisphere))
        unknown = ~letter.is_in(list(_LETTERS[axis])).fill_null(False) & size.is_not_null()
        table.flag(unknown, hemisphere, f"not {' or '.join(_LETTERS[axis])}")
        negative = negative | letter.eq_missing(_LETTERS[axis][1])
    return _signed(size, negative | (~lettered & unsigned))


def _centre(degrees: pl.Series, cell: Cell, low_side: str) -> pl.Series:
    if cell.position == "centre":
        return degrees
    if cell.position == "inner":
        return _signed(degrees.abs() + cell.size / 2, _is_negative(degrees))
    return degrees + (cell.size / 2 if low_side in cell.position else -cell.size / 2)


def _warnings(
    table: Table, lat: pl.Series, lon: pl.Series, settings: PositionSettings
) -> list[str]:
    degrees = pl.concat([lat.head(100_000), lon.head(100_000)]).drop_nulls().abs().unique()
    given = settings.model_fields_set
    if "cell" not in given and degrees.len() > 8 and (degrees % 1 == 0).all():
        size = 5 if (degrees % 5 == 0).all() else 1
        return [
            f"{table.name}: every position lies on a {size}-degree line. If they stand for "
            f'cells, say where in them: cell = {{ size = {size}, position = "sw" }}, or "centre".'
        ]
    fractions = degrees % 1
    if (
        "position_format" not in given
        and degrees.len() > _TELLING_COUNT
        and fractions.round(2).n_unique() > 20
        and (fractions < 0.6).all()
    ):
        return [
            f"{table.name}: no position has decimals of .60 or more. If 42.30 means 42 degrees 30 "
            'minutes, set position_format = "dd.mm"; if not, "degrees".'
        ]
    return []


def read_position(
    table: Table, columns: PositionColumns, settings: PositionSettings
) -> pl.DataFrame:
    """Returns `lat` and `lon`, if the file has them.

    A longitude beyond any convention is unchanged.
    """
    found = {
        axis: table.choose(getattr(columns, axis), *defaults)
        for axis, defaults in _DEFAULT_HEADINGS.items()
    }
    if not any(found.values()) and not settings.cell:
        return pl.DataFrame()
    if absent := [axis for axis, heading in found.items() if not heading]:
        raise DataError(
            f'{table.name} has no column "{absent[0]}". Name it as columns.{absent[0]}.'
        )
    lat, lon = (
        _axis(table, axis, str(found[axis]), columns, settings) for axis in _DEFAULT_HEADINGS
    )
    table.notes += _warnings(table, lat, lon, settings)
    if settings.cell:
        lat, lon = _centre(lat, settings.cell, "s"), _centre(lon, settings.cell, "w")
    reach = settings.cell.size / 2 if settings.cell else 0
    given = pl.col("lon")
    turned = (
        pl.when(given.is_between(180, 360 + reach))
        .then((given - 360).round(10))
        .when(given.is_between(-180 - reach, -180, closed="left"))
        .then((given + 360).round(10))
    )
    return pl.DataFrame({"lat": lat, "lon": lon}).with_columns(lon=turned.otherwise(given))
