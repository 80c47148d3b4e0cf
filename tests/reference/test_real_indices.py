"""Indices on the reference cases, from their settings alone, against R's answers."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from tests.support.helpers import ingest_reference

CASES = ["wcpfc_longline_albacore", "iattc_longline_bigeye", "trawl_simulated"]


class Case:
    def __init__(self, project, folder):
        self.project, self.folder = project, folder
        self.unit = "vessel" if folder.name == "trawl_simulated" else "fleet"
        self.glms = ["full", "best", *["empty_cell"] * folder.name.startswith("iattc")]

    def theirs(self, name, **equal):
        rows = pl.read_csv(
            self.folder / f"expected/{name}.csv", null_values="NA", infer_schema_length=None
        )
        return rows.filter(**equal) if equal else rows

    def ours(self, view, name, **equal):
        return self.project.frame(view, name, **equal)


@pytest.fixture(scope="module", params=CASES)
def case(request, reference, tmp_path_factory):
    root = tmp_path_factory.mktemp(request.param)
    fits = ("glm_", "glmm_", "pam_")
    return Case(
        ingest_reference(reference, request.param, root, only=fits), reference / request.param
    )


def close(ours, theirs, rtol=1e-4, atol=0):
    assert_allclose(np.array(ours, float), np.array(theirs, float), rtol, atol)


def test_selection_takes_rs_path(case):
    ours, theirs = case.ours("index_selection", "glm_best"), case.theirs("glm_bic_trace")
    path = ["step", "dropped", "rank", "chosen"]
    assert ours.select(path).fill_null("none").rows() == theirs.select(path).rows()
    close(ours["log_lik", "score"], theirs["loglik", "bic"], 0, 1e-4)
    close(ours["deviance", "pct_deviance"], theirs["rss", "pct_deviance"])


def test_the_glms(case):
    for model in case.glms:
        name, summary = f"glm_{model}", case.theirs("glm_summary", model=model)
        fitted = case.ours("index_models", name)
        assert fitted["formula", "records", "rank"].rows() == summary["terms", "n", "rank"].rows()
        close(-case.ours("fits", name)["neg_log_lik"], summary["loglik"], 0, 1e-4)
        close(case.ours("parameters", name, parameter="sigma")["estimate"], summary["sigma"])

        ours, theirs = case.ours("term_tests", name), case.theirs(f"{name}_type3")
        assert ours["term", "columns", "df"].rows() == theirs["term", "columns", "df"].rows()
        close(ours["ss", "statistic", "p_value"], theirs["ss", "F", "p"], atol=1e-300)

        ours, theirs = case.ours("index_areas", name), case.theirs(f"{name}_year_area")
        ours, theirs = ours.sort("year", "area"), theirs.sort("year", "area")
        assert ours["records"].to_list() == theirs["n"].to_list()
        close(ours["estimate"], theirs["log_cpue"].exp())
        close(ours["se"] / ours["estimate"], theirs["se"])

        ours, theirs = case.ours("indices", name), case.theirs(f"{name}_index")
        assert ours["note"].is_null().to_list() == theirs["estimable"].to_list()
        close(ours["year", "estimate", "cv"], theirs["year", "index", "cv_delta"])
        # Both have the Monte Carlo error of 1,000 replicates: 3% in a ratio of two CVs. Where an
        # area rests on one record, a single draw from the residuals' long tail decides the CV.
        steady = ours["cv"].fill_null(0) < 0.15
        drawn = case.ours("index_variants", name, variant="bootstrap")["cv"]
        close(drawn.filter(steady), theirs["cv_boot"].filter(steady), 0.13)
        for end in ("lower", "upper"):
            assert ((ours[end] / theirs[f"{end}_boot"]).log() / ours["cv"]).abs().max() < 0.5


def test_the_nominal_rates(case):
    theirs, ours = case.theirs("nominal"), case.ours("index_variants", "glm_full")
    close(case.ours("indices", "glm_full")["nominal"], theirs["mean_cpue"])
    close(ours.filter(variant="nominal_geometric")["estimate"], theirs["geometric_mean_cpue"])
    close(ours.filter(variant="nominal_ratio")["estimate"], theirs["ratio_of_sums"])


@pytest.mark.parametrize("method", ["ML", "REML"])
def test_the_glmms(case, method):
    name, summary = f"glmm_{method.lower()}", case.theirs("glmm_summary", method=method)
    fitted, estimates = case.ours("index_models", name), case.ours("parameters", name)
    close(fitted["log_lik", "aic"], summary["loglik", "aic"], 0, 1e-4)
    close(fitted["r2_marginal", "r2_conditional"], summary["r2_marginal", "r2_conditional"])
    sds = dict(estimates["parameter", "estimate"].rows())
    sds = [sds[f"sd(1 | {case.unit})"], sds["sd(1 | year:area)"], sds["sigma"]]
    close(sds, np.sqrt(summary["var_unit", "var_year_area", "var_residual"].row(0)))

    theirs = case.theirs("glmm_fixed", method=method)
    ours = estimates.head(theirs.height)
    assert ours["parameter"].replace("I(x^2)", "x2").to_list() == theirs["term"].to_list()
    # One coefficient is 0.000005, on which lme4's own optimisers differ by 0.0000015.
    close(ours["estimate", "se"], theirs["estimate", "se"], atol=1e-7)

    theirs = case.theirs("glmm_random", method=method).sort("group", "level")
    ours = case.ours("random_effects", name).sort("term", "label")
    assert ours["label"].to_list() == theirs["level"].to_list()
    close(ours["estimate"].exp(), theirs["mode"].exp())

    theirs, ours = case.theirs("glmm_index", method=method), case.ours("index_variants", name)
    close(case.ours("indices", name)["estimate"], theirs["area_weighted"])
    close(ours.filter(variant="equal_weighted")["estimate"], theirs["equal_weighted"])
    close(ours.filter(variant="relative")["estimate"], theirs["area_weighted_relative"])

    terms = {"area": "area", "x": "covariate", f"(1 | {case.unit})": case.unit}
    for term, their_term in (terms | {"(1 | year:area)": "year_area"}).items():
        for table, columns in (
            ("influence", ["year", "influence"]),
            ("overall_influence", ["overall", "overall_signed", "trend"]),
        ):
            file = "glmm_influence" + "_overall" * (table != "influence")
            theirs = case.theirs(file, method=method, term=their_term)
            close(case.ours(table, name, term=term)[columns], theirs[columns])


@pytest.mark.parametrize(("name", "weight"), [("pam_w1", 1), ("pam_w01", 0.1)])
def test_the_medoids(case, name, weight):
    ours, theirs = case.ours("strata_search", name), case.theirs("pam_summary", w=weight)
    close(ours["objective", "silhouette"], theirs["objective_swap", "silhouette"], 1e-9)
    close(ours["log_lik", "aic"], theirs["glmm_ml_loglik", "glmm_ml_aic"], 0, 1e-4)
    count = ours.filter("chosen")["strata"].item()
    assert count == theirs.sort("glmm_ml_aic")["k"][0]
    cells = case.ours("map_cells", name, schema="history", year=None).sort("lat", "lon360")
    labels = case.theirs("pam_cells").sort("lat", "lon")[f"w{weight}_k{count}"]
    assert cells["area"].to_list() == ("S" + labels.cast(pl.String)).to_list()


def test_the_map_has_every_cell_and_record(case):
    cells = case.ours("map_cells", "glm_full", schema="history", year=None)
    assert cells.height == case.theirs("pam_cells").height
    assert cells["records"].sum() == case.theirs("nominal")["n"].sum()


def test_gear_calibration(reference, tmp_path):
    project = ingest_reference(reference, "gear_calibration", tmp_path)
    case = Case(project, reference / "gear_calibration")
    theirs = case.theirs("parameters").sort("parameter")
    ours = case.ours("parameters", "gear_calibration").sort("parameter")
    assert ours["parameter"].to_list() == theirs["parameter"].to_list()
    close(ours["estimate", "lower", "upper"], theirs["estimate", "lower", "upper"])
    close(case.ours("fits", "gear_calibration")["neg_log_lik"], [101.6274585], 0, 1e-4)
    modes = case.ours("random_effects", "gear_calibration")["estimate"]
    mu = ours.filter(parameter="mu")["estimate"].item()
    close(modes + mu, case.theirs("pair_modes")["log_density"], 0, 1e-4)
