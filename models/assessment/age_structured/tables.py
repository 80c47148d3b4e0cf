"""An age-structured fit as tables of estimates."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy.special import ndtr

from models import summaries
from models.arrays import Float, Int, Shaped
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.checks import near_bounds, warnings
from models.assessment.age_structured.effects import parameter_name
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.fit_tables import add_fits, sex_names
from models.assessment.age_structured.forms.selectivity import FLAT
from models.assessment.age_structured.reference_points import f_basis
from models.assessment.age_structured.settings import Reference
from models.assessment.age_structured.uncertainty import Uncertainty
from models.batches import select
from models.inference.threads import one_thread
from models.results import Results

_KOBE_DRAWS = 20_000
_YIELD_CURVE_POINTS = 41


def yearly_rows(
    uncertainty: Uncertainty,
    quantities: Mapping[str, Float[np.ndarray, "position year"]],
    years: Int[np.ndarray, "year"],
) -> pl.DataFrame:
    """Returns the estimate of each quantity in each year, with its SE and interval."""
    return pl.concat(
        uncertainty.rows(values, year=years, quantity=name) for name, values in quantities.items()
    )


def _add_status(results: Results, uncertainty: Uncertainty) -> None:
    problem, reports = uncertainty.fit.problem, uncertainty.reports
    years = problem.dimensions.years
    by_name = trajectories.quantities(trajectories.past(problem, reports), uncertainty.equilibria)
    by_name["dynamic_b0"], _ = trajectories.unfished(problem, reports, uncertainty.stock)
    by_name["dynamic_depletion"] = by_name["ssb"] / by_name["dynamic_b0"]
    results.add("trajectories", yearly_rows(uncertainty, by_name, years))

    cohorts, deviations = trajectories.deviations(problem, reports)
    rows = uncertainty.rows(deviations, logged=False, year=cohorts)
    results.add("trajectories", rows, quantity="recruitment_deviation")

    spans = sorted({1, min(summaries.RECENT_YEARS, years.size)})
    for name, values in by_name.items():
        means = np.column_stack([values[:, -span:].mean(1) for span in spans])
        rows = uncertainty.rows(means, first_year=years[-np.array(spans)])
        results.add("status", rows, last_year=int(years[-1]), quantity=name)

    ratios = {name: by_name[name] for name in ("b_over_bmsy", "f_over_fmsy")}
    draws = uncertainty.log_draws(ratios, _KOBE_DRAWS, np.random.default_rng(problem.settings.seed))
    results.add("kobe", summaries.kobe(draws, years))


def _basis_of_point(name: str, reference: Reference) -> str | None:
    """The target that a reference point rests on, and for an F its definition."""
    targets = {
        "spr": f"At an SPR of {100 * reference.spr:g}%",
        "depletion": f"At {100 * reference.depletion:g}% of unfished SSB",
    }
    sentences = []
    if "msy" in name:
        if reference.proxy:
            sentences.append(f"{targets[reference.proxy]}, as a proxy")
    elif target := name.partition("_at_")[2]:
        sentences.append(targets[target])
    if name.startswith("f"):
        sentences.append(f"F is {f_basis(reference)}")
    return ". ".join(sentences) if sentences else None


def _add_reference_points(results: Results, uncertainty: Uncertainty) -> None:
    points = uncertainty.equilibria.points()
    rows = uncertainty.rows(
        np.column_stack(list(points.values())),
        quantity=list(points),
        basis=[_basis_of_point(name, uncertainty.equilibria.reference) for name in points],
    )
    results.add("reference_points", rows)


def _add_yield_curve(results: Results, uncertainty: Uncertainty) -> None:
    equilibria = uncertainty.equilibria
    last_f = min(equilibria.f_at_depletion(0.005)[0], 4 * equilibria.msy.f[0])
    for point, f in enumerate(np.linspace(0, last_f, _YIELD_CURVE_POINTS)):
        at_each_position = np.full(len(uncertainty.vectors), f)
        year = equilibria.at(at_each_position)
        values = {
            "f": year.reported_f(equilibria.reference),
            "spr": equilibria.spr(at_each_position),
            "ssb": year.ssb,
            "recruitment": year.recruits,
            "yield": year.catch,
        }
        rows = uncertainty.rows(np.column_stack(list(values.values())), quantity=list(values))
        results.add("yield_curve", rows, point=point)


def _add_parameters(results: Results, uncertainty: Uncertainty) -> None:
    """The free parameters, with deviations for log recruitments; and then each analytic q."""
    problem, reports = uncertainty.fit.problem, uncertainty.reports
    free, data = problem.parameters.free, problem.data.deviations
    values = uncertainty.vectors.copy()
    values[:, data.log_recruitment_indices] = reports.deviations[:, data.is_log_recruitment]
    names = [problem.parameters.entries[index].name for index in free]
    results.add("parameters", uncertainty.rows(values[:, free], logged=False, parameter=names))
    if not (problem.data.indices and reports.indices):
        return
    fleets, first_rows = np.unique(problem.data.indices.fleet, return_index=True)
    for fleet, first_row in zip(fleets, first_rows, strict=True):
        name = problem.dimensions.fleets[fleet]
        options = problem.settings.fleets[name].index
        if options and options.log_q is None:
            rows = uncertainty.rows(reports.indices.log_q[:, [first_row]], logged=False)
            results.add("parameters", rows, parameter=f"fleets.{name}.index.log_q")


def _add_effects(results: Results, uncertainty: Uncertainty) -> None:
    """Each coefficient beta, and the multiplier exp(beta x) in each fitted year with a value."""
    problem = uncertainty.fit.problem
    for name, covariate in problem.covariates.items():
        settings = problem.settings.effects[name]
        index = problem.parameters.index_of(parameter_name(name), "effects")
        beta = uncertainty.reports.values[:, [index]]
        p_positive = None
        if settings.coefficient is None:
            p_positive = float(ndtr(beta[0] / uncertainty.se(beta))[0])
        results.add(
            "effects",
            uncertainty.rows(beta, logged=False).with_columns(
                p_positive=pl.lit(p_positive, pl.Float64)
            ),
            effect=name,
            source=settings.source,
            acts_on=settings.on,
            series_mean=covariate.mean,
            series_sd=covariate.sd,
        )
        years = np.intersect1d(problem.dimensions.fitted_years, list(covariate.values))
        x = covariate.on_years(years)
        rows = uncertainty.rows(
            np.exp(beta * x), year=years, value=covariate.mean + covariate.sd * x, standardised=x
        )
        results.add("effect_series", rows, effect=name)


def _parameter_checks(fit: Fit) -> pl.DataFrame:
    parameters = fit.problem.parameters
    entries = [parameters.entries[index] for index in parameters.free]
    priors = [str(entry.prior).replace("'", "") if entry.prior else None for entry in entries]
    _, gradient = fit.objective(fit.position)
    return pl.DataFrame(
        {
            "parameter": pl.Series([entry.name for entry in entries], dtype=pl.String),
            "start": [entry.start for entry in entries],
            "lower_bound": [entry.lower for entry in entries],
            "upper_bound": [entry.upper for entry in entries],
            "gradient": gradient,
            "at_bound": near_bounds(fit),
            "prior": pl.Series(priors, dtype=pl.String),
        }
    )


def _grid(axes: Mapping[str, Shaped[np.ndarray, "_"]]) -> pl.DataFrame:
    """A row for each combination, in the order of an array with these axes."""
    columns = np.meshgrid(*axes.values(), indexing="ij")
    return pl.DataFrame({name: values.ravel() for name, values in zip(axes, columns, strict=True)})


def _add_ages(results: Results, uncertainty: Uncertainty) -> None:
    problem, report = uncertainty.fit.problem, uncertainty.fit.report
    dimensions, sexes = problem.dimensions, sex_names(problem.settings.sexes)
    ages, seasons = dimensions.calendar.ages, np.arange(dimensions.seasons) + 1
    rates = trajectories.f_at_age(problem, select(uncertainty.reports, np.s_[:1]))
    numbers = report.numbers * dimensions.calendar.present[:, None]
    rows = _grid({"year": dimensions.years, "season": seasons, "sex": sexes, "age": ages})
    results.add("numbers_at_age", rows.with_columns(number=numbers.ravel(), f=rates.ravel()))

    length, length_sd = report.biology.length[0], report.biology.length_sd[0]
    if not problem.settings.growth:
        length = length_sd = np.full(length.shape, np.nan)
    rows = _grid({"sex": sexes, "age": ages}).with_columns(
        natural_mortality=report.biology.mortality.ravel(),
        length_cm=length.ravel(),
        length_sd=length_sd.ravel(),
        weight_kg=report.body_weight[-1].ravel(),
        spawning_output=report.spawning_output[-1].ravel(),
    )
    results.add("biology_at_age", rows)


def _add_selectivity(results: Results, uncertainty: Uncertainty) -> None:
    """Each fleet's curves, for each run of years with one pattern.

    That by age includes selection by length, in the season of most catch or else of the survey.
    """
    problem, selectivity = uncertainty.fit.problem, uncertainty.reports.selectivity
    years, calendar = problem.dimensions.years, problem.dimensions.calendar
    catches, sexes = problem.data.catches, sex_names(problem.settings.sexes)
    lengths = problem.structure.biology.growth.lengths
    main_seasons = dict(zip(catches.fleets, catches.amount.sum(0).argmax(0), strict=True))
    for index, (name, fleet) in enumerate(problem.settings.fleets.items()):
        patterns, by_length = problem.data.patterns[:-1, index], fleet.length_selectivity
        season = main_seasons.get(index, calendar.event_at(fleet.month or 7).season)
        starts = np.flatnonzero(np.diff(patterns, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], patterns.size], strict=True):
            curves = {"age": (selectivity.at_age[:, patterns[start], season], calendar.ages)}
            if by_length.shape != FLAT or by_length.mirror or by_length.range:
                curves["length"] = selectivity.by_length[:, patterns[start]], lengths
            for axis, (values, points) in curves.items():
                labels = _grid({"sex": sexes, "value": points.astype(float)}).to_dict()
                rows = uncertainty.rows(values.reshape(len(values), -1), False, **labels)
                results.add(
                    "selectivities",
                    rows.with_columns(pl.col("lower").clip(0)),
                    fleet=name,
                    axis=axis,
                    first_year=int(years[start]),
                    last_year=int(years[stop - 1]),
                )


@one_thread
def tables(fit: Fit) -> Results:
    """Returns every table of a fit, and its warnings."""
    results, uncertainty = Results(), Uncertainty(fit)
    with np.errstate(all="ignore"):  # A failed fit has values that are not finite.
        _add_status(results, uncertainty)
        _add_reference_points(results, uncertainty)
        _add_yield_curve(results, uncertainty)
        _add_parameters(results, uncertainty)
        results.add("parameter_checks", _parameter_checks(fit))
        _add_effects(results, uncertainty)
        _add_ages(results, uncertainty)
        _add_selectivity(results, uncertainty)
        add_fits(results, fit)
        results.warnings |= warnings(uncertainty)
    return results
