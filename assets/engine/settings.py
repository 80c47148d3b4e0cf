"""Settings of when a project is updated, and of where its independent tasks run."""

import datetime
import re
import zoneinfo
from typing import Self

from pydantic import Field, field_validator, model_validator

from models.base import ModelSettings


class UpdateSettings(ModelSettings):
    date: str | None = None
    time: str = "06:00"
    cron: str | None = None
    time_zone: str = "UTC"
    watch: bool = True
    settle_seconds: int = Field(60, ge=1)

    @field_validator("date")
    @classmethod
    def _in_every_year(cls, date: str) -> str:
        try:
            datetime.datetime.strptime(f"2001-{date}", "%Y-%m-%d")
        except ValueError:
            raise ValueError('write a month and day that every year has, as in "12-01"') from None
        return date

    @field_validator("time", mode="before")
    @classmethod
    def _time_of_day(cls, time: object) -> object:
        if isinstance(time, datetime.time):
            return f"{time:%H:%M}"
        if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", str(time)):
            raise ValueError('write hours and minutes, as in "06:00"')
        return time

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        try:
            zoneinfo.ZoneInfo(zone)
        except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'"{zone}" is not a time zone, such as "Asia/Tokyo"') from None
        return zone

    @model_validator(mode="after")
    def _cron_or_date(self) -> Self:
        if self.cron and {"date", "time"} & self.model_fields_set:
            raise ValueError("give cron, or date and time")
        if not (self.date or self.cron) and {"time", "time_zone"} & self.model_fields_set:
            raise ValueError("a time or time_zone needs a date")
        return self

    @property
    def schedule(self) -> str | None:
        """Returns the schedule as a cron expression, or None if there is none."""
        if not self.date:
            return self.cron
        month, day = map(int, self.date.split("-"))
        hour, minute = map(int, self.time.split(":"))
        return f"{minute} {hour} {day} {month} *"


class ClusterSettings(ModelSettings):
    scheduler: str = Field(pattern=r"^\S+$")
    wait_seconds: int = Field(60, ge=1)
