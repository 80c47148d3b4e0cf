"""The efficiency of gears beside a reference, from paired tows."""

import numpy as np
import polars as pl

from models.base import ModelError, Progress
from models.indices import goodness, residuals
from models.indices.formula import Formula, group_label
from models.indices.regression import Fit, Regression
from models.indices.settings import CalibrationSettings
from models.indices.variables import factor
from models.inference import delta
from models.inference.threads import one_thread
from models.results import Results, estimate_rows, listed, wald

_FORMULA = Formula("catch", terms=(("gear",),), groups=(("pair",),))
_SD = f"sd{group_label(('pair',))}"


def _require_pairs(tows: pl.DataFrame, reference: str) -> None:
    gears = tows["gear"].unique().sort()
    if reference not in gears or gears.len() < 2:
        raise ModelError(
            f'there must be tows of "{reference}" and of another gear; there are {listed(gears)}'
        )
    linked = pl.Series([reference])
    for _ in gears:
        pairs = tows.filter(pl.col("gear").is_in(linked.implode()))["pair"]
        linked = tows.filter(pl.col("pair").is_in(pairs.implode()))["gear"].unique()
    if apart := sorted(set(gears) - set(linked)):
        raise ModelError(f"no pair links {listed(apart)} to {reference}")
    if empty := sorted(set(gears) - set(tows.filter(pl.col("catch") > 0)["gear"])):
        raise ModelError(f"{listed(empty)} caught nothing, so no efficiency can be estimated")


def _gear_effects(fit: Fit, reference: str, level: float) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The other gears' efficiencies, and the reference gear's mean log rate."""
    gears = fit.data.factor("gear").levels
    rows, place = fit.basis[: len(gears)].toarray(), gears.index(reference)
    rows -= np.outer(np.arange(len(gears)) != place, rows[place])
    se = delta.standard_errors(rows, fit.mixed.covariance)
    logs = wald(rows @ fit.mixed.effects, se, level)
    ratios = estimate_rows(np.exp(logs), se * np.exp(logs[0]), level, gear=gears)
    mean = estimate_rows(logs, se, level)[place].with_columns(parameter=pl.lit("mu"))
    return ratios.filter(pl.col("gear") != reference), mean


@one_thread
def calibrate(
    tows: pl.DataFrame, settings: CalibrationSettings, progress: Progress
) -> tuple[Results, Fit]:
    """`tows` has pair, gear, catch and effort."""
    _require_pairs(tows, settings.reference)
    progress("fitting a Tweedie model with an effect for each pair")
    by = {name: factor(tows[name]) for name in ("gear", "pair")}
    catch, offset = tows["catch"].to_numpy(), np.log(tows["effort"].to_numpy())
    fit = Regression("tweedie", catch, offset, _FORMULA, by).fit(thorough=True)
    ratios, mean = _gear_effects(fit, settings.reference, settings.interval)
    named = pl.lit("relative_efficiency") + (":" + pl.col("gear") if ratios.height > 1 else "")
    others = goodness.parameters(fit, settings.interval).tail(-fit.rank)
    results = Results()
    results.add("calibrations", ratios, reference=settings.reference)
    results.add("parameters", ratios.with_columns(parameter=named).drop("gear"))
    results.add("parameters", mean)
    results.add("parameters", others.with_columns(pl.col("parameter").replace(_SD, "sigma")))
    results.add("index_models", [goodness.summary(fit)], part="all")
    results.add("random_effects", goodness.random_effects(fit), part="all")
    rows = residuals.of_fit(fit, np.random.default_rng(settings.seed))
    results.add_all(residuals.residual_tables("all", rows, tows, {"gear": by["gear"]}))
    if not fit.mixed.converged:
        results.warnings["converged"].append("the fit did not converge. Are there too few pairs?")
    return results, fit
