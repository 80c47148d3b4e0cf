"""The tables of a standardised index: the index, its model and its diagnostics."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from models.base import ModelError, Progress
from models.indices.diagnostics import add_diagnostics
from models.indices.formula import YEAR, Formula
from models.indices.index import Series
from models.indices.influence import effects
from models.indices.parts import EFFORT
from models.indices.standardise import Standardised
from models.indices.term_tests import term_tests
from models.inference.threads import one_thread
from models.results import Results, covariance_rows, index_rows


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
    series = model.index.scaled(1 / np.where(known, model.index.estimate, 1))
    results.add(
        "index_covariances", covariance_rows([category], model.years, series.covariance, known)
    )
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
    records = model.observations.records
    add_diagnostics(
        results,
        model.parts,
        records,
        model.settings,
        lambda place: model.grids[place].treatment,
        progress,
    )
    for one in model.parts:
        results.add("term_tests", term_tests(one.fit, progress), part=one.part.name)
    _add_steps(results, model, progress)
