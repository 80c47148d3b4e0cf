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

_NEGLIGIBLE_SD = 1e-3
_LARGEST_TRUSTED_SD = 5.0
_LARGEST_SHAPE_SE = 5.0  # on the working scale
Treatment = Callable[[str], str]  # from a variable's name to what the index does with it


def _distinct_variables(fitted: FittedPart) -> dict[str, Variable]:
    """Returns the variables, with a covariate once under its column's name, however it is used."""
    regression = fitted.part.all_rows
    distinct: dict[str, Variable] = {}
    for name in (YEAR, *regression.by, *regression.formula.variables):
        variable = fitted.fit.data.variables[name]
        columns = expressions.columns_in(name)
        is_of_one_column = isinstance(variable, Covariate) and len(columns) == 1
        distinct.setdefault(columns[0] if is_of_one_column else name, variable)
    return distinct


def _add_warnings(results: Results, fitted: FittedPart) -> None:
    fit, mixed = fitted.fit, fitted.fit.mixed
    if not mixed.converged:
        message = f"the optimiser stopped with a gradient of {mixed.max_gradient:.2g}. "
        if not fit.formula.fields:
            message += "Drop a random effect, or try another family."
        results.warnings["converged"].append(fitted.prefix + message)
    warnings = [
        f"the SD of {group_label(group)} is zero, so that term does nothing."
        for group, sd in zip(fit.groups, mixed.sds, strict=True)
        if sd < _NEGLIGIBLE_SD
    ]
    if not fit.data.is_gaussian and (mixed.sds > _LARGEST_TRUSTED_SD).any():
        warnings.append(
            "a random effect's SD is too large for the Laplace approximation to be trusted."
        )
    if (mixed.errors[len(fit.groups) :] > _LARGEST_SHAPE_SE).any():
        warnings.append("the family's shape is at the edge of its range. A simpler family may do.")
    if count := int(fit.unbounded.sum()):
        outcomes = "only zeros or none" if fit.data.family == "bernoulli" else "only zeros"
        warnings.append(
            f"{count:,} records are of levels that have {outcomes}, whose effects are "
            "infinite. The index stays finite."
        )
    aliased = {fit.names[index] for index in set(range(len(fit.names))) - set(fit.kept)}
    variables = fit.data.variables
    covariates = [name for name in fit.formula.variables if isinstance(variables[name], Covariate)]
    if redundant := [name for name in covariates if name in aliased]:
        warnings.append(
            f"{listed(redundant)} adds nothing to the terms before it. For powers, use poly()."
        )
    results.warnings["well_determined"] += [fitted.prefix + warning for warning in warnings]


def _add_model(results: Results, fitted: FittedPart, level: float, treatment: Treatment) -> None:
    name, fit = fitted.part.name, fitted.fit
    parameters = goodness.parameters(fit, level)
    results.add(
        "parameters", parameters.with_columns(parameter=fitted.prefix + pl.col("parameter"))
    )
    results.add("index_models", [goodness.summary(fit)], part=name)
    results.add("index_selection", fitted.trace, part=name)
    if fit.groups:
        results.add("random_effects", goodness.random_effects(fit), part=name)
    try:
        results.add_all(influence(fit, name))
    except ModelError as error:
        results.warnings["well_determined"].append(
            f"{fitted.prefix}there is no influence table: {error}"
        )
    described = []
    for label in fitted.part.all_rows.formula.variables:
        variable = fit.data.variables[label]
        levels = np.count_nonzero(variable.counts()) if isinstance(variable, Factor) else None
        described.append(
            {
                "variable": label,
                "levels": levels,
                "in_model": label in fit.formula.variables,
                "in_index": treatment(label),
            }
        )
    results.add("index_variables", described, part=name)
    effort = np.exp(fitted.part.standard_offset)
    held = f"held at an effort of {effort:.6g}" if name == "encounter" else "one unit of effort"
    offsets = ({"variable": f"offset({text})"} for text in fit.formula.offsets)
    results.add("index_variables", offsets, in_model=True, in_index=held, part=name)


def _add_residuals(
    results: Results, fitted: FittedPart, records: pl.DataFrame, settings: RegressionSettings
) -> None:
    rows = residuals.quantile_residuals(fitted.fit, np.random.default_rng([settings.seed, 2]))
    if fitted.part.name != "encounter":
        rows = rows.with_columns(
            pl.col("observed", "fitted") / getattr(settings, "response_scale", 1)
        )
    by = {label: classes(variable) for label, variable in _distinct_variables(fitted).items()}
    origins = records.select("source_file", "source_row")[fitted.part.rows]
    results.add_all(residuals.residual_tables(fitted.part.name, rows, origins, by))
    results.add("residual_tests", [residuals.normality(rows["residual"])], part=fitted.part.name)
    blank = pl.repeat(None, records.height, dtype=pl.Float64, eager=True)
    column = "encounter_residual" if fitted.part.name == "encounter" else "residual"
    results.residuals[column] = blank.scatter(fitted.part.rows, rows["residual"])


def add_diagnostics(
    results: Results,
    parts: Sequence[FittedPart],
    records: pl.DataFrame,
    settings: RegressionSettings,
    treatment_of: Callable[[int], Treatment],
    progress: Progress,
) -> None:
    """Adds each part's warnings and tables to `results`, and any cross-validation.

    `treatment_of` takes the index of a part.
    """
    for index, fitted in enumerate(parts):
        progress(f"{fitted.prefix}working out the diagnostics")
        _add_warnings(results, fitted)
        _add_model(results, fitted, settings.interval, treatment_of(index))
        _add_residuals(results, fitted, records, settings)
    results.add("associations", associations(_distinct_variables(parts[-1])))
    if settings.cross_validation:
        fits = [(fitted.part, fitted.fit) for fitted in parts]
        scores = cross_validate(fits, settings.cross_validation, settings.seed, progress)
        results.add("cross_validation", scores)
