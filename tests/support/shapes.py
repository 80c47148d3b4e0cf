"""Checks the shapes that `models` states in its annotations. `pytest --check-shapes` turns it on.

Only arrays are checked, as mypy has the other types. jaxtyping's own import hook would double the
time of a fit, so this one checks only the first calls of each function in each test.
"""

import ast
import functools
import inspect
import re
import sys
import types
import typing
from collections import Counter
from importlib.machinery import PathFinder, SourceFileLoader

import numpy as np
from jaxtyping import AbstractArray, jaxtyped

_CALLS_CHECKED = 3
calls = Counter()  # by function, in the current test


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
        is_array = hasattr(value, "shape") and not isinstance(value, float)
        is_other = not is_array and not all(map(_has_shape, parts))
        return is_other or any(_fits(value, part) for part in filter(_has_shape, parts))
    if origin is tuple and Ellipsis not in parts:
        return all(map(_fits, value, parts))
    return True


def _require(function, name, value):
    annotation = function.__annotations__.get(name)
    if _has_shape(annotation) and not _fits(value, annotation):
        found = f"{getattr(value, 'dtype', type(value))}{getattr(value, 'shape', '')}"
        raise TypeError(f"{function.__qualname__}: {name} is {found}, and not {annotation}")


def checked(function):
    @functools.wraps(function)
    def checking(*arguments, **named):
        calls[function.__code__] += 1
        if calls[function.__code__] > _CALLS_CHECKED:
            return function(*arguments, **named)
        with jaxtyped("context"):  # Within it, an axis's name has one length.
            bound = inspect.signature(function).bind(*arguments, **named)
            for name, value in bound.arguments.items():
                if bound.signature.parameters[name].kind == inspect.Parameter.VAR_KEYWORD:
                    continue
                _require(function, name, value)
            result = function(*arguments, **named)
            _require(function, "return", result)
        return result

    return checking


class _CheckingLoader(SourceFileLoader):
    def get_code(self, name):
        tree = ast.parse(self.get_source(name), self.path)
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):
                signature = ast.unparse(node.args) + ast.unparse(node.returns or ast.Pass())
                if re.search(r"\b(Float|Int|Bool|Num|Shaped)\[", signature):
                    decorator = ast.Name("_with_checked_shapes", ast.Load())
                    node.decorator_list.append(ast.copy_location(decorator, node))
        return compile(tree, self.path, "exec")

    def exec_module(self, module):
        module._with_checked_shapes = checked
        super().exec_module(module)


class _CheckingFinder:
    @staticmethod
    def find_spec(name, path=None, target=None):
        if not name.startswith("models."):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec:
            spec.loader = _CheckingLoader(name, spec.origin)
        return spec


def check_models():
    """Call it before any model is imported."""
    sys.meta_path.insert(0, _CheckingFinder)
