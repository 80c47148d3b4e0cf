"""Steps 5 to 10 of the protocol: the model of an index, its selection and its diagnostics."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from reports.content.edition import Result
from reports.content.elements import (
    Inline,
    Part,
    Span,
    Table,
    equation,
    figure,
    paragraph,
    sentences,
    stacked,
    table,
    with_maths,
    without_empty_columns,
)
from reports.content.indices import shared
from reports.figures import fields, indices
from reports.wording import fixed, number, p_value, whole

_FAMILIES = {"bernoulli": "binomial", "tweedie": "Tweedie", "mean_lognormal": "lognormal"}
_YEARLY = {
    "iid": "is independent from year to year",
    "ar1": "is first-order autoregressive over the years",
    "random_walk": "is a random walk over the years",
}


def by_part(
    index: Result, name: str, caption: str, headings: Sequence[str], rows: Sequence[Sequence[Any]]
) -> Table:
    """Returns a table whose first column names the model's part, unless there is only one."""
    cells = ([None if part == "all" else part, *rest] for part, *rest in rows)
    return without_empty_columns(table(index.named(name), caption, ["Part", *headings], cells))


def variables(index: Result) -> Iterator[Part]:
    """Yields step 5."""
    if shared.is_survey(index):
        yield paragraph("There is none but the stratum: the index rests on the survey's design.")
        return
    encounter = index.settings["encounter_formula"]
    text: list[Inline] = ["The full model is ", Span(index.settings["formula"], code=True)]
    if encounter:
        text += [", and for encounters ", Span(encounter, code=True)]
    yield paragraph(*text, ".")
    rows = [
        [
            *(row["part"], row["variable"], row["levels"] or "continuous"),
            *("yes" if row["in_model"] else "no", row["in_index"]),
        ]
        for row in index("index_variables").to_dicts()
    ]
    headings = ["Variable", "Levels", "In the chosen model", "In the index"]
    yield by_part(index, "variables", "The explanatory variables.", headings, rows)


def _fields(settings: dict[str, Any]) -> str:
    said = ["a spatial field $ω$"] if settings["spatial"] else []
    if settings["yearly"] in _YEARLY:
        said.append(f"a yearly field $ε$ that {_YEARLY[settings['yearly']]}")
    return " and ".join(said) or "no field"


def _predictor(index: Result) -> Iterator[Part]:
    given, is_mixed = index.settings, index("random_effects").height > 0
    terms = "X β" + " + Z u" * is_mixed
    if shared.is_spatial(index):
        used = [given["fields"], given.get("encounter_fields") or given["fields"]]
        terms += " + ω(s)" * any(one["spatial"] for one in used)
        terms += " + ε(s, t)" * any(one["yearly"] in _YEARLY for one in used)
    yield equation(f"η = offset + {terms}")
    is_delta = "bernoulli" in index("index_models")["family"]
    words = "The predictor $η$ is on the log scale"
    words += ", and for encounters on the logit scale. " if is_delta else ". "
    words += "$β$ are the fixed effects" + (", and $u$ normal random effects." if is_mixed else ".")
    if shared.is_spatial(index):
        words += f" At the place $s$ the model has {_fields(given['fields'])}."
        if given.get("encounter_fields"):
            words += f" Its encounter part has {_fields(given['encounter_fields'])}."
        words += " Fields are Matérn, on a mesh of triangles (Lindgren et al. 2011)."
    yield with_maths(words)


def model(index: Result) -> Iterator[Part]:
    """Yields step 6."""
    models = index("index_models").to_dicts()
    if not models:
        yield paragraph("The index is the stratified mean of the catch over the area swept.")
    for one in models:
        subject = f"The {one['part']} part" if len(models) > 1 else "The model"
        family = _FAMILIES.get(one["family"], one["family"]).replace("_", " ")
        is_mixed = one["conditional_aic"] is not None or shared.is_spatial(index)
        yield paragraph(
            f"{subject} is a {family} {'GLMM' if is_mixed else 'GLM'} with the terms ",
            Span(one["formula"], code=True),
            f", fitted to {whole(one['records'])} records by "
            f"{'REML' if one['reml'] else 'maximum likelihood'}.",
        )
    if models:
        yield from _predictor(index)
    calibration = index.settings["calibration"]
    yield sentences(
        f"Gears are calibrated by {index.titles.within(calibration)}." if calibration else None,
        f"The software is Otolith {index.software['otolith']}, and the result's version is "
        f"{index.version}.",
    )
    if (mesh := index("meshes")).height:
        ranges = index("parameters").filter(pl.col("parameter").str.contains("range|bearing"))
        caption = (
            "The mesh, and the distance in each direction at which the fields' correlation has "
            "fallen to 0.13."
        )
        data = stacked(corners=mesh, ranges=ranges)
        yield figure(index.named("mesh"), caption, fields.mesh, mesh, ranges, data=data)


def _selection(index: Result) -> Table:
    tried = index("index_selection")
    is_exhaustive, rows = index.settings["selection"]["search"] == "exhaustive", []
    for part in tried.partition_by("part"):
        best = part.drop_nulls("score").sort("score")
        for row in (best.head(10) if is_exhaustive else part.filter("chosen")).to_dicts():
            score = row["score"]
            rows.append(
                [
                    *(row["part"], row["binning"], row["dropped"] or "nothing", row["rank"]),
                    fixed(score, 1),
                    row["failure"] if score is None else fixed(score - best["score"][0], 1),
                    "chosen" if row["best"] else "",
                ]
            )
    what = "The best models" if is_exhaustive else "The path of backward selection"
    criterion = tried["criterion"][0].upper().replace("AICC", "AICc")
    headings = ["Binning", "Dropped", "Rank", criterion, "Above the best", "Outcome"]
    return by_part(index, "selection", f"{what}, of {whole(tried.height)} tried.", headings, rows)


def evaluation(index: Result) -> Iterator[Part]:
    """Yields step 7."""
    if shared.is_survey(index):
        yield paragraph("There is no model to select.")
        return
    rows = [
        [
            *(row["part"], row["parameters"], fixed(row["log_lik"], 2)),
            *(fixed(row[key], 1) for key in ("aic", "bic", "pct_deviance")),
            *(fixed(row["r2_conditional"], 3), fixed(row["conditional_aic"], 1)),
        ]
        for row in index("index_models").to_dicts()
    ]
    headings = ["Parameters", "Log likelihood", "AIC", "BIC", "Deviance explained (%)"]
    headings += ["Conditional R²", "Conditional AIC"]
    yield by_part(index, "goodness", "The fit of the chosen model.", headings, rows)
    if index("index_selection").height:
        yield _selection(index)
    if tests := index("term_tests").to_dicts():
        rows = [
            [
                *(row["part"], row["term"], whole(row["df"]), number(row["ss"], 4), row["test"]),
                *(number(row["statistic"]), p_value(row["p_value"])),
            ]
            for row in tests
        ]
        headings = ["Term", "df", "Sum of squares", "Test", "Statistic", "p"]
        caption = "Type III tests, under sum-to-zero contrasts."
        yield by_part(index, "term_tests", caption, headings, rows)
    folds = index("cross_validation").group_by("part", maintain_order=True)
    means = folds.agg(pl.len(), pl.count("failure"), pl.mean("r2", "correlation", "rmse")).rows()
    if means:
        rows = [[*row[:3], fixed(row[3], 3), fixed(row[4], 3), number(row[5])] for row in means]
        caption = "Cross-validation, stratified by year: means over the folds."
        headings = ["Folds", "Failed", "R²", "Correlation", "RMSE"]
        yield by_part(index, "cross_validation", caption, headings, rows)


def diagnostics(index: Result) -> Iterator[Part]:
    """Yields step 8."""
    about = (
        "Quantile residuals (Dunn and Smyth 1996), which are standard normal if the model is right."
    )
    if shared.is_survey(index):
        about = (
            "Each tow against its stratum's mean, in SDs. Catches are skewed, so these are not "
            "expected to be normal."
        )
    yield from shared.residual_figures(index, about)
    for row in index("residual_tests").to_dicts():
        of = "" if row["part"] == "all" else f" of the {row['part']} part"
        p = p_value(row["p_value"])
        yield paragraph(
            f"The Kolmogorov-Smirnov test{of} gives D = {fixed(row['statistic'], 3)} and "
            f"p {p.replace('<', '< ') if p.startswith('<') else f'= {p}'}."
        )
    if index("map_cells")["residual"].count():
        titles = {"encounter_residual": "Mean encounter residual", "residual": "Mean residual"}
        yield shared.map_of_all_years(index, "residual_map", "Residuals over all years.", titles)


def parameters(index: Result) -> Iterator[Part]:
    """Yields step 9."""
    if shared.is_survey(index):
        yield paragraph("The view results.index_areas has each stratum's mean density and its SE.")
    else:
        yield shared.parameter_table(index, "Estimates, under treatment contrasts.", is_detail=True)


def effects(index: Result) -> Iterator[Part]:
    """Yields step 10."""
    curves, terms = index("response_curves"), index("term_effects")
    if curves.height:
        caption = "The effect of each covariate, beside that at its mean, with all else held."
        yield figure(index.named("response_curves"), caption, fields.responses, curves)
    for (part, term), own in terms.group_by("part", "term", maintain_order=True):
        influence = index("influence").filter(part=part, term=term)
        caption = (
            f"The effect of {term} on the {'odds' if part.startswith('encounter') else 'rate'} "
            f"({'a point for each year' if own['by_year'][0] else 'with 95% intervals'}), each "
            "year's share of the records, and the influence that follows."
        )
        name, data = index.named("influence", part, term), stacked(effects=own, influence=influence)
        drawing = indices.coefficient_distribution_influence
        yield figure(name, caption, drawing, own, influence, data=data)
    if terms.is_empty() and curves.is_empty():
        yield paragraph("No effect but the year's is estimated. See step 4.")
