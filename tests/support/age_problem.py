"""The simulated age-structured stock, as a problem to fit."""

import tomllib
from contextlib import contextmanager

import numpy as np
import polars as pl

from assets.step import Context
from models.assessment.age_structured.dimensions import Inputs
from models.assessment.age_structured.fit import fit
from models.assessment.age_structured.problem import specify
from models.assessment.age_structured.settings import AgeStructuredSettings
from models.base import silent
from tests.support import age_stock as truth
from warehouse.query import reading
from warehouse.reader import VersionReader


def problem_of(frames, series=None, **changes):
    """`recruitment__sigma` stands for the key recruitment.sigma."""
    settings = tomllib.loads(truth.MODEL)
    if "recruits" in frames:
        index = {"series": "recruits", "measures": "recruits"}
        settings["fleets"]["recruits"] = {"index": index, "month": 9}
    for path, value in changes.items():
        *tables, last = path.split("__")
        table = settings
        for name in tables:
            table = table.setdefault(name, {})
        table[last] = value
    rows = {
        name: one.cast({"season": str} if "season" in one else {}) for name, one in frames.items()
    }
    inputs = Inputs(
        rows["catch"].rename({"catch": "catch_t"}),
        {
            name: rows[name].rename({"value": "estimate"}).with_columns(unit=pl.lit("t"))
            for name in ("survey", "recruits")
            if name in rows
        },
        {kind: rows[kind] for kind in ("lengths", "ages")},
        series=series or {},
    )
    return specify(inputs, AgeStructuredSettings.model_validate(settings))


def noisy(seed, size=100):
    return truth.frames(size, 0.2, np.random.default_rng(seed))


def recruitment_effect_fit(seed, beta, sd=truth.SIGMA, autocorrelation=0.0, **changes):
    """A fit to noisy data of a stock whose recruits follow a series, which leaves an SD of `sd`."""
    rng = np.random.default_rng(seed)
    x, errors = rng.normal(size=(2, truth.YEARS.size))
    for year in range(1, truth.YEARS.size):
        for values in (x, errors):
            values[year] *= np.sqrt(1 - autocorrelation**2)
            values[year] += autocorrelation * values[year - 1]
    x = (x - x.mean()) / x.std()
    frames = truth.frames(100, 0.2, rng, lucks=np.exp(beta * x + sd * errors - sd**2 / 2))
    series = {"sst": dict(zip(truth.YEARS.tolist(), 15 + 2 * x, strict=True))}
    return fit(problem_of(frames, series, effects__sst__source="sst", **changes))


def estimate_and_se(fitted, name="effects.sst"):
    parameters = fitted.problem.parameters
    index = parameters.index_of(name, "")
    errors = np.linalg.norm(fitted.whitening, axis=1) * parameters.jacobian_diagonal(
        fitted.position
    )
    return fitted.vector[index], abs(errors[parameters.free == index].item())


@contextmanager
def stored_context(project):
    """What a step is given, to read the project's current results."""
    versions = project.versions()
    with reading(project.warehouse) as connection:
        yield Context({}, lambda block: VersionReader(connection, versions[block]), silent)
