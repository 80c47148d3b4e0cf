"""Tables of how the model fits its data."""

import numpy as np
import polars as pl

from models.arrays import Shaped
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.objective import PENALTIES
from models.assessment.age_structured.reweighting import (
    effective_sizes,
    francis_factors,
    sample_means,
)
from models.assessment.diagnostics import runs_test
from models.results import Results, wald

_MEAN_OF = {"lengths": "mean length", "ages": "mean age"}


def sex_names(sexes: int) -> Shaped[np.ndarray, "sex"]:
    """Returns the name of each of the model's sexes."""
    return np.array(["female", "male"] if sexes == 2 else ["both"])


def _fleet_names(fit: Fit, column: str = "fleet") -> pl.Expr:
    """A column of names, from the column of the fleets' indices."""
    names = dict(enumerate(fit.problem.dimensions.fleets))
    return pl.col("fleet").replace_strict(names).alias(column)


def likelihoods(fit: Fit) -> pl.DataFrame:
    """Returns each part of the negative log likelihood, times its weight."""
    problem, report = fit.problem, fit.report
    catches = problem.data.catches
    has_equilibrium = catches.amount[0].any(0)
    # Each component has an array of fleets, and one of their terms.
    components = {
        "catch": (catches.fleets, report.catch_nll[1:].sum((0, 1))),
        "equilibrium_catch": (
            catches.fleets[has_equilibrium],
            report.catch_nll[0].sum(0)[has_equilibrium],
        ),
    }
    if report.indices and problem.index_rows is not None:
        components["index"] = problem.index_rows["fleet"].to_numpy(), report.indices.nll
    for kind, fitted in report.compositions.items():
        components[kind] = problem.samples[kind].rows["fleet"].to_numpy(), fitted.nll
    if report.mean_lengths and problem.mean_length_rows is not None:
        fleets = problem.mean_length_rows["fleet"].to_numpy()
        components["mean_lengths"] = fleets, report.mean_lengths.nll
    terms = pl.concat(
        pl.DataFrame(
            {"component": [name] * len(nll), "fleet": fleets, "neg_log_lik": nll},
            schema={"component": pl.String, "fleet": pl.Int64, "neg_log_lik": pl.Float64},
        )
        for name, (fleets, nll) in components.items()
    )
    by_fleet = terms.group_by("component", "fleet", maintain_order=True).sum()
    penalties = pl.DataFrame({"component": PENALTIES, "neg_log_lik": report.penalties})
    return pl.concat([by_fleet.with_columns(_fleet_names(fit)), penalties], how="diagonal")


def index_fits(fit: Fit) -> pl.DataFrame:
    """Returns each observation of an index, with its fitted value, interval and log residual."""
    rows, fitted = fit.problem.index_rows, fit.report.indices
    assert rows is not None and fitted
    level = fit.problem.settings.interval
    residual = np.log(rows["value"].to_numpy()) - fitted.log_fitted
    middle, lower, upper = rows["observed"].to_numpy() * np.exp(wald(-residual, fitted.sd, level))
    return rows.select(
        _fleet_names(fit, "series"),
        "year",
        "month",
        "observed",
        fitted=middle,
        lower=lower,
        upper=upper,
        level=level,
        residual=residual,
        standardised=residual / fitted.sd,
    )


def _composition_fits(fit: Fit, kind: str) -> pl.DataFrame:
    """Pearson's residual is (o - p) / sqrt(p (1 - p) / n), at the effective sample size n."""
    samples, data = fit.problem.samples[kind], fit.problem.data.compositions[kind].observed
    sample, cell = np.nonzero(data.in_use)
    sex, bin_index = np.divmod(cell, samples.bins.size)
    observed = data.shares[sample, cell]
    fitted = fit.report.compositions[kind].shares[sample, cell]
    size = effective_sizes(fit, kind)[sample]
    sexes = sex_names(fit.problem.settings.sexes)
    return samples.rows[sample].select(
        _fleet_names(fit),
        "year",
        "month",
        sample=sample + 1,
        sex=np.where(samples.is_unsexed[sample], "both", sexes[sex]),
        bin=samples.bins[bin_index],
        observed=observed,
        fitted=fitted,
        residual=(observed - fitted) / np.sqrt((fitted * (1 - fitted)).clip(1e-300) / size),
        sample_size=size,
    )


def _add_compositions(results: Results, fit: Fit, kind: str) -> None:
    results.add("composition_fits", _composition_fits(fit, kind), kind=kind)
    means = sample_means(fit, kind)
    results.add("composition_means", means.drop("step").with_columns(_fleet_names(fit)), kind=kind)
    sizes, factors = effective_sizes(fit, kind), francis_factors(fit, kind)
    fleets = fit.problem.samples[kind].rows["fleet"].to_numpy()
    for (fleet,), of_fleet in means.group_by("fleet", maintain_order=True):
        name = fit.problem.dimensions.fleets[fleet]
        test = runs_test((of_fleet["observed"] - of_fleet["fitted"]).to_numpy())
        results.add("runs_tests", [test], series=f"{name}: {_MEAN_OF[kind]}")
        weights = {
            "samples": (fleets == fleet).sum(),
            "multiplier": fit.problem.multipliers[kind][fleet],
            "sample_size": sizes[fleets == fleet].mean(),
            "francis": factors[fleet],
        }
        results.add("composition_weights", [weights], fleet=name, kind=kind)


def _mean_length_fits(fit: Fit) -> pl.DataFrame:
    rows, means = fit.problem.mean_length_rows, fit.report.mean_lengths
    assert rows is not None and means
    # An unsexed row has the index -1, and so takes the last name.
    sexes = np.append(sex_names(fit.problem.settings.sexes), "both")
    return rows.select(
        _fleet_names(fit),
        "year",
        "month",
        sex=sexes[rows["sex"].to_numpy()],
        bin="age",
        observed="value",
        fitted=means.fitted,
        residual=(rows["value"].to_numpy() - means.fitted) / means.se,
        sample_size="count",
    )


def _fleet_catches(fit: Fit) -> pl.DataFrame:
    """The initial equilibrium has no year."""
    catches, report = fit.problem.data.catches, fit.report
    caught = np.nonzero(catches.amount)
    year_index, season, fleet = caught
    first_year = int(fit.problem.dimensions.years[0])
    rows = pl.DataFrame({"fleet": catches.fleets[fleet], "year": year_index, "season": season + 1})
    return rows.with_columns(
        _fleet_names(fit),
        year=pl.when(pl.col("year") > 0).then(pl.col("year") + first_year - 1),
        observed=catches.amount[caught],
        fitted=np.concatenate([report.initial.catch[None], report.catch])[caught],
        unit=np.where(catches.in_numbers[fleet], "1000 fish", "t"),
        f=np.concatenate([report.values[catches.initial_f][None], report.f])[caught],
    )


def add_fits(results: Results, fit: Fit) -> None:
    """Adds the tables of the fit to each kind of data."""
    problem = fit.problem
    results.add("likelihoods", likelihoods(fit))
    if problem.index_rows is not None:
        rows = index_fits(fit)
        results.add("residuals", rows)
        for (series,), of_series in rows.group_by("series", maintain_order=True):
            results.add("runs_tests", [runs_test(of_series["residual"].to_numpy())], series=series)
    for kind in problem.samples:
        _add_compositions(results, fit, kind)
    if problem.mean_length_rows is not None:
        results.add("composition_fits", _mean_length_fits(fit), kind="mean_lengths")
    results.add("fleet_catches", _fleet_catches(fit))
