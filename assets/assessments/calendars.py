"""Finds the management calendar that a block uses, and the source of its limits."""

from collections.abc import Mapping
from typing import Any

from assets.step import LIMITS, LinkError, Step
from models.management.calendar_settings import CalendarSettings


def chosen_calendar(
    named: str | None, calendars: Mapping[str, CalendarSettings], stock: str
) -> tuple[str | None, CalendarSettings]:
    """Returns the calendar named, or else the stock's only one, or else the defaults."""
    if named is None and len(calendars) > 1:
        raise LinkError("calendar", f"name one; the stock {stock} has {', '.join(calendars)}")
    if named is not None and named not in calendars:
        cause = f"the stock {stock} has no [calendars.{named}]"
        raise LinkError("calendar", cause, named, tuple(calendars))
    name = named or next(iter(calendars), None)
    return name, calendars[name] if name else CalendarSettings()


def limits_source(
    calendar: CalendarSettings, stock: str, steps: Mapping[str, Step[Any]]
) -> str | None:
    """Returns the source of limits that the calendar names, or else the stock's only one."""
    sources = [n for n, step in steps.items() if LIMITS in step.provides and step.stock == stock]
    if calendar.limits is None and len(sources) > 1:
        cause = (
            f"the stock {stock} has the limits {', '.join(sources)}, so a calendar must name one"
        )
        raise LinkError("calendar", cause)
    return calendar.limits or next(iter(sources), None)
