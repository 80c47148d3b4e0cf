"""Turns Pydantic's findings into lines that name the key and the nearest right one."""

import difflib
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel, Tag, ValidationError

_LOOKALIKES = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212\u2013\u2014", '"""' + "''---")


def nearest(wrong: str, known: Iterable[str]) -> str:
    """Returns a sentence that suggests what was meant, or lists the choices."""
    by_lower = {name.lower(): name for name in known}
    if match := difflib.get_close_matches(wrong.lower(), by_lower, 1):
        return f'Did you mean "{by_lower[match[0]]}"?'
    return f"The choices are: {', '.join(by_lower.values())}." if by_lower else ""


def toml_fault(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Returns the parser's message, with a remedy if the cause is a common one.

    These are a character that only looks like TOML's own, a backslash in a path, and a decimal
    comma.
    """
    position = re.search(r"at line (\d+), column (\d+)", str(error))
    if not position:
        return str(error)
    line = text.split("\n")[int(position[1]) - 1]
    column = int(position[2]) - 1
    character = line[column : column + 1]
    if character and not character.isascii():
        plain = unicodedata.normalize("NFKC", character).translate(_LOOKALIKES)
        remedy = {" ": "a plain space", '"': 'a plain "', "'": "a plain '"}.get(plain, plain)
        name = f"{unicodedata.name(character, 'unnamed').lower()} (U+{ord(character):04X})"
        if unicodedata.category(character) == "Cf":
            return f"{error}. The character there is invisible: {name}. Delete it."
        if plain.isascii():
            return f"{error}. The character there is {name}. Type {remedy} in its place."
        return (
            f'{error}. The character there is {name}. Such text needs quotes, as in "{character}".'
        )
    if "\\" in line[: column + 1] and re.search("Unescaped|hex value|Unicode scalar", str(error)):
        return f"{error}. Write a path with /, or put it between single quotes."
    if re.fullmatch(r"[^=]+=\s*-?[0-9]+,[0-9]+\s*", line):
        return f"{error}. Write a number with a decimal point, and without commas."
    return str(error)


def _alternatives(annotation: Any, tag: str | None = None) -> Iterator[tuple[str | None, Any]]:
    """Yields the types that an annotation allows, each with its tag if it has one."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        tag = next((extra.tag for extra in arguments[1:] if isinstance(extra, Tag)), tag)
        yield from _alternatives(arguments[0], tag)
    elif origin in (None, dict, list):
        yield tag, annotation
    else:
        for argument in arguments:
            yield from _alternatives(argument, tag)


def _follow(model: type[BaseModel], location: Iterable[str | int]) -> tuple[list[str], list[str]]:
    """Returns the user's keys along an error's location, and those allowed in place of the last."""
    keys: list[str] = []
    allowed: list[str] = []
    annotation: Any = model
    for step in location:
        options = list(_alternatives(annotation))
        if tagged := [kind for tag, kind in options if tag == step]:
            annotation = tagged[0]
            continue
        kind = options[0][1] if options else None
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            allowed = list(kind.model_fields)
            field = kind.model_fields.get(str(step))
            annotation = field.annotation if field else None
        elif get_origin(kind) in (dict, list):
            annotation = get_args(kind)[-1]
        else:
            break  # What is left names members of a union, not keys.
        keys.append(str(step))
    return keys, allowed


def explain(
    error: ValidationError, model: type[BaseModel], prefix: str, also: Iterable[str] = ()
) -> list[str]:
    """Returns a line `key: cause` for each of the error's problems.

    `also` lists keys that are allowed at the top besides the model's own.
    """
    lines = []
    for problem in error.errors():
        keys, allowed = _follow(model, problem["loc"])
        context = problem.get("ctx", {})
        match problem["type"]:
            case "extra_forbidden":
                cause = "unknown key. " + nearest(
                    keys[-1], [*allowed, *(also if len(keys) == 1 else ())]
                )
            case "missing":
                cause = "this key is required."
            case "union_tag_invalid":
                tags = [tag.strip(" '") for tag in context["expected_tags"].split(",")]
                cause = f'"{context["tag"]}" cannot be used here. ' + nearest(
                    context["tag"], [tag for tag in tags if tag != "number"]
                )
            case "union_tag_not_found":
                cause = 'a prior needs a dist, such as dist = "lognormal".'
            case "value_error":
                cause = f"{context['error']}."
            case "model_type" | "dict_type":
                cause = f"this must be a table, not {problem['input']!r}."
            case _:
                cause = (
                    f"{problem['msg'].replace('Input should', 'this must')}; it is "
                    f"{problem['input']!r}."
                )
        lines.append(f"{'.'.join([prefix, *keys]).strip('.')}: {cause}")
    return list(dict.fromkeys(lines))
