"""The simulated age-structured stock, as a problem to fit."""

import tomllib

import numpy as np
import polars as pl

from models.assessment.age_structured.dimensions import Inputs
from models.assessment.age_structured.problem import specify
from models.assessment.age_structured.settings import AgeStructuredSettings
from tests.support import age_stock as truth


def problem_of(frames, **changes):
    """`recruitment__sigma` stands for the key recruitment.sigma."""
    settings = tomllib.loads(truth.MODEL)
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
        {"survey": rows["survey"].rename({"value": "estimate"}).with_columns(unit=pl.lit("t"))},
        {kind: rows[kind] for kind in ("lengths", "ages")},
    )
    return specify(inputs, AgeStructuredSettings.model_validate(settings))


def noisy(seed, size=100):
    return truth.frames(size, 0.2, np.random.default_rng(seed))
