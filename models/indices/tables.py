"""The tables of a standardised index: the index, its model and its diagnostics."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from models.base import ModelError, Progress
from models.indices import expressions, goodness, residuals
from models.indices.associations import associations
from models.indices.cross_validation import cross_validate
from models.indices.formula import YEAR, Formula, group_label
from models.indices.index import Series
from models.indices.influence import effects, influence
from models.indices.parts import EFFORT
from models.indices.results import Results, index_rows, listed
from models.indices.standardise import FittedPart, Standardised, one_thread
from models.indices.term_tests import term_tests
from models.indices.variables import Covariate, Factor, Variable, classes

_ZERO_SD, _VAST_SD = 1e-3, 5.0


def _nominal(model: Standardised) -> pl.DataFrame:
    observed, last = model.observations, model.parts[-1].part.whole
    effort = np.exp(last.offset)
    weight = effort
    if not last.formula.offsets and EFFORT in observed.records.columns:
        weight = effort * observed.records[EFFORT].to_numpy()
    rate = pl.col("rate")
    return (
        pl.DataFrame({"year": last.factor(YEAR).codes, "rate": observed.y / effort, "w": weight})
        .group_by("year")
        .agg(
            nominal=rate.mean(),
            nominal_geometric=rate.filter(rate > 0).log().mean().exp(),
            nominal_ratio=(rate * pl.col("w")).sum() / pl.sum("w"),
        )
        .sort("year")
        .drop("year")
    )


def _notes(model: Standardised, nominal: pl.Series) -> list[str | None]:
    notes: list[str | None] = [None] * model.years.size
    for cell, reason in sorted(model.cells.obstacles.items(), reverse=True):
        notes[cell // len(model.areas)] = f"not estimable: {reason}"
    for place in np.flatnonzero(model.index.estimate < 0):
        notes[place] = "not estimable: it is below the constant that was added to the response"
    return ["nothing was caught" if not rate else n for n, rate in zip(notes, nominal, strict=True)]


def _add_index(
    results: Results, model: Standardised, others: Mapping[str, Series], category: str
) -> None:
    settings, nominal = model.settings, _nominal(model)
    notes = pl.Series("note", _notes(model, nominal["nominal"]), pl.String)
    known = notes.is_null().to_numpy()
    empty = np.where(nominal["nominal"] == 0, 0, np.nan)

    def rows(series: Series, relative: bool = settings.relative) -> pl.DataFrame:
        series = replace(series, estimate=np.where(known, series.estimate, np.nan))
        series = series.relative() if relative else series
        estimate = np.where(known, series.estimate, empty)
        return index_rows(model.years, estimate, series.se, settings.interval)

    main = rows(model.index)
    variants = {
        "area_weighted": main,
        "equal_weighted": rows(model.cells.index(np.ones(len(model.areas)))),
        "relative": rows(model.index, relative=True),
        **{name: rows(series) for name, series in others.items()},
    }
    if (drawn := model.replicates) is not None and known.any():
        drawn = np.where(known[:, None], drawn, np.nan)
        drawn = drawn / drawn[known].mean(0) if settings.relative else drawn
        lower, upper = np.quantile(drawn, 0.5 + settings.interval * np.array([-0.5, 0.5]), axis=1)
        main, se = main.with_columns(lower=lower, upper=upper), pl.Series(drawn.std(1, ddof=1))
        variants["bootstrap"] = main.with_columns(se=se, cv=se / pl.col("estimate"))
    if settings.relative:
        nominal = nominal.select(pl.all() / pl.all().filter(notes.is_null()).mean())
    for name in nominal.columns[1:]:
        variants[name] = pl.DataFrame({"year": model.years, "estimate": nominal[name]})
    if (vague := main.filter(pl.col("cv").fill_nan(0) > 1)["year"]).len():
        doubt = f"the CV is above 1 in {listed(vague)}. Are there more terms than records can bear?"
        results.doubts["well_determined"].append(doubt)
    results.add("indices", main.with_columns(nominal["nominal"], notes), category=category)
    for name, variant in variants.items():
        results.add("index_variants", variant, variant=name, category=category)

    cell = model.grids[0].years.codes * len(model.areas) + model.grids[0].areas.codes
    rates, errors = model.cells.rates()
    km2 = [model.sizes[area] if model.sizes else None for area in model.areas]
    by_area = {"area": model.areas, "weight": model.weights, "km2": km2}
    cells = pl.DataFrame({"year": model.years}).join(
        pl.DataFrame(by_area), how="cross", maintain_order="left_right"
    )
    counts = np.bincount(cell, minlength=rates.size)
    cells = cells.with_columns(records=counts, estimate=rates, se=errors)
    results.add("index_areas", cells, category=category)


def _add_steps(results: Results, model: Standardised, progress: Progress) -> None:
    """The index as each effect joins the model, over its mean."""
    every = [effects(one.fit.formula, one.part.whole.variables) for one in model.parts]
    names = list(dict.fromkeys(name for own in reversed(every) for name in own))

    def so_far(formula: Formula, own: Mapping[str, Any], later: list[str]) -> Formula:
        gone = [
            (term, own[name].is_random) for name in later if name in own for term in own[name].terms
        ]
        return replace(
            formula,
            terms=tuple(term for term in formula.terms if (term, False) not in gone) or ((),),
            groups=tuple(group for group in formula.groups if (group, True) not in gone),
        )

    fits = [one.fit for one in model.parts]
    shown = np.isfinite(model.index.estimate)
    for step in reversed(range(len(names) + 1)):
        progress(f"refitting for the step plot: {len(names) - step} of {len(names)}")
        formulas = [
            so_far(fit.formula, own, names[step:]) for fit, own in zip(fits, every, strict=True)
        ]
        if any(
            not set(f.terms) <= set(fit.formula.terms)
            for f, fit in zip(formulas, fits, strict=True)
        ):
            break
        try:
            fits = [
                fit if formula == fit.formula else fit.data.fit(formula, fit.reml, fit)
                for fit, formula in zip(fits, formulas, strict=True)
            ]
        except ModelError:
            continue
        estimate = model.cells_of(fits).index(model.weights).estimate
        common = estimate[np.isfinite(estimate) & (shown | ~shown.any())]
        if common.any() and all(fit.mixed.converged for fit in fits):
            rows = pl.DataFrame({"year": model.years, "estimate": estimate / common.mean()})
            results.add("index_steps", rows, step=step, term=[YEAR, *names][step])


def _distinct_variables(one: FittedPart) -> dict[str, Variable]:
    """A covariate once, under its column's name, however many terms transform it."""
    found: dict[str, Variable] = {}
    for name in (YEAR, *one.part.whole.formula.variables):
        variable, (column, *others) = one.fit.data.variables[name], expressions.columns_in(name)
        found.setdefault(
            column if isinstance(variable, Covariate) and not others else name, variable
        )
    return found


def _add_doubts(results: Results, one: FittedPart, where: str) -> None:
    fit, mixed = one.fit, one.fit.mixed
    if not mixed.converged:
        results.doubts["converged"].append(
            f"{where}the optimiser stopped with a gradient of {mixed.max_gradient:.2g}. Drop a "
            "random effect, or try another family."
        )
    doubts = [
        f"the SD of {group_label(group)} is zero, so that term does nothing."
        for group, sd in zip(fit.groups, mixed.sds, strict=True)
        if sd < _ZERO_SD
    ]
    if not fit.data.is_gaussian and (mixed.sds > _VAST_SD).any():
        doubts.append(
            "a random effect's SD is too large for the Laplace approximation to be trusted."
        )
    if (mixed.errors[len(fit.groups) :] > 5).any():
        doubts.append("the family's shape is at the edge of its range. A simpler family may do.")
    if count := int(fit.unbounded.sum()):
        both = " or none" * (fit.data.family == "bernoulli")
        doubts.append(
            f"{count:,} records are of levels that have only zeros{both}, whose effects are "
            "infinite. The index stays finite, as it averages rates and not predictors."
        )
    aliased = {fit.names[place] for place in set(range(len(fit.names))) - set(fit.kept)}
    variables = fit.data.variables
    covariates = [name for name in fit.formula.variables if isinstance(variables[name], Covariate)]
    if lost := [name for name in covariates if name in aliased]:
        doubts.append(
            f"{listed(lost)} adds nothing to the terms before it. For powers, use poly()."
        )
    results.doubts["well_determined"] += [where + doubt for doubt in doubts]


def _add_part(results: Results, model: Standardised, one: FittedPart, progress: Progress) -> None:
    name, fit, level = one.part.name, one.fit, model.settings.interval
    prefix = f"{name}: " * (name != "all")
    _add_doubts(results, one, prefix)
    parameters = goodness.parameters(fit, level)
    results.add("parameters", parameters.with_columns(parameter=prefix + pl.col("parameter")))
    results.add("index_models", [goodness.summary(fit)], part=name)
    results.add("index_selection", one.trace, part=name)
    results.add("term_tests", term_tests(fit, progress), part=name)
    if fit.groups:
        results.add("random_effects", goodness.random_effects(fit), part=name)
    try:
        results.add_all(influence(fit), part=name)
    except ModelError as error:
        results.doubts["well_determined"].append(f"{prefix}there is no influence table: {error}")
    described = (
        {
            "variable": label,
            "levels": np.count_nonzero(of.counts()) if isinstance(of, Factor) else None,
            "in_model": label in fit.formula.variables,
            "in_index": model.grids[model.parts.index(one)].treatment(label),
        }
        for label in one.part.whole.formula.variables
        for of in [fit.data.variables[label]]
    )
    results.add("index_variables", described, part=name)

    records = model.observations.records
    rows = residuals.of_fit(fit, np.random.default_rng([model.settings.seed, 2]))
    by = {label: classes(variable) for label, variable in _distinct_variables(one).items()}
    origins = records.select("source_file", "source_row")[one.part.rows]
    results.add_all(residuals.residual_tables(name, rows, origins, by))
    blank = pl.repeat(None, records.height, dtype=pl.Float64, eager=True)
    column = "encounter_residual" if name == "encounter" else "residual"
    results.residuals[column] = blank.scatter(one.part.rows, rows["residual"])


@one_thread
def add_tables(
    results: Results,
    model: Standardised,
    others: Mapping[str, Series],
    name: str,
    progress: Progress,
) -> None:
    """`others` are further variants of the index, and `name` is its series'."""
    _add_index(results, model, others, name)
    for one in model.parts:
        _add_part(results, model, one, progress)
    results.add("associations", associations(_distinct_variables(model.parts[-1])))
    _add_steps(results, model, progress)
    if wanted := model.settings.cross_validation:
        fitted = [(one.part, one.fit) for one in model.parts]
        results.add(
            "cross_validation", cross_validate(fitted, wanted, model.settings.seed, progress)
        )
