"""What positions must satisfy."""

import polars as pl

from expectations.common import Action
from expectations.suite import Check, never, never_where
from ingest.geography.box import Box
from ingest.tables.settings import Cell

_LAT, _LON = pl.col("lat"), pl.col("lon")
_AT = "{lat:g}, {lon:g}"
_SET_SIGNS = 'If the file gives no signs, set hemispheres, as in "NW".'


def _given(rows: pl.LazyFrame) -> pl.LazyFrame:
    """A row that names its area needs no position, but half of one is a fault."""
    nowhere = _LAT.is_null() | _LON.is_null() | ((_LAT == 0) & (_LON == 0))
    if "area" in rows.collect_schema():
        nowhere &= _LAT.is_not_null() | _LON.is_not_null() | pl.col("area").is_null()
    return rows.with_columns(_found=nowhere)


def _at_sea(cell: Cell | None, action: Action) -> Check:
    def on_land(positions: pl.Series) -> pl.Series:
        from ingest.geography import land

        lat, lon = (column.to_numpy() for column in positions.struct.unnest())
        return pl.Series(land.on_land(lat, lon, cell.size / 2 if cell else 0))

    return Check(
        "at_sea",
        "Positions are not on land.",
        cause=f"the position {_AT} is on land",
        action=action,
        needs=("lat",),
        **never_where(pl.struct(_LAT, _LON).map_batches(on_land, pl.Boolean)),
    )


def position_checks(
    region: Box | None,
    cell: Cell | None,
    action: Action = "set_aside",
    ashore: Action = "set_aside",
) -> list[Check]:
    """Returns the checks that positions are given, valid, in the region and at sea."""
    box = region or Box()
    outside = ~box.covers(_LAT, _LON)
    unsigned = [box.covers(lat, lon) for lat, lon in ((-_LAT, _LON), (_LAT, -_LON), (-_LAT, -_LON))]
    impossible = (_LAT.abs() > 90) | (_LON.abs() > 180)
    tests = {
        "not_swapped": (
            "Latitude and longitude are not swapped.",
            f"the position {_AT} looks like longitude, latitude",
            outside & box.covers(_LON, _LAT) & _LAT.is_between(-180, 360),
        ),
        "valid_position": (
            "Positions are on the globe.",
            f"the position {_AT} is not on the globe. If it is in degrees and minutes, set "
            "position_format.",
            impossible,
        ),
        "signed_position": (
            "No position lies in the region only if a sign is changed.",
            f"the position {_AT} is in the region only with a sign changed. {_SET_SIGNS}",
            outside & pl.any_horizontal(unsigned),
        ),
        "in_region": (
            "Positions are in the region.",
            f"the position {_AT} is outside the region",
            outside,
        ),
    }
    located = Check(
        "position_given",
        "The position is given.",
        cause="no position is given, or half of one, or 0, 0",
        action=action,
        needs=("lat",),
        derive=_given,
        **never("_found"),
    )
    return [
        located,
        *(
            Check(name, about, cause=cause, action=action, needs=("lat",), **never_where(found))
            for name, (about, cause, found) in tests.items()
        ),
        _at_sea(cell, ashore),
    ]
