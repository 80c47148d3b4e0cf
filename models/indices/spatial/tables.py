"""The tables of a spatio-temporal index."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl

from models.arrays import Float, Num
from models.base import Progress
from models.indices import expressions
from models.indices.diagnostics import add_diagnostics
from models.indices.formula import YEAR
from models.indices.spatial.counterfactuals import add_counterfactuals
from models.indices.spatial.domain import CATEGORY, CURVE_POINTS
from models.indices.spatial.model import SpatialModel
from models.indices.spatial.parameters import field_parameters, field_warnings, sign_warnings
from models.indices.spatial.quantities import DISTRIBUTION, FIRST_REGION, Quantities
from models.indices.spatial.settings import POSITION_COLUMNS
from models.indices.standardise import FittedPart
from models.inference import delta
from models.inference.threads import one_thread
from models.results import Results, covariance_rows, estimate_rows, index_rows, wald


def nominal_rates(model: SpatialModel) -> Float[np.ndarray, "record"]:
    """Returns each record's response for one unit of its offset, in the index's unit."""
    domain = model.domain
    regression = model.parts[-1].part.all_rows
    rates = np.nan_to_num(regression.y * np.exp(-regression.offset))[: domain.records.height]
    return rates / (domain.settings.response_scale / domain.unit_factor)


def _add_index(
    results: Results,
    model: SpatialModel,
    quantities: Quantities,
    other_variants: Mapping[str, Quantities],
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
    nominal_by_series = [*nominal, nominal.sum(0)]  # The last is for any total.

    def rows(
        source: Quantities,
        series: int,
        corrected: bool = settings.bias_correction,
        relative: bool = settings.relative,
    ) -> pl.DataFrame:
        index = source.index(series, corrected)
        if not summed:
            index = index.scaled(1 / km2)
        if relative:
            index = index.relative()
        return index_rows(domain.years, index.estimate, index.se, settings.interval)

    for series, name in enumerate(quantities.series):
        raw = nominal_by_series[series]
        if settings.relative:
            raw = raw / np.nanmean(raw)
        notes = pl.Series(quantities.notes[series], dtype=pl.String)
        main = rows(quantities, series).with_columns(nominal=raw, note=notes)
        results.add("indices", main, category=name)
        variants = {
            "bias_corrected": rows(quantities, series, corrected=True),
            "plain": rows(quantities, series, corrected=False),
            "relative": rows(quantities, series, relative=True),
        }
        for variant, other in other_variants.items():
            variants[variant] = rows(other, series).select(YEAR, "estimate")
        for variant, values in variants.items():
            results.add("index_variants", values, category=name, variant=variant)
    known = np.isfinite(quantities.plain[..., 0]) & (quantities.plain[..., 0] > 0)
    results.add(
        "index_covariances",
        covariance_rows(quantities.series, domain.years, quantities.log_covariance, known.ravel()),
    )


def _add_distribution(
    results: Results,
    model: SpatialModel,
    quantities: Quantities,
    region_km2: Num[np.ndarray, "region"] | None,
) -> None:
    """Adds the centre of gravity, the effective area and the regions' indices.

    With `region_km2`, a region's index is a mean over its area, and otherwise a sum.
    """
    years, settings = model.domain.years, model.domain.settings
    level = settings.interval
    reported = quantities.corrected if settings.bias_correction else quantities.plain
    for series, category in enumerate(quantities.series):
        plain, se = quantities.plain[series].T, quantities.se[series].T
        for row, name in enumerate(DISTRIBUTION, 1):
            if name == "effective_area_km2":
                rows = index_rows(years, plain[row], se[row], level).drop("cv")
            else:
                rows = estimate_rows(wald(plain[row], se[row], level), se[row], level, year=years)
            results.add("distributions", rows, category=category, quantity=name)
        for number, region in enumerate(quantities.regions):
            row = FIRST_REGION + number
            values = reported[series, :, row]
            if region_km2 is not None:
                values = values / region_km2[number]
            errors = values * se[row] / plain[row].clip(1e-300)  # with the plain index's CV
            rows = index_rows(years, values, errors, level)
            results.add("regional_indices", rows, category=category, area=region)


def _add_curves(results: Results, model: SpatialModel, fitted: FittedPart) -> None:
    """Adds the change in the predictor along each covariate, from the reference record."""
    domain, fit = model.domain, fitted.fit
    if domain.curves.is_empty():
        return
    level = domain.settings.interval
    size = fit.data.design.size
    indicators = fitted.part.all_rows.take(domain.curve_rows).indicators[:, :size]
    for reference in range(0, domain.curves.height, CURVE_POINTS + 1):
        span = slice(reference + 1, reference + 1 + CURVE_POINTS)
        points = domain.curves[span]
        name = domain.curves["_along"][reference]
        changes = indicators[span].toarray() - indicators[[reference]].toarray()
        jacobian = changes @ fit.basis[:size]
        if np.abs(jacobian).max() > 0 and fit.estimable(changes).all():
            se = delta.standard_errors(jacobian, fit.mixed.covariance)
            values = wald(jacobian @ fit.mixed.effects, se, level)
            results.add(
                "response_curves",
                estimate_rows(values, se, level, value=points[name].cast(pl.Float64)),
                part=fitted.part.name,
                category=points[CATEGORY][0],
                variable=name,
            )


def _treatment(model: SpatialModel, part: int, name: str) -> str:
    """Returns what the index does with a variable of one part, in words."""
    domain, settings = model.domain, model.domain.settings
    formula = model.parts[part].part.all_rows.formula
    if name == YEAR:
        return "one value for each"
    counted = (*formula.terms, *filter(domain.counts_in_index, formula.groups))
    if not any(name in term for term in counted):
        return "effect of zero"
    columns = set(expressions.columns_in(name))
    if columns & {*domain.grid_columns, *POSITION_COLUMNS}:
        return "as on the grid"
    for component in columns & set(settings.component_names):
        inputs = settings.components[component.rstrip("0123456789")]
        if set(inputs) - set(settings.catchability):
            return "as on the grid"
    return "one value for each" if name == CATEGORY else "held constant"


def _add_fields(results: Results, model: SpatialModel, fitted: FittedPart) -> None:
    """Adds the parameters of one part's fields, and the warnings about them."""
    domain, fit, prefix = model.domain, fitted.fit, fitted.prefix
    rows = field_parameters(fit, domain.categories, domain.settings.interval)
    results.add("parameters", rows.with_columns(parameter=prefix + pl.col("parameter")))
    key = "encounter_fields" if fitted.part.name == "encounter" else "fields"
    check = "well_determined" if fit.mixed.converged else "converged"
    warnings = field_warnings(fit, domain.categories, key)
    results.warnings[check] += [prefix + warning for warning in warnings]
    results.warnings["well_determined"] += [prefix + warning for warning in sign_warnings(fit)]


def _add_mesh(results: Results, model: SpatialModel) -> None:
    mesh = model.domain.mesh
    corners = mesh.triangles.ravel()
    east, north = mesh.vertices[corners].T
    triangles = np.arange(corners.size) // 3
    columns = {"triangle": triangles, "vertex": corners, "east_km": east, "north_km": north}
    results.add("meshes", pl.DataFrame(columns), projection=model.domain.projection)


@one_thread
def add_tables(
    results: Results,
    model: SpatialModel,
    quantities: Quantities,
    other_variants: Mapping[str, Quantities],
    region_km2: Num[np.ndarray, "region"] | None,
    progress: Progress,
) -> None:
    """Adds all of the index's tables. With `region_km2` it is a mean, and otherwise a sum."""
    domain = model.domain
    _add_index(results, model, quantities, other_variants, summed=region_km2 is None)
    _add_distribution(results, model, quantities, region_km2)
    add_diagnostics(
        results,
        parts=model.parts,
        records=domain.records,
        settings=domain.settings,
        treatment_of=lambda part: partial(_treatment, model, part),
        progress=progress,
    )
    for fitted in model.parts:
        _add_curves(results, model, fitted)
        if fitted.fit.formula.fields:
            _add_fields(results, model, fitted)
    progress("working out the counterfactuals")
    for category in range(len(domain.categories)):
        has_centre = np.isfinite(quantities.plain[category, :, 1])
        add_counterfactuals(results, model, category, np.flatnonzero(has_centre))
    _add_mesh(results, model)
