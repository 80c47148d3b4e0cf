"""Times that are written with their offset from UTC."""

from typing import Annotated, Literal

import polars as pl
from pydantic import Field

from ingest.tables.settings import PositionSettings

OFFSET = "_offset"  # in minutes east of UTC
UtcOffset = Annotated[float, Field(ge=-12, le=14)] | Literal["as_written"] | None


class TimedSettings(PositionSettings):
    """Of records that have a place and may have a time of day."""

    utc_offset: UtcOffset = None


def at_offset(when: pl.DataFrame, hours: float) -> pl.DataFrame:
    """Returns `date` and `time` by a clock so far ahead of UTC. One with no offset is unchanged."""
    if OFFSET not in when.columns:
        return when
    shift = pl.duration(minutes=round(60 * hours) - pl.col(OFFSET))
    moved = pl.col("date").dt.combine(pl.col("time")) + shift
    return when.with_columns(
        date=moved.dt.date().fill_null(pl.col("date")),
        time=moved.dt.time().fill_null(pl.col("time")),
    )


def _written(minutes: int) -> str:
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}"


def warnings(rows: pl.DataFrame, settings: object) -> list[str]:
    """Returns a warning if times have several offsets from UTC, or `utc_offset` has no effect."""
    stated = getattr(settings, "utc_offset", None)
    if OFFSET not in rows.columns:
        unused = "utc_offset changes nothing: no time is written with an offset from UTC."
        return [] if stated is None else [unused]
    if stated is not None or rows[OFFSET].drop_nulls().n_unique() < 2:
        return []
    firsts = rows.select(OFFSET, "source_file", "source_row").drop_nulls()
    one, other = firsts.unique(OFFSET, keep="first", maintain_order=True).head(2).rows()
    remedy = "Write them all with one offset."
    if isinstance(settings, TimedSettings):
        remedy = (
            "Set utc_offset to the hours to convert them to, such as 0 or 9, or to "
            '"as_written" if they are local times.'
        )
    return [
        f"{other[1]}, row {other[2]}: its time is at UTC{_written(other[0])}, but that of "
        f"{one[1]}, row {one[2]} is at UTC{_written(one[0])}. Both were taken as written, so one "
        f"instant may fall on two days. {remedy}"
    ]
