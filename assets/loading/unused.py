"""Finds the keys of otolith.toml that are accepted, but change nothing."""

from collections.abc import Iterator, Mapping
from typing import Any

from assets.management.base import ManagementStep
from assets.step import Step
from models.management.settings import Rule
from models.management.unused import rule_keys


def _is_written(key: str, table: Any) -> bool:
    """Returns whether the user wrote this dotted key in the table.

    A name within the key may have dots of its own, as in `index."cpue.north".q`. The items of a
    list are named by their indices, from 0.
    """
    if isinstance(table, list):
        table = {str(index): item for index, item in enumerate(table)}
    return isinstance(table, dict) and any(
        key == name or (key.startswith(f"{name}.") and _is_written(key[len(name) + 1 :], inner))
        for name, inner in table.items()
    )


def _is_passed_on(
    key: str, name: str, blocks: Mapping[str, Any], steps: Mapping[str, Step[Any]]
) -> bool:
    """Returns whether a block that is based on this one inherits the key, and uses it."""
    return any(
        key not in steps[child].unused_keys() or _is_passed_on(key, child, blocks, steps)
        for child, table in blocks.items()
        if table.get("based_on") == name and not _is_written(key, table)
    )


def _of_rules(document: Mapping[str, Any], steps: Mapping[str, Step[Any]]) -> Iterator[str]:
    users = (step for step in steps.values() if isinstance(step, ManagementStep))
    named = {name for step in users for _, name in step.rule_names()}
    for name, table in document.get("rules", {}).items():
        if name not in named:
            yield f"rules.{name} changes nothing: no advice, projection or evaluation names it."
        for key, reason in rule_keys(Rule.model_validate(table)).items():
            if key in table:
                yield f"rules.{name}.{key} changes nothing: {reason}."


def unused_keys(document: Mapping[str, Any], steps: Mapping[str, Step[Any]]) -> Iterator[str]:
    """Yields a warning for each key that the user wrote and that changes nothing."""
    for name, step in steps.items():
        blocks = document[step.section]
        for key, reason in step.unused_keys().items():
            if _is_written(key, blocks[name]) and not _is_passed_on(key, name, blocks, steps):
                yield f"{step.section}.{name}.{key} changes nothing: {reason}."
    yield from _of_rules(document, steps)
    used = {step.calendar_name for step in steps.values() if isinstance(step, ManagementStep)}
    for name in document.get("calendars", {}):
        if name not in used:
            yield f"calendars.{name} changes nothing: no advice, projection or evaluation uses it."
