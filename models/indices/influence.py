"""The influence of each term on the index (Bentley et al. 2012), and the effects behind it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from models.indices import expressions
from models.indices.design import one_hot
from models.indices.formula import KNOT, YEAR, YEARLY, Formula, Term, group_label, label
from models.indices.regression import Fit, Regression
from models.indices.variables import Covariate, Factor, Variables, classes, crossed
from models.inference import delta

_MOST_LEVELS, _RANKED_GROUPS = 30, 20
_LEVELS = (["position"], ["position", "year"])


@dataclass(frozen=True)
class Effect:
    """Terms that are judged together, as x and I(x^2) are."""

    variables: Term
    terms: tuple[Term, ...]
    is_random: bool


def effects(formula: Formula, variables: Variables) -> dict[str, Effect]:
    """In the formula's order, without the intercept and the year."""

    def plain(name: str) -> str:
        is_covariate = isinstance(variables[name], Covariate)
        columns = expressions.columns_in(name)
        return (
            columns[0] if is_covariate and len(columns) == 1 and columns[0] not in taken else name
        )

    taken = {name for name in variables if isinstance(variables[name], Factor)}
    together: dict[str, list[Term]] = {}
    for term in formula.terms:
        if term not in ((), (YEAR,)):
            together.setdefault(label(tuple(map(plain, term))), []).append(term)
    fixed = {name: Effect(terms[0], tuple(terms), False) for name, terms in together.items()}
    groups = {group_label(g): Effect(g, (g,), True) for g in formula.groups if g != (YEAR,)}
    fields = {
        label(f): Effect((YEAR,) * (f == YEARLY) + (KNOT,), (f,), True) for f in formula.fields
    }
    return fixed | groups | fields


def _free_of_contrasts(fit: Fit) -> np.ndarray:
    """The fixed part of the fit's basis, with all that earlier terms can carry moved into them.

    That is sum-to-zero coding where the design has full rank, and is unique where it has not.
    """
    design, terms = fit.data.design, fit.formula.terms
    basis = fit.basis[: design.size, -fit.rank :].toarray()
    if not (free := design.columns(terms).shape[1] - fit.rank):
        return basis
    null = np.linalg.svd(fit.null_vectors(free + 5), full_matrices=False)[0][:, :free]
    for term in reversed(terms):
        if null.size:
            left, sizes, right = np.linalg.svd(null[span := design.spans[term]])
            rank = int((sizes > 1e-8).sum())
            basis -= null @ right[:rank].T @ (left[:, :rank].T @ basis[span] / sizes[:rank, None])
            null = null @ right[rank:].T
    return basis


def contrast_free_basis(fit: Fit) -> sparse.csr_array:
    size, first = fit.data.design.size, fit.mixed.effects.size - fit.rank
    fixed = sparse.hstack([sparse.csr_array((size, first)), _free_of_contrasts(fit)])
    return sparse.vstack([fixed, fit.basis[size:]], format="csr")


def _means(by: Factor) -> sparse.csr_array:
    return one_hot(by.codes, len(by.levels), 1 / by.counts()[by.codes]).T.tocsr()


def _shown_levels(data: Regression, effect: Effect, contribution: np.ndarray) -> Factor:
    """Too many to show, as vessels are, they are ranked by their effect and grouped."""
    names = [name for name in effect.variables if name != YEAR] or [YEAR]
    levels = crossed(classes(data.variables[name]) for name in names)
    present = np.flatnonzero(levels.counts())
    if present.size <= _MOST_LEVELS:
        return levels
    order = present[np.argsort((_means(levels) @ contribution)[present], kind="stable")]
    groups, labels, first = np.zeros(len(levels.levels), int), [], 1
    for place, some in enumerate(np.array_split(order, _RANKED_GROUPS)):
        groups[some], last = place, first + some.size - 1
        labels.append(f"rank {first}" + f"-{last}" * (last > first))
        first = last + 1
    return Factor(groups[levels.codes], labels)


def _overall(years: np.ndarray, departures: np.ndarray) -> dict[str, float | None]:
    slope = np.polyfit(years - years.mean(), departures, 1)[0] if years.size > 1 else None
    return {
        "overall": np.expm1(np.abs(departures).mean()),
        "overall_signed": np.expm1(departures.mean()),
        "trend": None if slope is None else np.expm1(slope),
    }


def _of_records(
    fit: Fit, data: Regression, basis: sparse.csr_array
) -> Iterator[tuple[str, pl.DataFrame]]:
    coefficients, year = basis @ fit.mixed.effects, data.factor(YEAR)
    years, seen = np.array(year.levels, int), year.counts() > 0
    for name, effect in effects(fit.formula, data.variables).items():
        own = np.zeros(coefficients.size)
        for term in effect.terms:
            own[(data.spans if effect.is_random else data.design.spans)[term]] = 1
        contribution = data.indicators @ (own * coefficients)
        contribution -= contribution.mean()
        departures = (_means(year) @ contribution)[seen]
        levels = _shown_levels(data, effect, contribution)
        rows = (_means(levels) @ data.indicators @ sparse.diags_array(own) @ basis).toarray()
        rows -= levels.counts() @ rows / data.y.size
        about = pl.DataFrame(
            {"label": levels.levels, "se": delta.standard_errors(rows, fit.mixed.covariance)}
        ).with_row_index("position")
        each = pl.DataFrame(
            {"position": levels.codes, "year": years[year.codes], "estimate": contribution}
        ).cast({"position": pl.UInt32})
        means = pl.concat(
            (each.group_by(keys).agg(pl.mean("estimate"), records=pl.len()) for keys in _LEVELS),
            how="diagonal",
        ).join(about, on="position")
        found = {
            "influence": pl.DataFrame({"year": years[seen], "influence": np.exp(departures)}),
            "overall_influence": pl.DataFrame([_overall(years[seen], departures)]),
            "term_effects": means.with_columns(
                pl.when(pl.col("year").is_null()).then("se"), by_year=YEAR in effect.variables
            ).sort("year", "position"),
        }
        for table, frame in found.items():
            yield table, frame.with_columns(term=pl.lit(name))


def influence(fit: Fit, part: str) -> dict[str, list[pl.DataFrame]]:
    """Records that an infinite effect fits are left out, as they would swamp the rest."""
    if fit.unbounded.all():
        return {}
    if fit.unbounded.any():
        fit = fit.data.take(np.flatnonzero(~fit.unbounded)).fit(fit.formula, fit.reml, fit)
    basis, parts, tables = contrast_free_basis(fit), {part: fit.data}, defaultdict(list)
    for category in map(fit.data.factor, fit.data.by):
        parts = {
            f"{part}, {category.levels[code]}".removeprefix("all, "): fit.data.take(
                np.flatnonzero(category.codes == code)
            )
            for code in np.unique(category.codes)
        }
    for name, data in parts.items():
        for table, frame in _of_records(fit, data, basis):
            tables[table].append(frame.with_columns(part=pl.lit(name)))
    return tables
