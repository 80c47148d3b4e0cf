"""R's model formulas, with lme4's random intercepts."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from models.base import ModelError
from models.indices import expressions

Term = tuple[str, ...]  # the variables that interact; none for the intercept
YEAR = "year"
SPATIAL, YEARLY = ("spatial field",), ("yearly fields",)
KNOT = "knot"  # the variable that fields are shown against
_BAR = re.compile(r"\(([^()|]*)(\|\|?)((?:[^()|]|\([^()|]*\))*)\)")
_LONGEST = 5_000
MOST_COLUMNS = 8_000  # of fixed effects, and so of terms
# Of the products that an operator forms on the way; fewer where most of them are repeats.
_MOST_PRODUCTS, _MOST_REPEATS, _HIGHEST_POWER = 3_000_000, 100_000, 100
_TOO_MANY = f"the formula expands to over {MOST_COLUMNS:,} terms. Write fewer interactions"


def label(term: Term) -> str:
    return ":".join(term) or "(Intercept)"


def group_label(group: Term) -> str:
    return f"(1 | {label(group)})"


@dataclass(frozen=True)
class Formula:
    response: str | None
    terms: tuple[Term, ...]
    groups: tuple[Term, ...] = ()
    offsets: tuple[str, ...] = ()
    fields: tuple[Term, ...] = ()  # SPATIAL and YEARLY, which settings add

    def __str__(self) -> str:
        parts = [
            *["0"] * (() not in self.terms),
            *(label(term) for term in self.terms if term),
            *map(group_label, self.groups),
            *map(label, self.fields),
            *(f"offset({offset})" for offset in self.offsets),
        ]
        return " + ".join(parts) or "1"

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for term in (*self.terms, *self.groups) for name in term))

    @property
    def columns(self) -> list[str]:
        used = (self.response or "1", *self.variables, *self.offsets)
        return list(dict.fromkeys(name for one in used for name in expressions.columns_in(one)))

    def with_terms(self, terms: Iterable[Term]) -> "Formula":
        """Only these of its fixed terms and fields."""
        is_wanted = set(terms).__contains__
        fixed, fields = (tuple(filter(is_wanted, some)) for some in (self.terms, self.fields))
        return replace(self, terms=fixed, fields=fields)

    def renamed(self, names: Mapping[str, str]) -> "Formula":
        def changed(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return _distinct(tuple(names.get(name, name) for name in term) for term in terms)

        return replace(self, terms=changed(self.terms), groups=changed(self.groups))


def _distinct(terms: Iterable[Term]) -> tuple[Term, ...]:
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return tuple(found.values())


def _power_count(terms: int, exponent: Any) -> int:
    """formulaic forms all terms^power products, although at most 2^terms - 1 of them differ."""
    if not re.fullmatch(r"[0-9]+", written := getattr(exponent, "token", "")):
        raise ModelError("a power of terms must be a whole number, as in (year + area)^2")
    power = int(written[:12])
    most = _MOST_REPEATS if power > terms else _MOST_PRODUCTS
    if power > _HIGHEST_POWER or terms**power > most:
        raise ModelError(
            f"the power ^{written} of {terms:,} terms is too high to expand. It is the order of "
            "the highest interaction: lower it, to 2 or 3 for most models"
        )
    return min(terms**power, 2**terms - 1)


def _require_few_terms(root: Any) -> None:
    """Bounds each node's terms in formulaic's tree, since expanding them could take for ever."""
    nodes, counts = [root], dict[int, int]()
    for node in nodes:
        nodes += getattr(node, "args", ())
    for node in reversed(nodes):
        sizes = [counts[id(argument)] for argument in getattr(node, "args", ())]
        count = sum(sizes) or 1
        if len(sizes) == 2:
            symbol, product = node.operator.symbol, sizes[0] * sizes[1]
            count = {"*": count + product, ":": product, "-": sizes[0]}.get(symbol, count)
            if symbol == "**":
                count = _power_count(sizes[0], node.args[1])
        if count > _MOST_REPEATS:
            raise ModelError(_TOO_MANY)
        counts[id(node)] = count


def _terms(text: str) -> list[Term]:
    """formulaic expands the operators. It evaluates nothing, as it would run any Python."""
    import formulaic

    try:
        _require_few_terms(formulaic.parser.DefaultFormulaParser().get_ast(text))
        parsed = formulaic.Formula(text)
    except ModelError:
        raise
    except Exception as error:  # It raises Python's own errors as well as its own.
        cause = expressions.unescaped(str(error) or type(error).__name__).splitlines()[0]
        raise ModelError(f"this is no formula: {cause.rstrip('.')}") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ModelError("write a random effect in brackets, as (1 | vessel)")
    if len(parsed) > MOST_COLUMNS:
        raise ModelError(_TOO_MANY)
    return [tuple(f.expr for f in term.factors if f.expr != "1") for term in parsed]


def _variables(term: Term) -> Term:
    return tuple(map(expressions.variable_label, term))


@lru_cache
def parse(text: str) -> Formula:
    if len(text) > _LONGEST:
        raise ModelError(f"a formula may have at most {_LONGEST:,} characters")
    *left, right = expressions.as_python(" ".join(text.split())).split("~")
    if len(left) > 1:
        raise ModelError("a formula has one ~")
    bars: dict[str, list[Term]] = {}

    def set_apart(bar: re.Match[str]) -> str:
        if bar[1].strip() != "1":
            term = expressions.unescaped(bar[0])
            raise ModelError(f"{term}: only random intercepts, as in (1 | vessel), are supported")
        bars[name := f"_bar{len(bars)}"] = [_variables(term) for term in _terms(bar[3]) if term]
        return name

    terms, groups, offsets = [], [], []
    for term in _terms(_BAR.sub(set_apart, right)):
        special = [name for name in term if name in bars or name.startswith("offset(")]
        if special and len(term) > 1:
            raise ModelError("a random effect or an offset cannot be part of an interaction")
        if not special:
            terms.append(_variables(term))
        elif term[0] in bars:
            groups += bars[term[0]]
        else:
            offsets.append(expressions.checked(term[0].removeprefix("offset")))
    response = expressions.checked(left[0]) if left and left[0].strip() else None
    return Formula(response, _distinct(terms), _distinct(groups), tuple(offsets))
