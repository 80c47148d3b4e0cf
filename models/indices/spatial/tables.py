"""The tables of a spatio-temporal index."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl

from models.base import Progress
from models.indices import expressions
from models.indices.diagnostics import add_diagnostics
from models.indices.formula import YEAR
from models.indices.spatial.counterfactuals import add_counterfactuals
from models.indices.spatial.domain import CATEGORY, CURVE_POINTS
from models.indices.spatial.model import SpatialModel
from models.indices.spatial.parameters import field_parameters, field_warnings, sign_warnings
from models.indices.spatial.quantities import DISTRIBUTION, Quantities
from models.indices.spatial.settings import PLACES
from models.indices.standardise import FittedPart
from models.inference import delta
from models.inference.threads import one_thread
from models.results import Results, covariance_rows, estimate_rows, index_rows, wald


def nominal_rates(model: SpatialModel) -> np.ndarray:
    """Of each record."""
    last = model.parts[-1].part
    count, scale = model.domain.records.height, model.domain.settings.response_scale
    scale /= model.domain.unit_factor
    return np.nan_to_num(last.whole.y * np.exp(-last.whole.offset))[:count] / scale


def _add_index(
    results: Results,
    model: SpatialModel,
    found: Quantities,
    others: Mapping[str, Quantities],
    summed: bool,
) -> None:
    domain, settings = model.domain, model.domain.settings
    km2 = domain.grid.group_by(YEAR).agg(pl.sum("km2")).sort(YEAR)["km2"].to_numpy()
    means = (
        domain.records.select(YEAR, CATEGORY, rate=nominal_rates(model))
        .pivot(CATEGORY, index=YEAR, values="rate", aggregate_function="mean")
        .join(pl.DataFrame({YEAR: domain.years}), on=YEAR, how="right", maintain_order="right")
    )
    nominal = means.select(domain.categories).to_numpy().T * (km2 if summed else 1)
    for place, (name, plain) in enumerate(
        zip(found.series, [*nominal, nominal.sum(0)], strict=False)
    ):

        def rows(
            of: Quantities,
            corrected: bool = settings.bias_correction,
            relative: bool = settings.relative,
            place: int = place,
        ) -> pl.DataFrame:
            series = of.index(place, corrected).scaled(np.ones(km2.size) if summed else 1 / km2)
            series = series.relative() if relative else series
            return index_rows(domain.years, series.estimate, series.se, settings.interval)

        plain = plain / np.nanmean(plain) if settings.relative else plain
        notes = pl.Series(found.notes[place], dtype=pl.String)
        results.add("indices", rows(found).with_columns(nominal=plain, note=notes), category=name)
        variants = {
            "bias_corrected": rows(found, corrected=True),
            "plain": rows(found, corrected=False),
            "relative": rows(found, relative=True),
        } | {key: rows(other).select(YEAR, "estimate") for key, other in others.items()}
        for variant, values in variants.items():
            results.add("index_variants", values, category=name, variant=variant)
    known = np.isfinite(found.plain[..., 0]) & (found.plain[..., 0] > 0)
    results.add(
        "index_covariances",
        covariance_rows(found.series, domain.years, found.log_covariance, known.ravel()),
    )


def _add_places(
    results: Results, model: SpatialModel, found: Quantities, regions: np.ndarray | None
) -> None:
    """`regions` has their km2, if the index is a mean over the area and not a sum."""
    years, settings = model.domain.years, model.domain.settings
    for place, category in enumerate(found.series):
        plain, se = found.plain[place].T, found.se[place].T
        for number, quantity in enumerate(DISTRIBUTION, 1):
            rows = estimate_rows(
                wald(plain[number], se[number], settings.interval),
                se[number],
                settings.interval,
                year=years,
            )
            if quantity.startswith("effective"):
                rows = index_rows(years, plain[number], se[number], settings.interval).drop("cv")
            results.add("distributions", rows, category=category, quantity=quantity)
        for number, region in enumerate(found.regions):
            own = 1 + len(DISTRIBUTION) + number
            values = (found.corrected[place].T if settings.bias_correction else plain)[own]
            values = values / (1 if regions is None else regions[number])
            rows = index_rows(
                years, values, values * se[own] / plain[own].clip(1e-300), settings.interval
            )
            results.add("regional_indices", rows, category=category, area=region)


def _add_curves(results: Results, model: SpatialModel, one: FittedPart) -> None:
    domain, fit = model.domain, one.fit
    rows = (
        one.part.whole.take(domain.curve_rows).indicators[:, : fit.data.design.size]
        if domain.curves.height
        else None
    )
    for start in range(0, domain.curves.height, CURVE_POINTS + 1):
        assert rows is not None
        own, name = (
            domain.curves[start + 1 : start + 1 + CURVE_POINTS],
            domain.curves["_along"][start],
        )
        changes = rows[start + 1 : start + 1 + CURVE_POINTS].toarray() - rows[[start]].toarray()
        effects = changes @ fit.basis[: fit.data.design.size]
        if np.abs(effects).max() > 0 and fit.estimable(changes).all():
            se, level = (
                delta.standard_errors(effects, fit.mixed.covariance),
                domain.settings.interval,
            )
            curve = estimate_rows(
                wald(effects @ fit.mixed.effects, se, level),
                se,
                level,
                value=own[name].cast(pl.Float64),
            )
            results.add(
                "response_curves",
                curve,
                part=one.part.name,
                category=own[CATEGORY][0],
                variable=name,
            )


def _treatment(model: SpatialModel, place: int, name: str) -> str:
    domain, formula = model.domain, model.parts[place].part.whole.formula
    settings, columns = domain.settings, set(expressions.columns_in(name))
    if name == YEAR:
        return "one value for each"
    if not any(
        name in term for term in (*formula.terms, *filter(domain.counts_in_index, formula.groups))
    ):
        return "effect of zero"
    if columns & {*domain.grid_columns, *PLACES}:
        return "as on the grid"
    inputs = (
        settings.components[c.rstrip("0123456789")] for c in columns & set(settings.component_names)
    )
    if any(set(some) - set(settings.catchability) for some in inputs):
        return "as on the grid"
    return "one value for each" if name == CATEGORY else "held constant"


@one_thread
def add_tables(
    results: Results,
    model: SpatialModel,
    found: Quantities,
    others: Mapping[str, Quantities],
    region_km2: np.ndarray | None,
    progress: Progress,
) -> None:
    """`others` give variants of the index. With `region_km2` it is a mean, and otherwise a sum."""
    domain, settings = model.domain, model.domain.settings
    _add_index(results, model, found, others, summed=region_km2 is None)
    _add_places(results, model, found, region_km2)
    add_diagnostics(
        results,
        model.parts,
        domain.records,
        settings,
        lambda place: partial(_treatment, model, place),
        progress,
    )
    for one in model.parts:
        _add_curves(results, model, one)
        if one.fit.formula.fields:
            rows = field_parameters(one.fit, domain.categories, settings.interval)
            results.add("parameters", rows.with_columns(parameter=one.prefix + pl.col("parameter")))
            key = "encounter_fields" if one.part.name == "encounter" else "fields"
            check = "well_determined" if one.fit.mixed.converged else "converged"
            results.warnings[check] += [
                one.prefix + doubt for doubt in field_warnings(one.fit, domain.categories, key)
            ]
            results.warnings["well_determined"] += [
                one.prefix + line for line in sign_warnings(one.fit)
            ]
    progress("working out the counterfactuals")
    for place in range(len(domain.categories)):
        add_counterfactuals(
            results, model, place, np.flatnonzero(np.isfinite(found.plain[place, :, 1]))
        )
    corners = domain.mesh.triangles.ravel()
    east, north = domain.mesh.vertices[corners].T
    triangles = np.arange(corners.size) // 3
    results.add(
        "meshes",
        pl.DataFrame(
            {"triangle": triangles, "vertex": corners, "east_km": east, "north_km": north}
        ),
        projection=domain.projection,
    )
