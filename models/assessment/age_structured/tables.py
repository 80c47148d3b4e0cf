"""An age-structured fit as tables of estimates."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from models import summaries
from models.assessment.age_structured import trajectories
from models.assessment.age_structured.checks import near_bounds, warnings
from models.assessment.age_structured.fit import Fit
from models.assessment.age_structured.fit_tables import add_fits, sex_names
from models.assessment.age_structured.reference_points import f_basis
from models.assessment.age_structured.uncertainty import Uncertainty
from models.batches import select
from models.inference.threads import one_thread
from models.results import Results

_KOBE_DRAWS, _CURVE_POINTS = 20_000, 41


def by_year(
    uncertainty: Uncertainty, quantities: Mapping[str, np.ndarray], years: np.ndarray
) -> pl.DataFrame:
    return pl.concat(
        uncertainty.rows(values, year=years, quantity=name) for name, values in quantities.items()
    )


def _add_status(results: Results, uncertainty: Uncertainty) -> None:
    problem, reports = uncertainty.fit.problem, uncertainty.reports
    years, reference = problem.frame.years, problem.settings.reference
    each = trajectories.quantities(trajectories.past(problem, reports), uncertainty.equilibria)
    each["dynamic_b0"] = trajectories.unfished(problem, reports, uncertainty.stock)[0]
    each["dynamic_depletion"] = each["ssb"] / each["dynamic_b0"]
    results.add("trajectories", by_year(uncertainty, each, years))
    cohorts, deviations = trajectories.deviations(problem, reports)
    results.add(
        "trajectories",
        uncertainty.rows(deviations, False, year=cohorts),
        quantity="recruitment_deviation",
    )
    for name, values in each.items():
        spans = sorted({1, min(summaries.RECENT_YEARS, years.size)})
        means = np.column_stack([values[:, -span:].mean(1) for span in spans])
        first = years[-np.array(spans)]
        results.add(
            "status",
            uncertainty.rows(means, first_year=first),
            last_year=int(years[-1]),
            quantity=name,
        )
    ratios = {name: each[name] for name in ("b_over_bmsy", "f_over_fmsy")}
    drawn = uncertainty.log_draws(ratios, _KOBE_DRAWS, np.random.default_rng(problem.settings.seed))
    results.add("kobe", summaries.kobe(drawn, years))
    points, f = uncertainty.equilibria.points(), f"F is {f_basis(reference)}"
    targets = {
        "spr": f"At an SPR of {100 * reference.spr:g}%",
        "depletion": f"At {100 * reference.depletion:g}% of unfished SSB",
    }
    proxy = f"{targets[reference.proxy]}, as a proxy" if reference.proxy else None
    bases = [
        ". ".join(
            filter(
                None,
                [
                    proxy if "msy" in name else targets.get(name.partition("_at_")[2]),
                    f * name.startswith("f"),
                ],
            )
        )
        or None
        for name in points
    ]
    results.add(
        "reference_points",
        uncertainty.rows(
            np.column_stack(list(points.values())), quantity=list(points), basis=bases
        ),
    )


def _add_yield_curve(results: Results, uncertainty: Uncertainty) -> None:
    equilibria, reference = uncertainty.equilibria, uncertainty.equilibria.reference
    end = min(equilibria.f_at_depletion(0.005)[0], 4 * equilibria.msy.f[0])
    for point, f in enumerate(np.linspace(0, end, _CURVE_POINTS)):
        year = equilibria.at(rates := np.full(len(uncertainty.raw), f))
        values = {
            "f": year.reported_f(reference),
            "spr": equilibria.spr(rates),
            "ssb": year.ssb,
            "recruitment": year.recruits,
            "yield": year.catch,
        }
        rows = uncertainty.rows(np.column_stack(list(values.values())), quantity=list(values))
        results.add("yield_curve", rows, point=point)


def _add_parameters(results: Results, uncertainty: Uncertainty) -> None:
    fit, problem = uncertainty.fit, uncertainty.fit.problem
    parameters, given, values = problem.parameters, problem.data.deviations, uncertainty.raw.copy()
    values[:, given.places[given.direct]] = uncertainty.reports.deviations[:, given.direct]
    entries = [parameters.entries[place] for place in parameters.free]
    names = [entry.name for entry in entries]
    results.add("parameters", uncertainty.rows(values[:, parameters.free], False, parameter=names))
    if (rows := problem.index_rows) is not None and (indices := uncertainty.reports.indices):
        for fleet, first in (
            rows.with_row_index()
            .group_by("fleet", maintain_order=True)
            .agg(pl.first("index"))
            .rows()
        ):
            name = problem.frame.fleets[fleet]
            if (options := problem.settings.fleets[name].index) and options.log_q is None:
                results.add(
                    "parameters",
                    uncertainty.rows(indices.log_q[:, [first]], False),
                    parameter=f"fleets.{name}.index.log_q",
                )
    results.add(
        "parameter_checks",
        pl.DataFrame(
            {
                "parameter": pl.Series(names, dtype=pl.String),
                "start": [entry.start for entry in entries],
                "lower_bound": [entry.lower for entry in entries],
                "upper_bound": [entry.upper for entry in entries],
                "gradient": fit.objective(fit.position)[1],
                "at_bound": near_bounds(fit),
                "prior": pl.Series(
                    [e.prior and str(e.prior).replace("'", "") for e in entries], dtype=pl.String
                ),
            }
        ),
    )


def _grid(**axes: np.ndarray) -> pl.DataFrame:
    columns = np.meshgrid(*axes.values(), indexing="ij")
    return pl.DataFrame({name: values.ravel() for name, values in zip(axes, columns, strict=True)})


def _add_ages(results: Results, uncertainty: Uncertainty) -> None:
    problem, report = uncertainty.fit.problem, uncertainty.fit.report
    calendar, sexes = problem.frame.calendar, sex_names(problem.settings.sexes)
    rows = _grid(
        year=problem.frame.years,
        season=np.arange(problem.frame.seasons) + 1,
        sex=sexes,
        age=calendar.ages,
    )
    rates = trajectories.fishing_at_age(problem, select(uncertainty.reports, np.s_[:1]))
    numbers = report.numbers * calendar.present[:, None]
    results.add("numbers_at_age", rows.with_columns(number=numbers.ravel(), f=rates.ravel()))
    fish, grown = report.biology, 1 if problem.settings.growth else np.nan
    values = {
        "natural_mortality": fish.mortality,
        "length_cm": grown * fish.length[0],
        "length_sd": grown * fish.length_sd[0],
        "weight_kg": report.body[-1],
        "spawning_output": report.output[-1],
    }
    results.add(
        "biology_at_age",
        _grid(sex=sexes, age=calendar.ages).with_columns(
            **{k: v.ravel() for k, v in values.items()}
        ),
    )


def _add_selectivity(results: Results, uncertainty: Uncertainty) -> None:
    """By age it is what selection by length adds up to as well, in the fleet's main season."""
    problem, reports = uncertainty.fit.problem, uncertainty.reports
    frame, catches, sexes = problem.frame, problem.data.catches, sex_names(problem.settings.sexes)
    busiest = dict(zip(catches.fleets, catches.amount.sum(0).argmax(0), strict=True))
    for place, (name, fleet) in enumerate(problem.settings.fleets.items()):
        gears, own = problem.data.gears[:-1, place], fleet.length_selectivity
        season = busiest.get(place, frame.calendar.locate(fleet.month or 7)[0])
        starts = np.flatnonzero(np.diff(gears, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], gears.size], strict=True):
            curves = {"age": (reports.selected[:, gears[start], season], frame.calendar.ages)}
            if own.shape != "flat" or own.mirror or own.range:
                curves["length"] = reports.by_length[:, gears[start]], problem.form.biology.lengths
            period = {
                "first_year": int(frame.years[start]),
                "last_year": int(frame.years[stop - 1]),
            }
            for axis, (values, points) in curves.items():
                rows = uncertainty.rows(
                    values.reshape(len(values), -1),
                    False,
                    **_grid(sex=sexes, value=1.0 * points).to_dict(),
                )
                results.add(
                    "selectivities",
                    rows.with_columns(pl.col("lower").clip(0)),
                    fleet=name,
                    axis=axis,
                    **period,
                )


@one_thread
def tables(fit: Fit) -> Results:
    results, uncertainty = Results(), Uncertainty(fit)
    with np.errstate(all="ignore"):  # A failed fit has values that are not finite.
        for add in (_add_status, _add_yield_curve, _add_parameters, _add_ages, _add_selectivity):
            add(results, uncertainty)
        add_fits(results, fit)
        results.warnings |= warnings(uncertainty)
    return results
