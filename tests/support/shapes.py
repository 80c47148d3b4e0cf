"""Checks, on each call, the shapes that `models` states in its annotations.

Only arrays are checked: mypy has the other types. `pytest --check-shapes` turns it on.
"""

import functools
import inspect
import types
import typing

import numpy as np
from jaxtyping import AbstractArray, install_import_hook


def _has_shape(annotation):
    if isinstance(annotation, type) and issubclass(annotation, AbstractArray):
        return True
    return any(map(_has_shape, typing.get_args(annotation)))


def _fits(value, annotation):
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if isinstance(annotation, type) and issubclass(annotation, AbstractArray):
        is_number = isinstance(value, int | float | np.generic)
        if isinstance(value, int) and "float64" in annotation.dtypes:
            value = float(value)
        return isinstance(np.asarray(value) if is_number else value, annotation)
    if origin in (typing.Union, types.UnionType):
        is_other = not hasattr(value, "shape") and not all(map(_has_shape, parts))
        return is_other or any(_fits(value, part) for part in filter(_has_shape, parts))
    if origin is tuple and Ellipsis not in parts:
        return all(map(_fits, value, parts))
    return True


def checked(function):
    """The type checker that jaxtyping calls, once it has opened a scope for the axes' names."""
    signature = inspect.signature(function)
    shaped = {name: one for name, one in function.__annotations__.items() if _has_shape(one)}
    if not shaped:
        return function

    def require(name, value):
        if not _fits(value, shaped[name]):
            found = f"{getattr(value, 'dtype', type(value))}{getattr(value, 'shape', '')}"
            raise TypeError(f"{name} is {found}, and not {shaped[name]}")

    @functools.wraps(function)
    def checking(*arguments, **named):
        for name, value in signature.bind(*arguments, **named).arguments.items():
            if name in shaped:
                require(name, value)
        result = function(*arguments, **named)
        if "return" in shaped:
            require("return", result)
        return result

    return checking


def check_models():
    install_import_hook("models", f"{__name__}.checked")
