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
SPATIAL = ("spatial field",)
YEARLY = ("yearly fields",)
KNOT = "knot"  # the variable that fields are shown against
# A random term, as in (1 | vessel). Its groups are the left side, the bar and the right side.
_BAR = re.compile(r"\(([^()|]*)(\|\|?)((?:[^()|]|\([^()|]*\))*)\)")
_MOST_CHARACTERS = 5_000
MOST_COLUMNS = 8_000  # of fixed effects, and so of terms
# Limits on the products that an operator forms while it is expanded. The second applies where most
# of them are repeats.
_MOST_PRODUCTS = 3_000_000
_MOST_REPEATS = 100_000
_HIGHEST_POWER = 100
_TOO_MANY = f"the formula expands to over {MOST_COLUMNS:,} terms. Write fewer interactions"


def label(term: Term) -> str:
    """Returns a term's name as R writes it, as in "year:area"."""
    return ":".join(term) or "(Intercept)"


def group_label(group: Term) -> str:
    """Returns a random intercept's name as lme4 writes it, as in "(1 | vessel)"."""
    return f"(1 | {label(group)})"


@dataclass(frozen=True)
class Formula:
    """A parsed formula, with its operators expanded."""

    response: str | None
    terms: tuple[Term, ...]  # the fixed ones
    groups: tuple[Term, ...] = ()  # of the random intercepts
    offsets: tuple[str, ...] = ()
    fields: tuple[Term, ...] = ()  # SPATIAL and YEARLY, which settings add

    def __str__(self) -> str:
        parts = [] if () in self.terms else ["0"]
        parts += [
            *(label(term) for term in self.terms if term),
            *map(group_label, self.groups),
            *map(label, self.fields),
            *(f"offset({offset})" for offset in self.offsets),
        ]
        return " + ".join(parts) or "1"

    @property
    def variables(self) -> list[str]:
        """The variables of the fixed terms and the random intercepts, each once."""
        return list(dict.fromkeys(name for term in (*self.terms, *self.groups) for name in term))

    @property
    def columns(self) -> list[str]:
        """The columns of the records that the formula uses, each once."""
        texts = (self.response or "1", *self.variables, *self.offsets)
        return list(dict.fromkeys(name for text in texts for name in expressions.columns_in(text)))

    def with_terms(self, terms: Iterable[Term]) -> "Formula":
        """Returns the formula with only these of its fixed terms and fields."""
        kept = set(terms)
        return replace(
            self,
            terms=tuple(term for term in self.terms if term in kept),
            fields=tuple(field for field in self.fields if field in kept),
        )

    def renamed(self, names: Mapping[str, str]) -> "Formula":
        """Returns the formula with each variable in `names` replaced by its value there."""

        def changed(terms: tuple[Term, ...]) -> tuple[Term, ...]:
            return _distinct(tuple(names.get(name, name) for name in term) for term in terms)

        return replace(self, terms=changed(self.terms), groups=changed(self.groups))


def _distinct(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Returns each term once, where a:b, b:a and a:b:a are the same."""
    distinct: dict[frozenset[str], Term] = {}
    for term in terms:
        distinct.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return tuple(distinct.values())


def _power_count(terms: int, exponent: Any) -> int:
    """Returns a bound on the terms of a power, and raises if it is too high to expand.

    formulaic forms all terms^power products, although at most 2^terms - 1 of them differ.
    """
    written = getattr(exponent, "token", "")
    if not re.fullmatch(r"[0-9]+", written):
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
    """Raises if a node of formulaic's tree has too many terms, as expanding it could never end."""
    nodes = [root]
    for node in nodes:  # The list grows, so each node comes before its arguments.
        nodes += getattr(node, "args", ())
    counts: dict[int, int] = {}
    for node in reversed(nodes):
        sizes = [counts[id(argument)] for argument in getattr(node, "args", ())]
        count = sum(sizes) or 1
        if len(sizes) == 2:
            left, right = sizes
            match node.operator.symbol:
                case "*":
                    count += left * right
                case ":":
                    count = left * right
                case "-":
                    count = left
                case "**":
                    count = _power_count(left, node.args[1])
        if count > _MOST_REPEATS:
            raise ModelError(_TOO_MANY)
        counts[id(node)] = count


def _terms(text: str) -> list[Term]:
    """Returns the terms as formulaic expands them. It must not evaluate: it runs any Python."""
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
    """Returns the formula that R's text describes, and raises a ModelError if there is none."""
    if len(text) > _MOST_CHARACTERS:
        raise ModelError(f"a formula may have at most {_MOST_CHARACTERS:,} characters")
    *left, right = expressions.as_python(" ".join(text.split())).split("~")
    if len(left) > 1:
        raise ModelError("a formula has one ~")
    bars: dict[str, list[Term]] = {}

    def replace_bar(bar: re.Match[str]) -> str:
        """Keeps a random term's groups, and returns a placeholder that formulaic can read."""
        if bar[1].strip() != "1":
            term = expressions.unescaped(bar[0])
            raise ModelError(f"{term}: only random intercepts, as in (1 | vessel), are supported")
        name = f"_bar{len(bars)}"
        bars[name] = [_variables(term) for term in _terms(bar[3]) if term]
        return name

    terms, groups, offsets = [], [], []
    for term in _terms(_BAR.sub(replace_bar, right)):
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
    return Formula(
        response=response, terms=_distinct(terms), groups=_distinct(groups), offsets=tuple(offsets)
    )
