"""The arithmetic inside a formula's terms: a few of R's functions, and nothing else."""

import ast
import keyword
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from models.base import ModelError

CALENDAR = ("year", "quarter", "month")  # numbers that are factors unless wrapped in I()
MOST_BASIS_COLUMNS = 50  # of a polynomial or a spline
# A column may be called `pass` or `class`. Python's parser sees such a word behind a prefix.
_ESCAPE = "_column_"
_KEYWORD = re.compile(
    rf"(?<![\w%])({'|'.join(word for word in keyword.kwlist if word.islower())})(?![\w%])"
)
_CONSTANTS = {"pi": np.pi, "TRUE": True, "FALSE": False}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


# These learn from the first `count` values, which are the records'. The rest are to be predicted.
def _scale(count: int, x: np.ndarray) -> np.ndarray:
    return (x - x[:count].mean()) / x[:count].std(ddof=1)


def _poly(count: int, x: np.ndarray, degree: int = 1, raw: bool = False) -> np.ndarray:
    from formulaic.transforms import poly

    if not raw and np.unique(x[:count]).size <= degree:
        raise ValueError("the degree must be less than the number of different values")
    state: dict[str, Any] = {}
    poly(x[:count], int(degree), raw, _state=state)
    return np.asarray(poly(x, int(degree), raw, _state=state))


def _knots(count: int, x: np.ndarray, knots: float) -> np.ndarray:
    places = np.quantile(x[:count], np.linspace(0, 1, max(int(knots), 0)))
    if places.size < 2 or (np.diff(places) <= 0).any():
        raise ValueError("df is too small, or too large for so few different values")
    return places


def _bs(count: int, x: np.ndarray, df: int = 3) -> np.ndarray:
    from scipy.interpolate import BSpline

    return BSpline(np.pad(_knots(count, x, df - 1), 3, "edge"), np.eye(int(df) + 1), 3)(x)[:, 1:]


def _ns(count: int, x: np.ndarray, df: int = 1) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(_knots(count, x, df + 1), np.eye(int(df) + 1), bc_type="natural")
    within = x.clip(spline.x[0], spline.x[-1])  # Beyond its knots it runs straight.
    return (spline(within) + (x - within)[:, None] * spline(within, 1))[:, 1:]


def _of_one(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """NumPy would write its result into a second argument."""
    return lambda x: function(x)


_PLAIN = ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "floor", "round", "sin", "cos")
_FUNCTIONS: dict[str, Callable[..., Any]] = {name: _of_one(getattr(np, name)) for name in _PLAIN}
_LEARNING: dict[str, Callable[..., Any]] = {"scale": _scale, "poly": _poly, "bs": _bs, "ns": _ns}
_FUNCTIONS |= {"I": lambda x: x, **_LEARNING}
_BASIS_SIZES = {"poly": "degree", "bs": "df", "ns": "df"}  # the name of each one's second argument


def as_python(text: str) -> str:
    text = re.sub(r"`(\w+)`", r"\1", text)
    text = re.sub(r"\b(as\.factor|C)\(", "factor(", text)
    text = re.sub(r"\bas\.(numeric|double)\(", "I(", text).replace("^", "**")
    return _KEYWORD.sub(rf"{_ESCAPE}\1", text)


def unescaped(text: str) -> str:
    return re.sub(rf"\b{_ESCAPE}", "", text)


def _tree(text: str) -> ast.expr:
    try:
        return ast.parse(as_python(text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ModelError(f'"{unescaped(text.strip())}" cannot be read') from None


def _text(tree: ast.expr) -> str:
    return unescaped(ast.unparse(tree)).replace(" ** ", "^")


def _argument_of(function: str, tree: ast.expr) -> ast.expr | None:
    match tree:
        case ast.Call(ast.Name(name), [argument], []) if name == function:
            return argument
    return None


def _columns(tree: ast.expr) -> list[str]:
    match tree:
        case ast.Name(name):
            return [] if name in _CONSTANTS else [unescaped(name)]
        case ast.Constant(int() | float()):
            return []
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _columns(left) + _columns(right)
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _columns(operand)
        case ast.Call(ast.Name(name), arguments, keywords) if name in _FUNCTIONS:
            parts = [*arguments, *(keyword.value for keyword in keywords)]
            return [column for part in parts for column in _columns(part)]
    raise ModelError(
        f"a formula cannot use {_text(tree)}. It has arithmetic, factor, offset, "
        f"{', '.join(_FUNCTIONS)}; derive anything else in a [records] block"
    )


def factor_argument(text: str) -> str | None:
    argument = _argument_of("factor", _tree(text))
    return _text(argument) if argument else None


def columns_in(text: str) -> list[str]:
    return list(dict.fromkeys(_columns(_tree(factor_argument(text) or text))))


def _bases(tree: ast.AST) -> list[tuple[str, ast.Call]]:
    """Its polynomials and splines, each with the name of the argument that sets its size."""
    return [
        (_BASIS_SIZES[node.func.id], node)
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        if node.func.id in _BASIS_SIZES
    ]


def _require_small_bases(tree: ast.expr) -> None:
    """Their memory grows with their size, so it is checked before any record is read."""
    for key, call in _bases(tree):
        if len(_bases(call)) > 1:
            raise ModelError(f"{_text(call)}: a polynomial or spline cannot be inside another")
        for given in (*call.args[1:2], *(one.value for one in call.keywords if one.arg == key)):
            size = np.nan if _columns(given) else evaluate(_text(given), {}, 0)
            if not 1 <= size < MOST_BASIS_COLUMNS + 1:
                raise ModelError(
                    f"{_text(call)}: its {key} must be a number from 1 to {MOST_BASIS_COLUMNS}"
                )


def checked(text: str) -> str:
    _columns(tree := _tree(text))
    _require_small_bases(tree)
    return _text(tree)


def variable_label(text: str) -> str:
    if not columns_in(text):
        raise ModelError(f"{text} names no column")
    _require_small_bases(_tree(text))
    argument = factor_argument(text)
    return argument if argument in CALENDAR else _text(_tree(text))


def unlogged(response: str) -> tuple[str, float] | None:
    """x and c, if the response is log(x) or log(x + c)."""
    if argument := _argument_of("log1p", tree := _tree(response)):
        return _text(argument), 1.0
    match _argument_of("log", tree):
        case None:
            return None
        case ast.BinOp(x, ast.Add(), ast.Constant(int() | float() as c)):
            return _text(x), float(c)
        case ast.BinOp(ast.Constant(int() | float() as c), ast.Add(), x):
            return _text(x), float(c)
        case whole:
            return _text(whole), 0.0


def evaluate(text: str, columns: Mapping[str, np.ndarray], records: int) -> np.ndarray:
    def value(tree: ast.expr) -> Any:
        match tree:
            case ast.Name(name):
                return _CONSTANTS[name] if name in _CONSTANTS else columns[unescaped(name)]
            case ast.Constant(number):
                return number
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](value(operand))
            case ast.Call(ast.Name(name), arguments, keywords):
                named = {keyword.arg or "": value(keyword.value) for keyword in keywords}
                return _FUNCTIONS[name](
                    *[records] * (name in _LEARNING), *map(value, arguments), **named
                )

    try:
        with np.errstate(all="ignore"):
            return np.asarray(value(_tree(text)), float)
    except TypeError:
        raise ModelError(f"{text}: a function has the wrong arguments") from None
    except (ValueError, IndexError, OverflowError, AttributeError) as error:
        raise ModelError(f"{text}: {error}") from None
