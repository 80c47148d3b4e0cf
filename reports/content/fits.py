"""One fit beside its data: fitted values, residuals, process errors and priors.

Each part is shown if the fit has written its table, whatever its model.
"""

from collections.abc import Iterator

import polars as pl

from reports.content import verdict
from reports.content.edition import Result
from reports.content.elements import Part, figure, joined, stacked, table, without_empty_columns
from reports.content.methods.priors import parameter_label, prior_in_words
from reports.content.status import interval_name
from reports.content.titles import in_words
from reports.figures import ages, diagnostics, variability
from reports.wording import capitalised, fixed, level, number, p_value, percent, with_interval
from warehouse.verdicts import NOT_TESTED, PASSED


def to_the_data(fit: Result) -> Iterator[Part]:
    """Yields the figures of the fit to each kind of data."""
    residuals = fit.titles.of_rows(fit("residuals"), "series")
    if residuals.height:
        caption = (
            f"{fit.title}: the observed indices (points), the fit, and the {level(residuals)} "
            "interval within which the model expects an observation."
        )
        yield figure(fit.named("index_fits"), caption, diagnostics.index_fits, residuals)
    for own in _compositions(fit):
        kind = own["kind"][0]
        what = "mean lengths (cm)" if kind == "mean_lengths" else f"shares of {kind}"
        caption = f"{fit.title}: the {what} over all samples, observed (points) and fitted."
        yield figure(fit.named(kind, "fits"), caption, ages.pooled_compositions, own)
    if (means := fit.titles.of_rows(fit("composition_means"), "fleet")).height:
        caption = (
            f"{fit.title}: each sample's observed mean, with the 95% interval that its size "
            "implies, and the fit."
        )
        yield figure(fit.named("composition_means"), caption, ages.composition_means, means)


def _compositions(fit: Result) -> list[pl.DataFrame]:
    return fit.titles.of_rows(fit("composition_fits"), "fleet").partition_by("kind")


def _runs_tests(fit: Result) -> tuple[pl.DataFrame, float]:
    """Returns the runs tests, passed or failed as the verdict has it, and their threshold."""
    judged, tests = verdict.runs_tests(fit), fit("runs_tests")
    thresholds = [row.lower_threshold for row in judged.values() if row.lower_threshold]
    if not thresholds:  # A release of format 3 has no verdict.
        return tests, 0.05
    outcomes = (judged[name].outcome if name in judged else NOT_TESTED for name in tests["series"])
    passed = [None if outcome == NOT_TESTED else outcome == PASSED for outcome in outcomes]
    return tests.with_columns(passed=pl.Series(passed, dtype=pl.Boolean)), thresholds[0]


def _residual_table(fit: Result, tests: pl.DataFrame, threshold: float) -> Part:
    checks = fit("predictive_checks")
    predictive = {row["series"]: row for row in checks.to_dicts()}
    rows = []
    for test in tests.to_dicts():
        check = predictive.get(test["series"], {})
        rows.append(
            [
                *(fit.titles(test["series"]), test["n"], fixed(check.get("rmse"), 2)),
                *(test["runs"], p_value(test["p_value"])),
                {None: "Not tested", True: "Passes", False: "Fails"}[test["passed"]],
                fixed(check.get("p_value"), 2),
                percent(check["coverage"]) if check else "",
            ]
        )
    headings = ["Series", "Values", "RMSE", "Runs", "Runs test p", "Runs test", "Predictive p"]
    headings.append(f"Inside the {level(checks)} interval" if checks.height else "")
    caption = joined(
        f"{fit.title}: tests of the residuals. A runs test fails below p = {threshold:.2g}"
        + (", as the level is divided among the series." if threshold < 0.05 else "."),
        "A predictive p near 0 means more scatter than the model expects, and near 1 less."
        if checks.height
        else None,
    )
    return without_empty_columns(table(fit.named("residual_tests"), caption, headings, rows))


def _runs_figure(fit: Result, tests: pl.DataFrame) -> Part:
    tests = fit.titles.of_rows(tests, "series")
    rows = fit.titles.of_rows(ages.in_time(fit("residuals"), fit("composition_means")), "series")
    outcomes = set(tests["passed"])
    caption = joined(
        f"{fit.title}: log residuals in order of time.",
        "A green band passes the runs test." if True in outcomes else None,
        "A red band fails the runs test." if False in outcomes else None,
        "A band is three SDs to each side, as estimated from the steps between residuals."
        if outcomes - {None}
        else None,
    )
    return figure(fit.named("runs_tests"), caption, ages.runs, rows, tests["series", "passed"])


def residuals(fit: Result) -> Iterator[Part]:
    """Yields the residuals of a fit, and their tests."""
    rows = fit.titles.of_rows(fit("residuals")["series", "year", "standardised"], "series")
    if rows.height:
        caption = f"{fit.title}: the indices' log residuals, over their SD."
        yield figure(fit.named("residuals"), caption, diagnostics.residuals, rows)
    for own in _compositions(fit):
        kind = own["kind"][0]
        caption = (
            f"{fit.title}: residuals of the {in_words(kind)} over time. Blue is more than the "
            "model expects, and red less."
        )
        yield figure(fit.named(kind, "residuals"), caption, ages.composition_residuals, own)
    tests, threshold = _runs_tests(fit)
    if tests.height:
        if fit("predictive_checks").is_empty():
            yield _runs_figure(fit, tests)
        yield _residual_table(fit, tests, threshold)


def process_errors(assessment: Result) -> Iterator[Part]:
    """Yields what varies in the stock's past: process error, and the effects of series."""
    errors, effects = (
        assessment("trajectories").filter(quantity="process_error"),
        assessment("effects"),
    )
    if errors.height:
        causes = "production, catch and the effects" if effects.height else "production and catch"
        caption = (
            f"{assessment.title}: the change in log biomass over each year that {causes} leave "
            f"unexplained, with its {interval_name(errors, assessment.basis)}. A run below zero "
            "is a run of poor years."
        )
        yield figure(
            assessment.named("process_errors"), caption, variability.process_errors, errors
        )
    if effects.is_empty():
        return
    effects = assessment.titles.of_rows(effects, "effect", "source").sort("effect")
    series = assessment.titles.of_rows(assessment("effect_series"), "effect")
    caption = (
        f"{assessment.title}: each series that acts on the stock, as the model uses it and by the "
        "year in which it acts, and the multiplier that it gives."
    )
    data = stacked(series=series, coefficients=effects)
    yield figure(
        assessment.named("effects"), caption, variability.effects, effects, series, data=data
    )
    yield table(
        assessment.named("effect_sizes"),
        "A coefficient is the change in the log multiplier for one SD of the series.",
        ["Effect", "Source", "Acts on", f"Coefficient ({level(effects)} interval)", "P(positive)"],
        (
            [
                *(row["effect"], row["source"], in_words(row["acts_on"])),
                with_interval(row["estimate"], row["lower"], row["upper"]),
                "fixed" if row["p_positive"] is None else percent(row["p_positive"]),
            ]
            for row in effects.to_dicts()
        ),
    )


def weights(fit: Result) -> Iterator[Part]:
    """Yields the weights of the compositions, and the likelihood by component."""
    if (rows := fit("composition_weights")).height:
        yield table(
            fit.named("composition_weights"),
            f"{fit.title}: the weights of the compositions. A factor below 1 says that they count "
            "for too much (Francis 2011).",
            ["Fleet", "Of", "Samples", "Multiplier", "Mean effective size", "Francis's factor"],
            (
                [
                    *(fit.titles(row["fleet"]), in_words(row["kind"]), row["samples"]),
                    *(number(row["multiplier"]), number(row["sample_size"])),
                    number(row["francis"], 2),
                ]
                for row in rows.to_dicts()
            ),
        )
    if (rows := fit("likelihoods")).height:
        yield table(
            fit.named("likelihood"),
            f"{fit.title}: the likelihood by component.",
            ["Component", "Fleet", "Negative log likelihood"],
            (
                [capitalised(in_words(component)), fleet and fit.titles(fleet), fixed(value, 3)]
                for component, fleet, value in rows["component", "fleet", "neg_log_lik"].rows()
            ),
            is_detail=True,
        )


def priors(fit: Result) -> Iterator[Part]:
    """Yields each prior beside its posterior."""
    densities, rows = fit("prior_densities"), fit("priors")
    if densities.height:
        labels = {name: parameter_label(name, fit.titles) for name in set(densities["parameter"])}
        densities = densities.with_columns(pl.col("parameter").replace(labels))
        caption = f"{fit.title}: priors (dashed) and posteriors (filled)."
        yield figure(fit.named("prior_densities"), caption, diagnostics.priors, densities)
    if rows.is_empty():
        return
    cells = (
        [
            parameter_label(row["parameter"], fit.titles),
            prior_in_words(row["prior"]),
            number(row["prior_median"]),
            with_interval(row["estimate"], row["lower"], row["upper"]),
            number(row["estimate"] / row["prior_median"], 2) if row["prior_median"] else "",
            number(row["width_ratio"], 2),
        ]
        for row in rows.to_dicts()
    )
    headings = ["Parameter", "Prior", "Prior median", f"Posterior ({level(rows)} interval)"]
    caption = (
        f"{fit.title}: priors and posteriors. Each ratio is posterior over prior, and widths are "
        "on the log scale. The prior decides a parameter only if both ratios are near 1."
    )
    headings += ["Median ratio", "Width ratio"]
    yield table(fit.named("priors"), caption, headings, cells, is_detail=True)
