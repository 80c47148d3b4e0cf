"""The efficiency of gears relative to a reference gear, from paired tows.

    catch ~ Tweedie,    log E[catch] = log(effort) + beta_gear + u_pair,    u_pair ~ N(0, sigma^2)

The relative efficiency of a gear is exp(beta_gear - beta_reference).
"""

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
_PAIR_SD = f"sd{group_label(('pair',))}"


def _require_pairs(tows: pl.DataFrame, reference: str) -> None:
    """Raises unless every gear caught something and a chain of pairs links it to the reference."""
    gears = tows["gear"].unique().sort()
    if reference not in gears or gears.len() < 2:
        raise ModelError(
            f'there must be tows of "{reference}" and of another gear; there are {listed(gears)}'
        )
    linked = pl.Series([reference])
    for _ in gears:
        pairs = tows.filter(pl.col("gear").is_in(linked.implode()))["pair"]
        linked = tows.filter(pl.col("pair").is_in(pairs.implode()))["gear"].unique()
    if unlinked := sorted(set(gears) - set(linked)):
        raise ModelError(f"no pair links {listed(unlinked)} to {reference}")
    if without_catch := sorted(set(gears) - set(tows.filter(pl.col("catch") > 0)["gear"])):
        raise ModelError(
            f"{listed(without_catch)} caught nothing, so no efficiency can be estimated"
        )


def _gear_effects(fit: Fit, reference: str, level: float) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Returns the other gears' efficiencies, and the reference gear's mean log rate."""
    gears = fit.data.factor("gear").levels
    reference_index = gears.index(reference)
    # The reference gear's row gives its own effect. Every other gives its difference from that.
    contrasts = fit.basis[: len(gears)].toarray()
    contrasts -= np.outer(np.arange(len(gears)) != reference_index, contrasts[reference_index])
    se = delta.standard_errors(contrasts, fit.mixed.covariance)
    logs = wald(contrasts @ fit.mixed.effects, se, level)
    efficiencies = estimate_rows(np.exp(logs), se * np.exp(logs[0]), level, gear=gears)
    mean = estimate_rows(logs, se, level)[reference_index].with_columns(parameter=pl.lit("mu"))
    return efficiencies.filter(pl.col("gear") != reference), mean


@one_thread
def calibrate(
    tows: pl.DataFrame, settings: CalibrationSettings, progress: Progress
) -> tuple[Results, Fit]:
    """Returns the calibration's tables and its fit. `tows` has pair, gear, catch and effort."""
    _require_pairs(tows, settings.reference)
    progress("fitting a Tweedie model with an effect for each pair")
    factors = {name: factor(tows[name]) for name in ("gear", "pair")}
    regression = Regression(
        family="tweedie",
        y=tows["catch"].to_numpy(),
        offset=np.log(tows["effort"].to_numpy()),
        formula=_FORMULA,
        variables=factors,
    )
    fit = regression.fit(thorough=True)

    efficiencies, mean = _gear_effects(fit, settings.reference, settings.interval)
    parameter_name = pl.lit("relative_efficiency")
    if efficiencies.height > 1:
        parameter_name = parameter_name + ":" + pl.col("gear")
    sd_and_shape = goodness.parameters(fit, settings.interval).tail(-fit.rank)
    sd_and_shape = sd_and_shape.with_columns(pl.col("parameter").replace(_PAIR_SD, "sigma"))

    results = Results()
    results.add("calibrations", efficiencies, reference=settings.reference)
    results.add("parameters", efficiencies.with_columns(parameter=parameter_name).drop("gear"))
    results.add("parameters", mean)
    results.add("parameters", sd_and_shape)
    results.add("index_models", [goodness.summary(fit)], part="all")
    results.add("random_effects", goodness.random_effects(fit), part="all")
    rows = residuals.quantile_residuals(fit, np.random.default_rng(settings.seed))
    results.add_all(residuals.residual_tables("all", rows, tows, {"gear": factors["gear"]}))
    if not fit.mixed.converged:
        results.warnings["converged"].append("the fit did not converge. Are there too few pairs?")
    return results, fit
