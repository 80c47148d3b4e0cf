"""The fields' parameters on their natural scales, and warnings of those poorly determined."""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import polars as pl

from models.arrays import Float
from models.indices.regression import Fit
from models.indices.spatial.matern import FieldStructure, anisotropy_matrix
from models.indices.spatial.regression import SpatialRegression
from models.inference import delta
from models.results import estimate_rows, wald

_SMALLEST_SD = 0.02
_LARGEST_SD = 15.0
_LARGEST_CORRELATION = 0.99
_LARGEST_SE = 3.0  # on the working scale
_STEP = 1e-6  # of central differences
_OFF = {"spatial": "spatial = false", "yearly": 'yearly = "off"'}


class _Parameter(NamedTuple):
    name: str
    working: float  # on the scale where its interval is symmetric
    natural: np.ufunc  # from that scale to its own
    remedy: str  # a setting under fields that does without it


def _parameters(
    structure: FieldStructure, values: Float[np.ndarray, "parameter"], categories: list[str]
) -> Iterator[_Parameter]:
    """Yields the parameters that are reported, from those that the optimiser has."""
    named = structure.split(values)
    log_range = named["range"][0]
    yield _Parameter("range_km", log_range, np.exp, _OFF[structure.fields[-1]])
    if structure.anisotropy:
        xx, xy, yy = anisotropy_matrix(named["anisotropy"])
        # H has the eigenvalues exp(+-2 s), so its trace is 2 cosh(2 s). The ranges are range e^+-s.
        log_stretch = np.arccosh(max((xx + yy) / 2, 1)) / 2
        remedy = "anisotropy = false"
        yield _Parameter("range_longest_km", log_range + log_stretch, np.exp, remedy)
        yield _Parameter("range_shortest_km", log_range - log_stretch, np.exp, remedy)
        yield _Parameter("longest_bearing", np.arctan2(2 * xy, yy - xx) / 2, np.degrees, remedy)
    for field in structure.fields:
        for category, log_sd in zip(categories, named[f"sd_{field}"], strict=True):
            name = f"sd_{field}:{category}" if len(categories) > 1 else f"sd_{field}"
            yield _Parameter(name, log_sd, np.exp, _OFF[field])
        root = structure.correlation_root(named[f"correlation_{field}"])
        for i, j in combinations(range(len(categories)), 2):
            name = f"correlation_{field}:{categories[i]}:{categories[j]}"
            correlation = np.clip(root[i] @ root[j], -1 + 1e-15, 1 - 1e-15)
            yield _Parameter(name, np.arctanh(correlation), np.tanh, _OFF[field])
    if structure.yearly == "ar1":
        remedy = 'yearly = "random_walk"' if named["rho"][0] > 0 else 'yearly = "iid"'
        yield _Parameter("rho", named["rho"][0], np.tanh, remedy)


def _with_errors(fit: Fit, categories: list[str]) -> list[tuple[_Parameter, float]]:
    """Returns each reported parameter, with its standard error on the working scale."""
    assert isinstance(fit.data, SpatialRegression)
    structure = fit.data.structure(fit.formula)
    optimum, span = fit.mixed.optimum, fit.mixed.field_span
    values = optimum.position[span]

    def working(at: Float[np.ndarray, "parameter"]) -> Float[np.ndarray, "reported"]:
        return np.array([parameter.working for parameter in _parameters(structure, at, categories)])

    steps = _STEP * np.eye(values.size)
    differences = np.array([working(values + step) - working(values - step) for step in steps])
    jacobian = differences.T / (2 * _STEP)
    # The covariance is W W' for the whitening W, so J W is by parameters whose S = I.
    errors = delta.standard_errors(jacobian @ optimum.whitening[span], delta.Standardised())
    return list(zip(_parameters(structure, values, categories), errors, strict=True))


def field_parameters(fit: Fit, categories: list[str], level: float) -> pl.DataFrame:
    """Returns the fields' parameters, with intervals that are symmetric on the working scale."""
    rows = []
    for (name, working, natural, _), error in _with_errors(fit, categories):
        with np.errstate(over="ignore"):
            values = natural(wald(np.array([working]), np.array([error]), level))
        derivative = (natural(working + _STEP) - natural(working - _STEP)) / (2 * _STEP)
        rows.append(estimate_rows(values, np.array([error * derivative]), level, parameter=[name]))
    return pl.concat(rows)


def field_warnings(fit: Fit, categories: list[str], key: str) -> list[str]:
    """Returns warnings that each name a parameter, and what to try under the settings' `key`.

    A fit that did not converge always gets one.
    """
    assert isinstance(fit.data, SpatialRegression)
    mesh = fit.data.mesh
    estimates = _with_errors(fit, categories)
    warnings = []
    for parameter, error in estimates:
        name = parameter.name
        value = parameter.natural(parameter.working)
        remedy = f"Try {key}.{parameter.remedy}."
        kind = name.partition("_")[0]
        if kind == "sd" and not _SMALLEST_SD < value < _LARGEST_SD:
            limit = "0" if value < 1 else "infinite"
            warnings.append(f"{name} is {value:.2g}, all but {limit}. {remedy}")
        elif kind in ("rho", "correlation") and abs(value) > _LARGEST_CORRELATION:
            advice = remedy if kind == "rho" else "Those categories then share one field."
            warnings.append(f"{name} is {value:.3f}, at its bound. {advice}")
        elif name == "range_km" and value < mesh.spacing / 2:
            warnings.append(
                f"range_km is {value:.3g}, too short for knots that are "
                f"{mesh.spacing:.3g} km apart. Raise mesh.knots."
            )
        elif name == "range_km" and value > 1.5 * np.hypot(*np.ptp(mesh.vertices, axis=0)):
            warnings.append(f"range_km is {value:.3g}, so the fields are nearly flat. {remedy}")
        elif error > _LARGEST_SE and kind != "longest":
            warnings.append(f"the records hardly determine {name}. {remedy}")
    if not warnings and not fit.mixed.converged:
        worst, _ = max(estimates, key=lambda pair: pair[1])
        warnings.append(
            f"the least determined parameter is {worst.name}. Try {key}.{worst.remedy}."
        )
    return warnings


def sign_warnings(fit: Fit) -> list[str]:
    """Returns a warning if rho is negative, or of unknown sign, and some years were not sampled.

    Its sign decides whether an unsampled year's field is like its neighbours'.
    """
    assert isinstance(fit.data, SpatialRegression)
    structure = fit.data.structure(fit.formula)
    remedy = 'With time_steps = "surveyed", rho is between surveys, and only they have an index.'
    if structure.even_gaps:
        return [
            "every gap between sampled years is even, so the records cannot tell the sign of rho. "
            f"The positive one is taken. {remedy}"
        ]
    rho = structure.split(fit.mixed.optimum.position[fit.mixed.field_span])["rho"]
    if (rho < 0).any() and max(structure.gaps, default=1) > 1:
        return [f"rho is negative, which turns the field over in years with no sampling. {remedy}"]
    return []
