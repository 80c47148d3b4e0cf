"""A simulated project that runs from logbooks to advice."""

import numpy as np
import polars as pl

from tests.support import fishery, helpers
from tests.support.helpers import YEARS

SETTINGS = """
[sources.catch]
kind = "catch"
path = "catch.csv"

[sources.logbooks]
kind = "logbook"
path = "logbooks.csv"
units = { catch = "t", effort = "haul" }

[sources.survey]
kind = "index"
path = "survey.csv"

[records.fishing]
source = "logbooks"
filters.ordinary = "x < 3"

[indices.glm]
method = "glm"
source = "fishing"
formula = "log(cpue) ~ year + x + month"
selection = { criterion = "bic" }

[assessments.base]
model = "production"
indices = INDICES
shape = "schaefer"
sampler = { warmup = 150, draws = 300, min_ess = 50, max_rhat = 1.2, max_divergent_share = 0.05 }
priors.k = { dist = "lognormal", median = 120_000, sd_log = 0.6 }
priors.r = { dist = "lognormal", median = 0.35, sd_log = 0.4 }

[rules.fmsy]
shape = "constant_f"

[advice.limit]
assessment = "base"
rules = ["fmsy"]
"""
CHAIN = """
[retrospectives.chain]
method = "full_chain"
assessment = "base"
advice = "limit"
peels = 2
"""


def files(last):
    """The survey runs a year past the catch, and its second series starts in 2020."""
    catch, biomass, indices = helpers.simulate()
    records = fishery.simulate(0, rows=1500, years=30)[0].with_columns(year=pl.col("year") - 10)
    rate = biomass[records["year"].to_numpy() - 1991] / 1e4 * np.exp(0.3 * records["x"].to_numpy())
    rate *= np.random.default_rng(0).lognormal(0, 0.4, rate.size)
    survey = {"year": [*YEARS + 1, 2020, 2021], "series": ["old"] * 30 + ["late"] * 2}
    frames = {
        "catch.csv": pl.DataFrame({"year": YEARS, "catch": catch}),
        "logbooks.csv": records.select(
            "year", "month", "x", "effort", catch=pl.Series(rate) * pl.col("effort")
        ),
        "survey.csv": pl.DataFrame(
            survey | {"value": [*indices["north"][1:], 6, 1, 1.1], "cv": 0.2}
        ),
    }
    return {
        name: rows.filter(pl.col("year") <= last + (name == "survey.csv")).write_csv()
        for name, rows in frames.items()
    }
