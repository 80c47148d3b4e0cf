"""How much of the centre of gravity's movement each process accounts for (Hsu 2025, chapter 3).

One process at a time varies by year as fitted, while the others stay at each cell's mean. The
thesis sets the others to zero, which also moves the fish off the grounds that they always hold.
"""

from collections import defaultdict

import numpy as np
import polars as pl
from scipy import special

from models.indices import expressions
from models.indices.formula import YEARLY, label
from models.indices.influence import contrast_free_basis, effects
from models.indices.spatial.domain import density_columns
from models.indices.spatial.model import SpatialModel
from models.indices.standardise import FittedPart
from models.results import Results

_FULL, _COVARIATES = "the full model", "all covariates"


def _changes(
    model: SpatialModel, one: FittedPart, category: int, years: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The predictor of a typical year by cell, and each process's departures by year and cell."""
    fit, settings = one.fit, model.domain.settings
    moving = {*density_columns(settings), *settings.component_names}
    spans = {
        name: [fit.data.design.spans[term] for term in effect.terms]
        for name, effect in effects(fit.formula, fit.data.variables).items()
        if not effect.is_random
        and any(moving & set(expressions.columns_in(v)) for v in effect.variables)
    }
    if YEARLY in fit.formula.fields:
        spans[label(YEARLY)] = [fit.data.spans[YEARLY]]
    coefficients = contrast_free_basis(fit) @ fit.mixed.effects
    chosen = np.zeros((coefficients.size, 1 + len(spans)))
    chosen[:, 0] = coefficients
    for place, own in enumerate(spans.values(), 1):
        for span in own:
            chosen[span, place] = coefficients[span]
    rows = (model.indicators(one, model.domain.grid_rows(category, year)) for year in years)
    whole, *parts = np.moveaxis(np.array([some @ chosen for some in rows]), 2, 0)
    changes = {name: part - part.mean(0) for name, part in zip(spans, parts, strict=True)}
    # The median, as a year with no zeros has an infinite effect.
    typical = np.median(whole - sum(changes.values()), 0)
    changes = {name: change for name, change in changes.items() if np.abs(change).max() > 1e-9}
    if len(covariates := [c for name, c in changes.items() if name != label(YEARLY)]) > 1:
        changes[_COVARIATES] = sum(covariates, 0 * whole)
    return one.part.standard_offset + typical, {_FULL: whole - typical} | changes


def add_counterfactuals(
    results: Results, model: SpatialModel, category: int, years: np.ndarray
) -> None:
    """`years` are the places of those that have a centre of gravity."""
    domain = model.domain
    if years.size < 3:
        return
    parts = [(one.fit.data.family, *_changes(model, one, category, years)) for one in model.parts]
    names = dict.fromkeys(name for *_, changes in reversed(parts) for name in changes)
    several = len(set(names) - {_FULL, _COVARIATES, label(YEARLY)}) > 1
    km2, centres = domain.grid["km2"].to_numpy().reshape(domain.years.size, -1)[years], {}
    for name in dict.fromkeys([*names, *[_COVARIATES] * several]):
        logs = np.log(km2)
        for family, typical, changes in parts:
            together = (c for other, c in changes.items() if other not in (_FULL, label(YEARLY)))
            predictor = typical + changes.get(name, next(together, 0) if name == _COVARIATES else 0)
            logs = logs + (special.log_expit(predictor) if family == "bernoulli" else predictor)
        centres[name] = special.softmax(logs, axis=1) @ domain.cell_points
    shares = defaultdict(list)
    for name, centre in centres.items():
        for axis, own, full in zip(
            ("east_km", "north_km"), centre.T, centres[_FULL].T, strict=True
        ):
            same = {"category": domain.categories[category], "process": name, "quantity": axis}
            results.add(
                "counterfactuals",
                pl.DataFrame({"year": domain.years[years], "estimate": own}),
                **same,
            )
            (variance, together), (_, whole) = np.cov(own, full)
            if name != _FULL and whole > 1e-12:
                shares[name].append(
                    same | {"share": together / whole, "variance_ratio": variance / whole}
                )
    results.add("shift_shares", (row for rows in shares.values() for row in rows))
