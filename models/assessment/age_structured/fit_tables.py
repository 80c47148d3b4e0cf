"""Tables of how the model fits its data."""

import numpy as np
import polars as pl

from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.reweighting import (
    effective_sizes,
    francis_factors,
    sample_means,
)
from models.assessment.diagnostics import runs_test
from models.results import Results, wald

_PENALTIES = ("recruitment", "late_recruitment", "priors", "soft_bounds")
_MEAN_OF = {"lengths": "mean length", "ages": "mean age"}


def sex_names(sexes: int) -> np.ndarray:
    return np.array(["female", "male"] if sexes == 2 else ["both"])


def named(fit: Fit, column: str = "fleet") -> pl.Expr:
    return pl.col("fleet").replace_strict(dict(enumerate(fit.problem.frame.fleets))).alias(column)


def likelihoods(fit: Fit) -> pl.DataFrame:
    """Each part of the negative log likelihood, with its weight."""
    problem, report = fit.problem, fit.report
    fishing = problem.data.catches.fleets
    parts = {
        "catch": (fishing, report.catch_misfit[1:].sum((0, 1))),
        "equilibrium_catch": (
            fishing[some := problem.data.catches.amount[0].any(0)],
            report.catch_misfit[0].sum(0)[some],
        ),
    }
    rows = {"index": problem.index_rows, "mean_lengths": problem.mean_rows}
    rows |= {kind: samples.rows for kind, samples in problem.samples.items()}
    for kind, fitted in {
        "index": report.indices,
        **report.compositions,
        "mean_lengths": report.mean_lengths,
    }.items():
        if fitted and (own := rows[kind]) is not None:
            parts[kind] = own["fleet"].to_numpy(), fitted.misfit
    by_fleet = pl.concat(
        pl.DataFrame(
            {"component": [name] * len(values), "fleet": fleets, "neg_log_lik": values},
            {"component": pl.String, "fleet": pl.Int64, "neg_log_lik": pl.Float64},
        )
        for name, (fleets, values) in parts.items()
    )
    by_fleet = (
        by_fleet.group_by("component", "fleet", maintain_order=True).sum().with_columns(named(fit))
    )
    others = pl.DataFrame({"component": _PENALTIES, "neg_log_lik": report.penalties})
    return pl.concat([by_fleet, others], how="diagonal")


def index_fits(fit: Fit) -> pl.DataFrame:
    rows, fitted = fit.problem.index_rows, fit.report.indices
    assert rows is not None and fitted
    residual, level = (
        np.log(rows["value"].to_numpy()) - fitted.log_fitted,
        fit.problem.settings.interval,
    )
    middle, lower, upper = rows["observed"].to_numpy() * np.exp(wald(-residual, fitted.sd, level))
    return rows.select(
        named(fit, "series"), "year", "month", "observed", fitted=middle, lower=lower, upper=upper,
        level=level, residual=residual, standardised=residual / fitted.sd,
    )  # fmt: skip


def _add_compositions(results: Results, fit: Fit, kind: str) -> None:
    samples, observed = fit.problem.samples[kind], fit.problem.data.compositions[kind].observed
    shares, size = fit.report.compositions[kind].shares, effective_sizes(fit, kind)
    sample, place = np.nonzero(observed.live)
    sex, which = np.divmod(place, samples.bins.size)
    seen, fitted = observed.shares[sample, place], shares[sample, place]
    rows = samples.rows[sample].select(
        named(fit),
        "year",
        "month",
        sample=sample + 1,
        sex=np.where(samples.pooled[sample], "both", sex_names(samples.counts.shape[1])[sex]),
        bin=samples.bins[which],
        observed=seen,
        fitted=fitted,
        residual=(seen - fitted) / np.sqrt((fitted * (1 - fitted)).clip(1e-300) / size[sample]),
        sample_size=size[sample],
    )
    results.add("composition_fits", rows, kind=kind)
    means = sample_means(fit, kind)
    results.add("composition_means", means.drop("step").with_columns(named(fit)), kind=kind)
    factors, multipliers = francis_factors(fit, kind), fit.problem.multipliers[kind]
    for (fleet,), own in means.group_by("fleet", maintain_order=True):
        name, its = fit.problem.frame.fleets[fleet], samples.rows["fleet"].to_numpy() == fleet
        test = runs_test((own["observed"] - own["fitted"]).to_numpy())
        results.add("runs_tests", [test], series=f"{name}: {_MEAN_OF[kind]}")
        weights = {
            "samples": its.sum(),
            "multiplier": multipliers[fleet],
            "sample_size": size[its].mean(),
        }
        results.add(
            "composition_weights", [weights | {"francis": factors[fleet]}], fleet=name, kind=kind
        )


def add_fits(results: Results, fit: Fit) -> None:
    problem, report = fit.problem, fit.report
    results.add("likelihoods", likelihoods(fit))
    if problem.index_rows is not None:
        results.add("residuals", rows := index_fits(fit))
        for (series,), own in rows.group_by("series", maintain_order=True):
            results.add("runs_tests", [runs_test(own["residual"].to_numpy())], series=series)
    for kind in problem.samples:
        _add_compositions(results, fit, kind)
    if (given := problem.mean_rows) is not None and (means := report.mean_lengths):
        sexes = np.append(sex_names(problem.settings.sexes), "both")[given["sex"].to_numpy()]
        rows = given.select(
            named(fit),
            "year",
            "month",
            sex=sexes,
            bin="age",
            observed="value",
            fitted=means.fitted,
            residual=(given["value"].to_numpy() - means.fitted) / means.se,
            sample_size="count",
        )
        results.add("composition_fits", rows, kind="mean_lengths")
    catches = problem.data.catches
    year, season, fleet = where = np.nonzero(catches.amount)
    fitted = np.concatenate([report.start.catch[None], report.catch])[where]
    rates = np.concatenate([report.values[catches.initial_f][None], report.f])[where]
    rows = pl.DataFrame({"fleet": catches.fleets[fleet], "year": year, "season": season + 1})
    rows = rows.with_columns(
        named(fit),
        year=pl.when(pl.col("year") > 0).then(pl.col("year") + int(problem.frame.years[0]) - 1),
        observed=catches.amount[where],
        fitted=fitted,
        unit=np.where(catches.counted[fleet], "1000 fish", "t"),
        f=rates,
    )
    results.add("fleet_catches", rows)
