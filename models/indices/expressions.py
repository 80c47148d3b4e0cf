"""The arithmetic inside a formula's terms: a few of R's functions, and nothing else."""

import ast
import keyword
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from models.arrays import Float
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


# These take their means and knots from the first `count` values, which are the records'. The other
# values are rows to be predicted.
def _scale(count: int, x: Float[np.ndarray, "*row"]) -> Float[np.ndarray, "*row"]:
    return (x - x[:count].mean()) / x[:count].std(ddof=1)


def _poly(
    count: int, x: Float[np.ndarray, "row"], degree: int = 1, raw: bool = False
) -> Float[np.ndarray, "row basis"]:
    """Returns R's poly(): orthogonal polynomials, unless `raw`."""
    from formulaic.transforms import poly

    if not raw and np.unique(x[:count]).size <= degree:
        raise ValueError("the degree must be less than the number of different values")
    state: dict[str, Any] = {}
    poly(x[:count], int(degree), raw, _state=state)
    return np.asarray(poly(x, int(degree), raw, _state=state))


def _knots(count: int, x: Float[np.ndarray, "row"], knot_count: float) -> Float[np.ndarray, "knot"]:
    """Returns knots at evenly spaced quantiles, from the least value to the greatest."""
    knots = np.quantile(x[:count], np.linspace(0, 1, max(int(knot_count), 0)))
    if knots.size < 2 or (np.diff(knots) <= 0).any():
        raise ValueError("df is too small, or too large for so few different values")
    return knots


def _bs(count: int, x: Float[np.ndarray, "row"], df: int = 3) -> Float[np.ndarray, "row basis"]:
    """Returns R's bs(): a cubic B-spline basis, with no intercept."""
    from scipy.interpolate import BSpline

    knots = np.pad(_knots(count, x, df - 1), 3, "edge")
    return BSpline(knots, np.eye(int(df) + 1), 3)(x)[:, 1:]


def _ns(count: int, x: Float[np.ndarray, "row"], df: int = 1) -> Float[np.ndarray, "row basis"]:
    """Returns a basis for R's ns(): natural cubic splines, with no intercept."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(_knots(count, x, df + 1), np.eye(int(df) + 1), bc_type="natural")
    clipped = x.clip(spline.x[0], spline.x[-1])  # Beyond its knots it is linear.
    return (spline(clipped) + (x - clipped)[:, None] * spline(clipped, 1))[:, 1:]


def _single_argument(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Returns the function with one argument alone, as NumPy would write into a second."""
    return lambda x: function(x)


_ELEMENTWISE = (
    "log",
    "log10",
    "log2",
    "log1p",
    "exp",
    "sqrt",
    "abs",
    "floor",
    "round",
    "sin",
    "cos",
)
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: _single_argument(getattr(np, name)) for name in _ELEMENTWISE
}
_DATA_DEPENDENT: dict[str, Callable[..., Any]] = {
    "scale": _scale,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
}
_FUNCTIONS |= {"I": lambda x: x, **_DATA_DEPENDENT}
_BASIS_SIZES = {"poly": "degree", "bs": "df", "ns": "df"}  # the name of each one's second argument


def as_python(text: str) -> str:
    """Returns R's text in a form that Python's parser reads."""
    text = re.sub(r"`(\w+)`", r"\1", text)
    text = re.sub(r"\b(as\.factor|C)\(", "factor(", text)
    text = re.sub(r"\bas\.(numeric|double)\(", "I(", text).replace("^", "**")
    return _KEYWORD.sub(rf"{_ESCAPE}\1", text)


def unescaped(text: str) -> str:
    """Returns the text without the prefix that `as_python` puts before Python's keywords."""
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
    """Returns the columns that an expression uses, and raises if it uses anything unsupported."""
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
    """Returns x if the text is factor(x), and otherwise None."""
    argument = _argument_of("factor", _tree(text))
    return _text(argument) if argument else None


def columns_in(text: str) -> list[str]:
    """Returns the columns that an expression uses, each once, in order of appearance."""
    return list(dict.fromkeys(_columns(_tree(factor_argument(text) or text))))


def _bases(tree: ast.AST) -> list[tuple[str, ast.Call]]:
    """Returns the polynomials and splines, each with the name of the argument that sizes it."""
    return [
        (_BASIS_SIZES[node.func.id], node)
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        if node.func.id in _BASIS_SIZES
    ]


def _require_small_bases(tree: ast.expr) -> None:
    """Raises if a basis is too large. Memory grows with it, so no record is read before this."""
    for key, call in _bases(tree):
        if len(_bases(call)) > 1:
            raise ModelError(f"{_text(call)}: a polynomial or spline cannot be inside another")
        by_name = [named.value for named in call.keywords if named.arg == key]
        for argument in (*call.args[1:2], *by_name):
            size = np.nan if _columns(argument) else evaluate(_text(argument), {}, 0)
            if not 1 <= size < MOST_BASIS_COLUMNS + 1:
                raise ModelError(
                    f"{_text(call)}: its {key} must be a number from 1 to {MOST_BASIS_COLUMNS}"
                )


def checked(text: str) -> str:
    """Returns the expression in its standard spelling, and raises if it is not supported."""
    tree = _tree(text)
    _columns(tree)
    _require_small_bases(tree)
    return _text(tree)


def variable_label(text: str) -> str:
    """Returns a variable's standard name. That of factor(year) is year: it is always a factor."""
    if not columns_in(text):
        raise ModelError(f"{text} names no column")
    _require_small_bases(_tree(text))
    argument = factor_argument(text)
    return argument if argument in CALENDAR else _text(_tree(text))


def unlogged(response: str) -> tuple[str, float] | None:
    """Returns x and c if the response is log(x + c) or log(x), and otherwise None."""
    tree = _tree(response)
    if argument := _argument_of("log1p", tree):
        return _text(argument), 1.0
    match _argument_of("log", tree):
        case None:
            return None
        case ast.BinOp(x, ast.Add(), ast.Constant(int() | float() as c)):
            return _text(x), float(c)
        case ast.BinOp(ast.Constant(int() | float() as c), ast.Add(), x):
            return _text(x), float(c)
        case inside:
            return _text(inside), 0.0


def evaluate(
    text: str, columns: Mapping[str, Float[np.ndarray, "row"]], records: int
) -> Float[np.ndarray, "..."]:
    """Returns an expression's value: a number, or one or several columns.

    Only the first `records` rows bear on a mean, a knot or a polynomial.
    """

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
                positional = [value(argument) for argument in arguments]
                if name in _DATA_DEPENDENT:
                    return _FUNCTIONS[name](records, *positional, **named)
                return _FUNCTIONS[name](*positional, **named)

    try:
        with np.errstate(all="ignore"):
            return np.asarray(value(_tree(text)), float)
    except TypeError:
        raise ModelError(f"{text}: a function has the wrong arguments") from None
    except (ValueError, IndexError, OverflowError, AttributeError) as error:
        raise ModelError(f"{text}: {error}") from None
