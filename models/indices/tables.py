"""The tables of a standardised index: the index, its model and its diagnostics."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from models.base import ModelError, Progress
from models.indices.diagnostics import add_diagnostics
from models.indices.formula import YEAR, Formula
from models.indices.index import IndexSeries
from models.indices.influence import Effect, effects
from models.indices.parts import EFFORT
from models.indices.standardise import StandardisedIndex
from models.indices.term_tests import term_tests
from models.inference.threads import one_thread
from models.results import Results, covariance_rows, index_rows


def _nominal(model: StandardisedIndex) -> pl.DataFrame:
    """Returns each year's raw catch rates: the mean, geometric mean and ratio of sums."""
    observed = model.observations
    regression = model.parts[-1].part.all_rows
    effort = np.exp(regression.offset)
    weight = effort
    if not regression.formula.offsets and EFFORT in observed.records.columns:
        weight = effort * observed.records[EFFORT].to_numpy()
    rate = pl.col("rate")
    return (
        pl.DataFrame(
            {"year": regression.factor(YEAR).codes, "rate": observed.y / effort, "w": weight}
        )
        .group_by("year")
        .agg(
            nominal=rate.mean(),
            nominal_geometric=rate.filter(rate > 0).log().mean().exp(),
            nominal_ratio=(rate * pl.col("w")).sum() / pl.sum("w"),
        )
        .sort("year")
        .drop("year")
    )


def _notes(model: StandardisedIndex, nominal: pl.Series) -> list[str | None]:
    """Returns why each year has no estimate, or None where it has one."""
    notes: list[str | None] = [None] * model.years.size
    for cell, reason in sorted(model.cell_rates.not_estimable.items(), reverse=True):
        notes[cell // len(model.areas)] = f"not estimable: {reason}"
    for year in np.flatnonzero(model.index.estimate < 0):
        notes[year] = "not estimable: it is below the constant that was added to the response"
    for index, rate in enumerate(nominal):
        if not rate:
            notes[index] = "nothing was caught"
    return notes


def _add_index(
    results: Results,
    model: StandardisedIndex,
    other_variants: Mapping[str, IndexSeries],
    category: str,
) -> None:
    settings = model.settings
    nominal = _nominal(model)
    notes = pl.Series("note", _notes(model, nominal["nominal"]), pl.String)
    known = notes.is_null().to_numpy()
    without_estimate = np.where(nominal["nominal"] == 0, 0, np.nan)

    def rows(series: IndexSeries, relative: bool = settings.relative) -> pl.DataFrame:
        series = replace(series, estimate=np.where(known, series.estimate, np.nan))
        if relative:
            series = series.relative()
        estimate = np.where(known, series.estimate, without_estimate)
        return index_rows(model.years, estimate, series.se, settings.interval)

    main = rows(model.index)
    variants = {
        "area_weighted": main,
        "equal_weighted": rows(model.cell_rates.index(np.ones(len(model.areas)))),
        "relative": rows(model.index, relative=True),
        **{name: rows(series) for name, series in other_variants.items()},
    }
    if model.replicates is not None and known.any():
        replicates = np.where(known[:, None], model.replicates, np.nan)
        if settings.relative:
            replicates = replicates / replicates[known].mean(0)
        probabilities = 0.5 + settings.interval * np.array([-0.5, 0.5])
        lower, upper = np.quantile(replicates, probabilities, axis=1)
        main = main.with_columns(lower=lower, upper=upper)
        se = pl.Series(replicates.std(1, ddof=1))
        variants["bootstrap"] = main.with_columns(se=se, cv=se / pl.col("estimate"))
    if settings.relative:
        nominal = nominal.select(pl.all() / pl.all().filter(notes.is_null()).mean())
    for name in nominal.columns[1:]:
        variants[name] = pl.DataFrame({"year": model.years, "estimate": nominal[name]})
    # Cov[log I_y, log I_k] = Cov[I_y, I_k] / (I_y I_k)
    log_covariance = model.index.scaled(1 / np.where(known, model.index.estimate, 1)).covariance
    results.add(
        "index_covariances", covariance_rows([category], model.years, log_covariance, known)
    )
    results.add("indices", main.with_columns(nominal["nominal"], notes), category=category)
    for name, variant in variants.items():
        results.add("index_variants", variant, variant=name, category=category)


def _add_areas(results: Results, model: StandardisedIndex, category: str) -> None:
    grid = model.grids[0]
    cell_of_record = grid.years.codes * len(model.areas) + grid.areas.codes
    rates, errors = model.cell_rates.rates()
    km2 = [model.sizes[area] if model.sizes else None for area in model.areas]
    by_area = {"area": model.areas, "weight": model.weights, "km2": km2}
    cells = pl.DataFrame({"year": model.years}).join(
        pl.DataFrame(by_area), how="cross", maintain_order="left_right"
    )
    counts = np.bincount(cell_of_record, minlength=rates.size)
    cells = cells.with_columns(records=counts, estimate=rates, se=errors)
    results.add("index_areas", cells, category=category)


def _without_effects(formula: Formula, dropped: list[Effect]) -> Formula:
    """Returns the formula without these effects. If no fixed term is left, it has an intercept."""
    fixed = {term for effect in dropped if not effect.is_random for term in effect.terms}
    random = {term for effect in dropped if effect.is_random for term in effect.terms}
    return replace(
        formula,
        terms=tuple(term for term in formula.terms if term not in fixed) or ((),),
        groups=tuple(group for group in formula.groups if group not in random),
    )


def _add_steps(results: Results, model: StandardisedIndex, progress: Progress) -> None:
    """Adds the step plot's rows: the index over its mean, as each effect joins the model.

    It works back from the full model, so that each fit can start from the one before.
    """
    by_part = [
        effects(fitted.fit.formula, fitted.part.all_rows.variables) for fitted in model.parts
    ]
    names = list(dict.fromkeys(name for by_name in reversed(by_part) for name in by_name))
    fits = [fitted.fit for fitted in model.parts]
    shown = np.isfinite(model.index.estimate)
    if not shown.any():
        shown = np.ones_like(shown)
    for step in reversed(range(len(names) + 1)):
        progress(f"refitting for the step plot: {len(names) - step} of {len(names)}")
        refits = []
        for fit, by_name in zip(fits, by_part, strict=True):
            later = [by_name[name] for name in names[step:] if name in by_name]
            refits.append((fit, _without_effects(fit.formula, later)))
        if any(not set(formula.terms) <= set(fit.formula.terms) for fit, formula in refits):
            break  # It would need an intercept, which the full model does not have.
        try:
            fits = [
                fit if formula == fit.formula else fit.data.fit(formula, fit.reml, warm_start=fit)
                for fit, formula in refits
            ]
        except ModelError:
            continue
        estimate = model.cell_rates_of(fits).index(model.weights).estimate
        common = estimate[np.isfinite(estimate) & shown]
        if common.any() and all(fit.mixed.converged for fit in fits):
            rows = pl.DataFrame({"year": model.years, "estimate": estimate / common.mean()})
            results.add("index_steps", rows, step=step, term=[YEAR, *names][step])


@one_thread
def add_tables(
    results: Results,
    model: StandardisedIndex,
    other_variants: Mapping[str, IndexSeries],
    name: str,
    progress: Progress,
) -> None:
    """Adds all of the index's tables to `results`. `name` is that of its series."""
    _add_index(results, model, other_variants, name)
    _add_areas(results, model, name)
    add_diagnostics(
        results,
        parts=model.parts,
        records=model.observations.records,
        settings=model.settings,
        treatment_of=lambda index: model.grids[index].treatment,
        progress=progress,
    )
    for fitted in model.parts:
        results.add("term_tests", term_tests(fitted.fit, progress), part=fitted.part.name)
    _add_steps(results, model, progress)
