"""How much of the centre of gravity's movement each process accounts for (Hsu 2025, chapter 3).

One process at a time varies by year as fitted, while the others stay at each cell's mean. The
thesis sets the others to zero, which also moves the fish off the grounds that they always hold.

    share = Cov[c, c_full] / Var[c_full],    variance ratio = Var[c] / Var[c_full]

c is the centre of gravity by year under one process, and c_full is that under the full model.
"""

from typing import NamedTuple

import numpy as np
import polars as pl
from scipy import special

from models.arrays import Float, Int
from models.indices import expressions
from models.indices.formula import YEARLY, label
from models.indices.influence import contrast_free_basis, effects
from models.indices.spatial.domain import density_columns
from models.indices.spatial.model import SpatialModel
from models.indices.standardise import FittedPart
from models.results import Results

_FULL = "the full model"
_COVARIATES = "all covariates"
_YEARLY = label(YEARLY)


class _Decomposition(NamedTuple):
    """One part's predictor, as that of a typical year and each process's departures from it."""

    is_logit: bool
    typical: Float[np.ndarray, "cell"]
    departures: dict[str, Float[np.ndarray, "year cell"]]

    def log_response(self, process: str) -> Float[np.ndarray, "*year cell"]:
        """Returns the log of the part's mean response when only this process varies."""
        names = [process]
        if process == _COVARIATES:  # A part with one covariate has no entry for all of them.
            names += [name for name in self.departures if name not in (_FULL, _YEARLY)]
        departure = next((self.departures[name] for name in names if name in self.departures), 0)
        predictor = self.typical + departure
        return special.log_expit(predictor) if self.is_logit else predictor


def _process_spans(model: SpatialModel, fitted: FittedPart) -> dict[str, list[slice]]:
    """Returns the indicators' columns of each process that can move the fish between years."""
    fit, settings = fitted.fit, model.domain.settings
    on_grid = {*density_columns(settings), *settings.component_names}
    spans = {
        name: [fit.data.design.spans[term] for term in effect.terms]
        for name, effect in effects(fit.formula, fit.data.variables).items()
        if not effect.is_random
        and any(on_grid & set(expressions.columns_in(text)) for text in effect.variables)
    }
    if YEARLY in fit.formula.fields:
        spans[_YEARLY] = [fit.data.spans[YEARLY]]
    return spans


def _decompose(
    model: SpatialModel, fitted: FittedPart, category: int, years: Int[np.ndarray, "year"]
) -> _Decomposition:
    fit = fitted.fit
    spans = _process_spans(model, fitted)
    coefficients = contrast_free_basis(fit) @ fit.mixed.effects
    # The first column has all the coefficients, and each other has those of one process.
    by_process = np.zeros((coefficients.size, 1 + len(spans)))
    by_process[:, 0] = coefficients
    for column, process_spans in enumerate(spans.values(), 1):
        for span in process_spans:
            by_process[span, column] = coefficients[span]
    by_year = [
        model.indicators(fitted, model.domain.grid_rows(category, year)) @ by_process
        for year in years
    ]
    full, *contributions = np.moveaxis(np.array(by_year), 2, 0)
    departures = {
        name: contribution - contribution.mean(0)
        for name, contribution in zip(spans, contributions, strict=True)
    }
    # The median, as a year with no zeros has an infinite effect.
    typical = np.median(full - sum(departures.values()), 0)
    departures = {
        name: values for name, values in departures.items() if np.abs(values).max() > 1e-9
    }
    covariates = [values for name, values in departures.items() if name != _YEARLY]
    if len(covariates) > 1:
        departures[_COVARIATES] = sum(covariates, np.zeros_like(full))
    return _Decomposition(
        is_logit=fit.data.family == "bernoulli",
        typical=fitted.part.standard_offset + typical,
        departures={_FULL: full - typical} | departures,
    )


def add_counterfactuals(
    results: Results, model: SpatialModel, category: int, years: Int[np.ndarray, "year"]
) -> None:
    """Adds one category's centres of gravity under each process, and each one's share.

    `years` are the indices of those that have a centre of gravity.
    """
    domain = model.domain
    if years.size < 3:
        return
    parts = [_decompose(model, fitted, category, years) for fitted in model.parts]
    processes = [name for part in reversed(parts) for name in part.departures]
    if len(set(processes) - {_FULL, _COVARIATES, _YEARLY}) > 1:
        processes.append(_COVARIATES)
    km2 = domain.grid["km2"].to_numpy().reshape(domain.years.size, -1)[years]
    centres = {}
    for process in dict.fromkeys(processes):
        log_biomass = np.log(km2)
        for part in parts:
            log_biomass = log_biomass + part.log_response(process)
        centres[process] = special.softmax(log_biomass, axis=1) @ domain.cell_points
    shares = []
    for process, centre in centres.items():
        for axis, quantity in enumerate(("east_km", "north_km")):
            keys = {
                "category": domain.categories[category],
                "process": process,
                "quantity": quantity,
            }
            rows = pl.DataFrame({"year": domain.years[years], "estimate": centre[:, axis]})
            results.add("counterfactuals", rows, **keys)
            moments = np.cov(centre[:, axis], centres[_FULL][:, axis])
            (variance, covariance), (_, full_variance) = moments
            if process != _FULL and full_variance > 1e-12:
                share, ratio = covariance / full_variance, variance / full_variance
                shares.append(keys | {"share": share, "variance_ratio": ratio})
    results.add("shift_shares", shares)
