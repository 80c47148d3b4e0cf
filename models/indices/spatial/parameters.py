"""The fields' parameters on their own scales, and which of them the records leave in doubt."""

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from models.indices.regression import Fit
from models.indices.spatial.matern import Structure, stretch
from models.indices.spatial.regression import SpatialRegression
from models.results import estimate_rows, wald

_ZERO_SD, _VAST_SD, _NEAR_ONE, _VAGUE = 0.02, 15.0, 0.99, 3.0
_OFF = {"spatial": "spatial = false", "yearly": 'yearly = "off"'}


class _Parameter(NamedTuple):
    name: str
    working: float  # on the scale where its interval is symmetric
    natural: Callable[[Any], Any]
    remedy: str  # a setting under fields, that does without it


def _parameters(
    structure: Structure, values: np.ndarray, categories: list[str]
) -> Iterator[_Parameter]:
    given, simpler = structure.split(values), _OFF[structure.fields[-1]]
    yield _Parameter("range_km", given["range"][0], np.exp, simpler)
    if structure.anisotropy:
        xx, xy, yy = stretch(given["anisotropy"])
        spread, remedy = np.arccosh(max((xx + yy) / 2, 1)) / 2, "anisotropy = false"
        yield _Parameter("range_longest_km", given["range"][0] + spread, np.exp, remedy)
        yield _Parameter("range_shortest_km", given["range"][0] - spread, np.exp, remedy)
        yield _Parameter("longest_bearing", np.arctan2(2 * xy, yy - xx) / 2, np.degrees, remedy)
    for field in structure.fields:
        for category, value in zip(categories, given[f"sd_{field}"], strict=True):
            yield _Parameter(
                f"sd_{field}" + f":{category}" * (len(categories) > 1), value, np.exp, _OFF[field]
            )
        root = structure.correlation_root(given[f"correlation_{field}"])
        for (a, one), (b, other) in combinations(enumerate(categories), 2):
            value = np.arctanh(np.clip(root[a] @ root[b], -1 + 1e-15, 1 - 1e-15))
            yield _Parameter(f"correlation_{field}:{one}:{other}", value, np.tanh, _OFF[field])
    if structure.yearly == "ar1":
        remedy = 'yearly = "random_walk"' if given["rho"][0] > 0 else 'yearly = "iid"'
        yield _Parameter("rho", given["rho"][0], np.tanh, remedy)


def _with_errors(fit: Fit, categories: list[str]) -> list[tuple[_Parameter, float]]:
    assert isinstance(fit.data, SpatialRegression)
    structure, own = fit.data.structure(fit.formula), fit.mixed.field_span
    values, root = fit.mixed.optimum.position[own], fit.mixed.optimum.whitening[own]

    def working(at: np.ndarray) -> np.ndarray:
        return np.array([one.working for one in _parameters(structure, at, categories)])

    slopes = (
        np.array([working(values + s) - working(values - s) for s in 1e-6 * np.eye(values.size)])
        / 2e-6
    )
    errors = np.linalg.norm(slopes.T @ root, axis=1)
    return list(zip(_parameters(structure, values, categories), errors, strict=True))


def field_parameters(fit: Fit, categories: list[str], level: float) -> pl.DataFrame:
    rows = []
    for one, error in _with_errors(fit, categories):
        with np.errstate(over="ignore"):
            values = one.natural(wald(np.array([one.working]), np.array([error]), level))
        slope = (one.natural(one.working + 1e-6) - one.natural(one.working - 1e-6)) / 2e-6
        rows.append(estimate_rows(values, np.array([error * slope]), level, parameter=[one.name]))
    return pl.concat(rows)


def field_warnings(fit: Fit, categories: list[str], key: str) -> list[str]:
    """Each names a parameter and what to try. A fit that did not converge always gets one."""
    assert isinstance(fit.data, SpatialRegression)
    mesh, found, warnings = fit.data.mesh, _with_errors(fit, categories), []
    for one, error in found:
        value, remedy = one.natural(one.working), f"Try {key}.{one.remedy}."
        kind = one.name.partition("_")[0]
        if kind == "sd" and not _ZERO_SD < value < _VAST_SD:
            warnings.append(
                f"{one.name} is {value:.2g}, all but {'0' if value < 1 else 'infinite'}. {remedy}"
            )
        elif kind in ("rho", "correlation") and abs(value) > _NEAR_ONE:
            advice = remedy if kind == "rho" else "Those categories then share one field."
            warnings.append(f"{one.name} is {value:.3f}, at its bound. {advice}")
        elif one.name == "range_km" and value < mesh.spacing / 2:
            warnings.append(
                f"range_km is {value:.3g}, too short for knots that are "
                f"{mesh.spacing:.3g} km apart. Raise mesh.knots."
            )
        elif one.name == "range_km" and value > 1.5 * np.hypot(*np.ptp(mesh.vertices, axis=0)):
            warnings.append(f"range_km is {value:.3g}, so the fields are nearly flat. {remedy}")
        elif error > _VAGUE and kind != "longest":
            warnings.append(f"the records hardly determine {one.name}. {remedy}")
    if not warnings and not fit.mixed.converged:
        one, _ = max(found, key=lambda pair: pair[1])
        warnings.append(f"the least determined parameter is {one.name}. Try {key}.{one.remedy}.")
    return warnings


def sign_warnings(fit: Fit) -> list[str]:
    """The sign of rho decides whether an unsampled year's field is like its neighbours'."""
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
