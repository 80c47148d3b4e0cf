"""The influence of each term on the index (Bentley et al. 2012), and the effects behind it.

    influence_y = exp(d_y)

d_y is the mean of a term's contribution to the predictor over the records of year y, less its mean
over all records.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from models.arrays import Float, Int
from models.indices import expressions
from models.indices.design import one_hot
from models.indices.formula import KNOT, YEAR, YEARLY, Formula, Term, group_label, label
from models.indices.regression import Fit, Regression
from models.indices.variables import Factor, Variables, classes, crossed
from models.inference import delta

_MOST_LEVELS = 30
_RANKED_GROUPS = 20
_GROUPINGS = (["position"], ["position", "year"])  # by level, and by level and year


@dataclass(frozen=True)
class Effect:
    """Terms that are judged together, as x and I(x^2) are."""

    variables: Term
    terms: tuple[Term, ...]
    is_random: bool


def effects(formula: Formula, variables: Variables) -> dict[str, Effect]:
    """Returns the effects by name, in the formula's order, without the intercept and the year."""
    factors = {name for name in variables if isinstance(variables[name], Factor)}

    def shown_name(name: str) -> str:
        """A covariate of one column goes by that column's name, unless a factor has it."""
        columns = expressions.columns_in(name)
        if name not in factors and len(columns) == 1 and columns[0] not in factors:
            return columns[0]
        return name

    together: dict[str, list[Term]] = {}
    for term in formula.terms:
        if term not in ((), (YEAR,)):
            together.setdefault(label(tuple(map(shown_name, term))), []).append(term)
    by_name = {
        name: Effect(variables=terms[0], terms=tuple(terms), is_random=False)
        for name, terms in together.items()
    }
    for group in formula.groups:
        if group != (YEAR,):
            by_name[group_label(group)] = Effect(variables=group, terms=(group,), is_random=True)
    for field in formula.fields:
        shown_against = (YEAR, KNOT) if field == YEARLY else (KNOT,)
        by_name[label(field)] = Effect(variables=shown_against, terms=(field,), is_random=True)
    return by_name


def _free_of_contrasts(fit: Fit) -> Float[np.ndarray, "fixed_indicator fixed_effect"]:
    """Returns the fixed part of the basis, with all that earlier terms can carry moved into them.

    From the last term to the first, it adds the null vectors that make that term's coefficients
    least. That is sum-to-zero coding where the design has full rank, and unique where it has not.
    """
    design, terms = fit.data.design, fit.formula.terms
    basis = fit.basis[: design.size, -fit.rank :].toarray()
    nullity = design.columns(terms).shape[1] - fit.rank
    if not nullity:
        return basis
    null = np.linalg.svd(fit.null_vectors(nullity + 5), full_matrices=False)[0][:, :nullity]
    for term in reversed(terms):
        if null.size:
            span = design.spans[term]
            left, singular_values, right = np.linalg.svd(null[span])
            rank = int((singular_values > 1e-8).sum())
            amounts = left[:, :rank].T @ basis[span] / singular_values[:rank, None]
            basis -= null @ right[:rank].T @ amounts
            null = null @ right[rank:].T
    return basis


def contrast_free_basis(fit: Fit) -> Float[sparse.csr_array, "indicator effect"]:
    """Returns a basis with the same fitted values, whose terms depend on no choice of contrasts."""
    size = fit.data.design.size
    fixed = sparse.hstack([sparse.csr_array((size, fit.random_count)), _free_of_contrasts(fit)])
    return sparse.vstack([fixed, fit.basis[size:]], format="csr")


def _means(by: Factor) -> Float[sparse.csr_array, "level record"]:
    """Returns the matrix that averages the records of each level."""
    return one_hot(by.codes, len(by.levels), 1 / by.counts()[by.codes]).T.tocsr()


def _shown_levels(
    data: Regression, effect: Effect, contribution: Float[np.ndarray, "record"]
) -> Factor:
    """Returns the levels to show an effect against.

    Where there are too many, as of vessels, they are ranked by their effect and grouped.
    """
    names = [name for name in effect.variables if name != YEAR] or [YEAR]
    levels = crossed(classes(data.variables[name]) for name in names)
    present = np.flatnonzero(levels.counts())
    if present.size <= _MOST_LEVELS:
        return levels
    order = present[np.argsort((_means(levels) @ contribution)[present], kind="stable")]
    groups = np.zeros(len(levels.levels), int)
    labels = []
    first = 1
    for group, members in enumerate(np.array_split(order, _RANKED_GROUPS)):
        groups[members] = group
        last = first + members.size - 1
        labels.append(f"rank {first}-{last}" if last > first else f"rank {first}")
        first = last + 1
    return Factor(groups[levels.codes], labels)


def _overall(
    years: Int[np.ndarray, "year"], departures: Float[np.ndarray, "year"]
) -> dict[str, float | None]:
    """Returns exp(x) - 1 of the mean of |d_y|, of the mean of d_y, and of its slope by year."""
    slope = np.polyfit(years - years.mean(), departures, 1)[0] if years.size > 1 else None
    return {
        "overall": np.expm1(np.abs(departures).mean()),
        "overall_signed": np.expm1(departures.mean()),
        "trend": None if slope is None else np.expm1(slope),
    }


def _effect_tables(
    fit: Fit, data: Regression, basis: Float[sparse.csr_array, "indicator effect"]
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Yields each effect's rows of each table, over the records in `data`."""
    coefficients = basis @ fit.mixed.effects
    year = data.factor(YEAR)
    years = np.array(year.levels, int)
    sampled = year.counts() > 0
    for name, effect in effects(fit.formula, data.variables).items():
        spans = data.spans if effect.is_random else data.design.spans
        mask = np.zeros(coefficients.size)
        for term in effect.terms:
            mask[spans[term]] = 1
        contribution = data.indicators @ (mask * coefficients)
        contribution -= contribution.mean()
        departures = (_means(year) @ contribution)[sampled]

        levels = _shown_levels(data, effect, contribution)
        jacobian = (_means(levels) @ data.indicators @ sparse.diags_array(mask) @ basis).toarray()
        jacobian -= levels.counts() @ jacobian / data.y.size
        by_level = pl.DataFrame(
            {"label": levels.levels, "se": delta.standard_errors(jacobian, fit.mixed.covariance)}
        ).with_row_index("position")
        by_record = pl.DataFrame(
            {"position": levels.codes, "year": years[year.codes], "estimate": contribution}
        ).cast({"position": pl.UInt32})
        summaries = [
            by_record.group_by(keys).agg(pl.mean("estimate"), records=pl.len())
            for keys in _GROUPINGS
        ]
        means = pl.concat(summaries, how="diagonal").join(by_level, on="position")
        tables = {
            "influence": pl.DataFrame({"year": years[sampled], "influence": np.exp(departures)}),
            "overall_influence": pl.DataFrame([_overall(years[sampled], departures)]),
            "term_effects": means.with_columns(
                pl.when(pl.col("year").is_null()).then("se"), by_year=YEAR in effect.variables
            ).sort("year", "position"),
        }
        for table, frame in tables.items():
            yield table, frame.with_columns(term=pl.lit(name))


def influence(fit: Fit, part: str) -> dict[str, list[pl.DataFrame]]:
    """Returns the tables of influence and of effects, for each category if there are several.

    Records that an infinite effect fits are left out, as they would swamp the rest.
    """
    if fit.unbounded.all():
        return {}
    if fit.unbounded.any():
        bounded = fit.data.take(np.flatnonzero(~fit.unbounded))
        fit = bounded.fit(fit.formula, fit.reml, warm_start=fit)
    subsets = {part: fit.data}
    if fit.data.by:
        category = fit.data.factor(*fit.data.by)
        subsets = {}
        for code in np.unique(category.codes):
            name = f"{part}, {category.levels[code]}".removeprefix("all, ")
            subsets[name] = fit.data.take(np.flatnonzero(category.codes == code))
    basis = contrast_free_basis(fit)
    tables = defaultdict(list)
    for name, data in subsets.items():
        for table, frame in _effect_tables(fit, data, basis):
            tables[table].append(frame.with_columns(part=pl.lit(name)))
    return tables
