"""The tables that any fitted index model has: parameters, fit, influence and residuals."""

from collections.abc import Callable, Sequence

import numpy as np
import polars as pl

from models.base import ModelError, Progress
from models.indices import expressions, goodness, residuals
from models.indices.associations import associations
from models.indices.cross_validation import cross_validate
from models.indices.formula import YEAR, group_label
from models.indices.influence import influence
from models.indices.settings import RegressionSettings
from models.indices.standardise import FittedPart
from models.indices.variables import Covariate, Factor, Variable, classes
from models.results import Results, listed

_ZERO_SD, _VAST_SD = 1e-3, 5.0
Treatment = Callable[[str], str]  # what the index does with a variable


def _distinct_variables(one: FittedPart) -> dict[str, Variable]:
    """A covariate once, under its column's name, however many terms transform it."""
    found: dict[str, Variable] = {}
    for name in (YEAR, *one.part.whole.by, *one.part.whole.formula.variables):
        variable, (column, *others) = one.fit.data.variables[name], expressions.columns_in(name)
        found.setdefault(
            column if isinstance(variable, Covariate) and not others else name, variable
        )
    return found


def _add_warnings(results: Results, one: FittedPart) -> None:
    fit, mixed, where = one.fit, one.fit.mixed, one.prefix
    if not mixed.converged:
        results.warnings["converged"].append(
            f"{where}the optimiser stopped with a gradient of {mixed.max_gradient:.2g}. "
            + "Drop a random effect, or try another family." * (not fit.formula.fields)
        )
    warnings = [
        f"the SD of {group_label(group)} is zero, so that term does nothing."
        for group, sd in zip(fit.groups, mixed.sds, strict=True)
        if sd < _ZERO_SD
    ]
    if not fit.data.is_gaussian and (mixed.sds > _VAST_SD).any():
        warnings.append(
            "a random effect's SD is too large for the Laplace approximation to be trusted."
        )
    if (mixed.errors[len(fit.groups) :] > 5).any():
        warnings.append("the family's shape is at the edge of its range. A simpler family may do.")
    if count := int(fit.unbounded.sum()):
        both = " or none" * (fit.data.family == "bernoulli")
        warnings.append(
            f"{count:,} records are of levels that have only zeros{both}, whose effects are "
            "infinite. The index stays finite."
        )
    aliased = {fit.names[place] for place in set(range(len(fit.names))) - set(fit.kept)}
    variables = fit.data.variables
    covariates = [name for name in fit.formula.variables if isinstance(variables[name], Covariate)]
    if lost := [name for name in covariates if name in aliased]:
        warnings.append(
            f"{listed(lost)} adds nothing to the terms before it. For powers, use poly()."
        )
    results.warnings["well_determined"] += [where + doubt for doubt in warnings]


def _add_model(results: Results, one: FittedPart, level: float, treatment: Treatment) -> None:
    name, fit = one.part.name, one.fit
    parameters = goodness.parameters(fit, level)
    results.add("parameters", parameters.with_columns(parameter=one.prefix + pl.col("parameter")))
    results.add("index_models", [goodness.summary(fit)], part=name)
    results.add("index_selection", one.trace, part=name)
    if fit.groups:
        results.add("random_effects", goodness.random_effects(fit), part=name)
    try:
        results.add_all(influence(fit, name))
    except ModelError as error:
        results.warnings["well_determined"].append(
            f"{one.prefix}there is no influence table: {error}"
        )
    described = (
        {
            "variable": label,
            "levels": np.count_nonzero(of.counts()) if isinstance(of, Factor) else None,
            "in_model": label in fit.formula.variables,
            "in_index": treatment(label),
        }
        for label in one.part.whole.formula.variables
        for of in [fit.data.variables[label]]
    )
    results.add("index_variables", described, part=name)
    effort = np.exp(one.part.standard_offset)
    held = f"held at an effort of {effort:.6g}" if name == "encounter" else "one unit of effort"
    offsets = ({"variable": f"offset({text})"} for text in fit.formula.offsets)
    results.add("index_variables", offsets, in_model=True, in_index=held, part=name)


def _add_residuals(
    results: Results, one: FittedPart, records: pl.DataFrame, settings: RegressionSettings
) -> None:
    rows = residuals.of_fit(one.fit, np.random.default_rng([settings.seed, 2]))
    if one.part.name != "encounter":
        rows = rows.with_columns(
            pl.col("observed", "fitted") / getattr(settings, "response_scale", 1)
        )
    by = {label: classes(variable) for label, variable in _distinct_variables(one).items()}
    origins = records.select("source_file", "source_row")[one.part.rows]
    results.add_all(residuals.residual_tables(one.part.name, rows, origins, by))
    results.add("residual_tests", [residuals.normality(rows["residual"])], part=one.part.name)
    blank = pl.repeat(None, records.height, dtype=pl.Float64, eager=True)
    column = "encounter_residual" if one.part.name == "encounter" else "residual"
    results.residuals[column] = blank.scatter(one.part.rows, rows["residual"])


def add_diagnostics(
    results: Results,
    parts: Sequence[FittedPart],
    records: pl.DataFrame,
    settings: RegressionSettings,
    treatment_of: Callable[[int], Treatment],
    progress: Progress,
) -> None:
    for place, one in enumerate(parts):
        progress(f"{one.prefix}working out the diagnostics")
        _add_warnings(results, one)
        _add_model(results, one, settings.interval, treatment_of(place))
        _add_residuals(results, one, records, settings)
    results.add("associations", associations(_distinct_variables(parts[-1])))
    if wanted := settings.cross_validation:
        fitted = [(one.part, one.fit) for one in parts]
        results.add("cross_validation", cross_validate(fitted, wanted, settings.seed, progress))
