"""GLM and GLMM indices, against dense algebra and simulated truth."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pydantic import ValidationError
from scipy import stats

from models.base import ModelError
from models.indices.cross_validation import folds_within
from models.indices.formula import parse
from tests.support.fishery import SIGMA, SIZES, WEIGHTS, coverage, fitted, simulate, tables

RECORDS, _ = simulate(0, vessel_sd=0.3)
RECORDS = RECORDS.with_columns(half=pl.format("H{}", pl.col("month") > 4))
Y = np.log(RECORDS["cpue"].to_numpy())
MIXED = "log(cpue) ~ year + area + x + (1 | vessel) + (1 | year:area)"


def dummies(rows, *terms):
    """An intercept, and an indicator for every cell of these terms that the records have."""
    columns = [np.ones((rows.height, 1))]
    for term in terms:
        own, every = (r.select(pl.concat_str(term.split(":"))).to_series() for r in (rows, RECORDS))
        columns.append(own.to_numpy()[:, None] == every.unique().sort().to_numpy())
    return np.hstack(columns)


def squares(design):
    return ((Y - design @ np.linalg.lstsq(design, Y)[0]) ** 2).sum()


@pytest.mark.parametrize(
    ("text", "expanded"),
    [
        ("y ~ a*b + (1|v)", "a + b + a:b + (1 | v)"),
        ("y ~ (a + b + c)^2 - a:c", "a + b + c + a:b + b:c"),
        (
            "y ~ (1 | a/b) + as.factor(year) + as.factor(g)",
            "year + factor(g) + (1 | a) + (1 | a:b)",
        ),
        ("y ~ b:a + a:b + I(x^2) - 1 + offset(log(e))", "0 + I(x^2) + b:a + offset(log(e))"),
        ("y ~ 水温 +\n (1|factor(year):海区)", "水温 + (1 | year:海区)"),
    ],
)
def test_a_formula_expands_as_in_r(text, expanded):
    assert str(parse(text)) == expanded


@pytest.mark.parametrize(
    ("formula", "settings", "message"),
    [
        ("log(cpue) ~ year + (x | vessel)", {}, "only random intercepts"),
        ("log(cpue) ~ year + x:(1 | vessel)", {}, "cannot be part of an interaction"),
        ("log(cpue) ~ year + s(x)", {}, "cannot use s"),
        ("log(cpue) ~ year + I(__import__('os').getcwd())", {}, "cannot use"),
        ("log(cpue) ~ year + + (", {}, "no formula"),
        ("log(cpue) ~ area", {}, "must have year"),
        ("cpue ~ year", {}, "give a family"),
        ("log10(cpue) ~ year", {"family": "lognormal"}, "natural log"),
        ("log(cpue) ~ year", {"family": "gamma"}, "without the log"),
        ("log(cpue) ~ year", {"at": {"x": 1}}, "at names x"),
        ("log(cpue) ~ year", {"selection": {"keep": ["area"]}}, "keep names area"),
        (
            "log(cpue) ~ year + log(x)",
            {},
            r"not a finite number in \d+ records \(the first is f, row",
        ),
        ("log(cpue) ~ year + I(area^2)", {}, "area is not a number"),
        ("log(floor(cpue)) ~ year", {}, 'is zero in .* family = "delta_lognormal"'),
        ("cpue ~ year", {"family": "negative_binomial"}, "needs counts"),
        ("log(cpue) ~ year + (1 | source_file)", {}, "has 1 level"),
        ("log(cpue) ~ year + factor(source_row)", {}, "too few"),
        ("log(cpue) ~ year + year:factor(source_row):area", {}, "over the limit"),
        ("log(cpue) ~ year + log(cpue)", {}, "fits every record exactly"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(formula, settings, message):
    with pytest.raises((ModelError, ValidationError), match=message):
        fitted(RECORDS, formula, **settings)


def test_a_rank_deficient_glm_and_its_index_are_those_of_the_whole_expanded_grid():
    terms = ("year", "month", "area", "year:half", "year:area", "half:area")
    found = tables(RECORDS, f"log(cpue) ~ {' + '.join(terms)} + x + I(x^2)")
    x = RECORDS["x"].to_numpy()
    design = np.column_stack([dummies(RECORDS, *terms), x, x**2])
    rank, rss = np.linalg.matrix_rank(design), squares(design)
    model = found["index_models"].row(0, named=True)
    assert (model["rank"], model["deviance"]) == (rank, pytest.approx(rss))
    assert model["log_lik"] == pytest.approx(-450 * (1 + np.log(2 * np.pi * rss / 900)))
    assert model["aicc"] == pytest.approx(model["aic"] + 2 * (rank + 1) * (rank + 2) / (898 - rank))

    grid = pl.DataFrame(product(range(2001, 2006), SIZES, range(1, 7)), ["year", "area", "month"])
    rows = dummies(grid.with_columns(half=pl.format("H{}", pl.col("month") > 4)), *terms)
    rows = (
        np.hstack([rows, np.tile([x.mean(), x.mean() ** 2], (90, 1))]).reshape(5, 3, 6, -1).mean(2)
    )
    inverse = np.linalg.pinv(design, 1e-10)
    shares = WEIGHTS * np.exp(rows @ inverse @ Y)
    slopes = np.einsum("ya,yac->yc", shares, rows) @ inverse
    assert_allclose(found["indices"]["estimate"], shares.sum(1))
    assert_allclose(found["indices"]["se"], np.sqrt((slopes**2).sum(1) * rss / (900 - rank)))
    drawn = found["index_variants"].filter(variant="bootstrap")
    assert_allclose(drawn["se"], found["indices"]["se"], 0.1)


def test_coefficients_and_type_three_tests():
    found = tables(RECORDS, "log(cpue) ~ year + area + x + year:area")
    year, area = (dummies(RECORDS, name)[:, 1:] for name in ("year", "area"))

    def design(a, b):
        both = (b[:, :, None] * a[:, None]).reshape(900, -1)
        return [np.ones((900, 1)), a, b, RECORDS["x"].to_numpy()[:, None], both]

    treatment = np.hstack(design(year[:, 1:], area[:, 1:]))
    assert_allclose(found["parameters"]["estimate"][:-1], np.linalg.lstsq(treatment, Y)[0])
    assert found["parameters"]["parameter"][9] == "year2003:areanorth"
    blocks = design(year[:, :-1] - year[:, -1:], area[:, :-1] - area[:, -1:])
    rises = [
        squares(np.hstack(blocks[:i] + blocks[i + 1 :])) - squares(treatment) for i in (1, 2, 3, 4)
    ]
    assert_allclose(found["term_tests"]["ss"][:-1], rises)
    assert found["term_tests"]["df"].to_list() == [4, 2, 1, 8, 884]


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("poly(x, 3)", "I(x + 2000) + I(x^2) + I(x^3)"),
        ("bs(x, df = 3)", "poly(x, 3, raw = TRUE)"),
        ("ns(x, df = 1)", "scale(x)"),
        ("0 + area + area:x", "area * x"),
    ],
)
def test_two_ways_to_write_a_model_give_one_index(one, other):
    a, b = (fitted(RECORDS, f"log(cpue) ~ year + {terms}").index for terms in (one, other))
    assert_allclose([a.estimate, a.se], [b.estimate, b.se], 1e-8)


def test_an_added_constant_is_taken_off_again():
    plain = fitted(RECORDS.with_columns(pl.col("cpue") + 2), "log(cpue) ~ year").index
    assert_allclose(fitted(RECORDS, "log(cpue + 2) ~ year").index.estimate, plain.estimate - 2)


def test_a_year_with_an_empty_cell_has_no_index_unless_the_cell_is_random():
    holed = RECORDS.filter((pl.col("year") != 2003) | (pl.col("area") != "south"))
    index = tables(holed, "log(cpue) ~ year * area")["indices"]
    assert index["estimate"].is_null().to_list() == [False, False, True, False, False]
    assert index["note"][2] == "not estimable: there is no catch for year 2003 with area south"
    assert index["lower", "upper", "cv"].row(2) == (None, None, None)
    cv = tables(holed, MIXED)["index_variants"].filter(variant="relative")["cv"]
    assert cv[2] > 1.5 * cv[1]


def test_a_change_of_gear_with_no_overlap_leaves_no_index():
    records = RECORDS.with_columns(gear=pl.col("year") > 2003).cast({"gear": pl.String})
    index = tables(records, "log(cpue) ~ year + gear")["indices"]
    assert index["estimate"].null_count() == 5
    assert "cannot tell year and area apart" in index["note"][0]


def test_nothing_depends_on_the_order_of_levels_or_of_rows():
    formula = "log(cpue) ~ year + month + area + vessel + year:half + half:area"
    renamed = RECORDS.with_columns(
        month=7 - pl.col("month"), half=pl.col("half").replace("Htrue", "A")
    ).reverse()
    one, other = tables(RECORDS, formula), tables(renamed, formula)
    for table, column in (("indices", "estimate"), ("indices", "se"), ("influence", "influence")):
        assert_allclose(one[table][column], other[table][column], 1e-8)


def test_influence_accounts_for_the_gap_between_nominal_and_standardised():
    found = tables(RECORDS, "log(cpue) ~ year + area + x + I(x^2) + vessel")
    assert found["overall_influence"]["term"].to_list() == ["area", "x", "vessel"]
    total = found["influence"].group_by("year").agg(pl.col("influence").product()).sort("year")
    nominal = found["index_variants"].filter(variant="nominal_geometric")["estimate"]
    ratio = nominal / total["influence"] / found["indices"]["estimate"]
    assert_allclose(ratio, ratio[0])
    first, last = (found["index_steps"].filter(step=step)["estimate"] for step in (0, 3))
    assert_allclose(first, nominal / nominal.mean())
    assert_allclose(last, found["index_variants"].filter(variant="relative")["estimate"])


@pytest.mark.parametrize("criterion", ["aic", "aicc", "bic"])
def test_an_exhaustive_search_tries_each_hierarchical_model_in_each_binning(criterion):
    records = RECORDS.with_columns(
        coarse=(pl.col("x") > 0.4).cast(pl.String), fine=pl.col("x").round().cast(pl.String)
    )
    selection = {
        "criterion": criterion,
        "search": "exhaustive",
        "alternatives": {"coarse": ["fine"]},
    }
    found = tables(records, "log(cpue) ~ year * area + month + coarse", selection=selection)
    trace, (best,) = found["index_selection"], found["index_selection"].filter("best").to_dicts()
    assert trace.height == 2 * 3 * 2 * 2
    assert (
        best["score"] == trace["score"].min() == pytest.approx(found["index_models"][criterion][0])
    )
    assert (best["binning"], "month" in best["formula"]) == ("fine", False)


def test_backward_selection_keeps_what_it_is_told_to():
    formula = "log(cpue) ~ year + month + area + x + month:area"
    for keep, chosen in (([], "year + area + x"), (["month"], "year + month + area + x")):
        assert (
            str(fitted(RECORDS, formula, selection={"keep": keep}).parts[0].fit.formula) == chosen
        )


@pytest.mark.parametrize("reml", [False, True])
def test_a_lognormal_glmm_maximises_the_multivariate_normal(reml):
    fit = fitted(RECORDS, MIXED, reml=reml).parts[0].fit
    year, area = (dummies(RECORDS, name)[:, 2:] for name in ("year", "area"))
    fixed = np.column_stack([np.ones(900), year, area, RECORDS["x"]])
    groups = [dummies(RECORDS, name)[:, 1:] for name in ("vessel", "year:area")]

    def log_lik(sds):
        shapes = [z @ z.T for z in groups] + [np.eye(900)]
        inverse = np.linalg.inv(sum(sd**2 * shape for sd, shape in zip(sds, shapes, strict=True)))
        information = fixed.T @ inverse @ fixed
        left = Y - fixed @ np.linalg.solve(information, fixed.T @ inverse @ Y)
        twice = np.linalg.slogdet(inverse / (2 * np.pi))[1] - left @ inverse @ left
        return (twice - reml * np.linalg.slogdet(information / (2 * np.pi))[1]) / 2

    best = np.append(fit.mixed.sds, np.exp(fit.mixed.shape))
    assert fit.log_lik == pytest.approx(log_lik(best), abs=1e-7)
    assert max(abs(log_lik(best + s) - log_lik(best - s)) for s in 1e-4 * np.eye(3)) < 1e-6


def test_the_conditional_aic_counts_how_far_each_record_moves_its_own_fit():
    records, formula = RECORDS.head(60), "log(cpue) ~ year + (1 | area)"
    fit = fitted(records, formula, reml=True).parts[0].fit

    def moved(row):
        nudged = records.with_columns(pl.col("cpue") * np.exp(1e-3 * (np.arange(60) == row)))
        return fitted(nudged, formula, reml=True).parts[0].fit.predictor[row] - fit.predictor[row]

    assert fit.mixed.effective_parameters == pytest.approx(
        sum(map(moved, range(60))) / 1e-3, abs=0.01
    )


def test_random_terms_are_tested_and_a_variance_of_zero_is_named():
    level = RECORDS.with_columns(
        cpue=pl.col("cpue") / pl.col("cpue").log().mean().over("month").exp()
    )
    found = tables(level, "log(cpue) ~ year + (1 | vessel) + (1 | month)", reml=True)
    without, both = (fitted(level, f"log(cpue) ~ year{more}") for more in ("", " + (1 | vessel)"))
    statistic = 2 * (both.parts[0].fit.log_lik - without.parts[0].fit.log_lik)
    tests = {
        term: rest for term, *rest in found["term_tests"]["term", "statistic", "p_value"].rows()
    }
    assert tests["(1 | vessel)"] == pytest.approx(
        [statistic, stats.chi2.sf(statistic, 1) / 2], 1e-4
    )
    assert found["warnings"] == ["the SD of (1 | month) is zero, so that term does nothing."]


def test_cross_validation_predicts_each_record_from_the_other_folds():
    years = RECORDS["year"].to_numpy()
    folds = folds_within(years, 5, np.random.default_rng([1, 1]))
    assert set(np.unique(10 * years + folds, return_counts=True)[1]) == {36}
    found = tables(RECORDS, "log(cpue) ~ year + area + x", cross_validation={"repeats": 2})
    design, test = np.column_stack([dummies(RECORDS, "year", "area"), RECORDS["x"]]), folds == 0
    errors = Y[test] - design[test] @ np.linalg.lstsq(design[~test], Y[~test])[0]
    assert found["cross_validation"]["rmse"][0] == pytest.approx(np.sqrt(np.mean(errors**2)))
    mixed = tables(RECORDS, MIXED, cross_validation={"repeats": 2})["cross_validation"]
    assert mixed.height == 10
    assert mixed["rmse"].mean() == pytest.approx(SIGMA, rel=0.1)
    assert (mixed["r2"] > found["cross_validation"]["r2"]).all()


@pytest.mark.parametrize("family", ["delta_gamma", "tweedie", "negative_binomial"])
def test_years_with_no_zeros_or_no_catch_and_a_vessel_that_catches_nothing(family):
    records, year = simulate(5, "negative_binomial", rows=500)[0], pl.col("year")
    catch = (
        pl.when(year == 2002)
        .then(0)
        .when(year == 2003)
        .then(pl.col("catch") + 1)
        .otherwise("catch")
    )
    records = records.with_columns(catch=catch, vessel=pl.lit("A"))
    idle = records.with_columns(catch=0.0, vessel=pl.lit("B")).filter(year != 2003)
    means = records.group_by("year").agg(pl.mean("catch")).sort("year")["catch"]
    found = tables(records, "catch ~ year", family=family)
    assert_allclose(found["indices"]["estimate"], means, 1e-5)
    assert found["indices"]["note"].to_list() == [None, "nothing was caught", None, None, None]
    assert found["indices"].drop_nulls("cv")["cv"].is_between(0.03, 0.2).all()
    assert (found["indices"]["lower"] > 0.7 * means).sum() == 4
    index = tables(pl.concat([records, idle]), "catch ~ year + vessel", family=family)["indices"]
    assert_allclose(index["estimate"].gather([0, 1, 3, 4]), means.gather([0, 1, 3, 4]) / 2, 1e-4)


@pytest.mark.parametrize(
    "family", ["delta_lognormal", "delta_gamma", "tweedie", "negative_binomial"]
)
def test_residuals_of_the_right_model_are_standard_normal(family):
    records, _ = simulate(6, family, cell_sd=0)
    found = tables(records, "catch ~ year + area + x + offset(log(effort))", family=family)
    for part in found["record_residuals"].partition_by("part"):
        assert stats.kstest(part["residual"], "norm").pvalue > 0.05
    assert found["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "mixed", "replicates"),
    [("lognormal", False, 150), ("lognormal", True, 150), ("delta_gamma", False, 40)],
)
def test_intervals_cover_the_truth(family, mixed, replicates):
    settings = {"reml": True} if mixed else {"bootstrap": 400}
    assert_allclose(coverage(family, mixed, replicates, **settings), 0.95, atol=0.035)
