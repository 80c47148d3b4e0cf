import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import integrate, special, stats

from assets.assessments.steepness import steepness_from
from models.assessment.age_structured.parameter_settings import FromLifeHistory
from models.base import ModelError
from models.biology.steepness import steepness
from models.biology.steepness_settings import SteepnessSettings

# Table 1.1 of Hsu (2025).
SAURY = {
    "l_inf_cm": 30.58, "k_per_day": 0.01196, "t0_days": 112.1, "weight_a": 2.2e-3, "weight_b": 3.23,
    "maturity_cm": 25.8, "maturity_slope": -0.66, "days_between_batches": 4, "eggs_per_g": 300,
    "spawning_months": 5, "natural_mortality": [6.82, 1.88], "early_days": 120, "egg_dry_g": 1.3e-4,
    "curve": "gompertz", "oldest_days": 730, "female_share": 1,
}  # fmt: skip


def run(**changes):
    size = {"simulations": 4, "scenarios": {"prevailing": {}}}
    return steepness(SteepnessSettings(**SAURY | size | changes))


def day_by_day(l_inf=30.58, exponent=-0.85):
    def length(day):
        return l_inf * np.exp(-np.exp(-0.01196 * (day - 112.1)))

    def spawning(years):
        cm = length(120 + 365 * years)
        alive = np.exp(-6.82 * min(years, 1) - 1.88 * max(years - 1, 0))
        return alive * 2.2e-3 * cm**3.23 * special.expit(0.66 * (cm - 25.8))

    dry = np.geomspace(1.3e-4, 0.2 * 2.2e-3 * length(120) ** 3.23, 121)[:-1]
    deaths = np.where(dry < 0.00504, 2.2e-4 * dry**exponent, 5.26e-3 * dry**-0.25).sum()
    slope = np.exp(-deaths) * 300 * 150 / 4 * integrate.quad(spawning, 0, 610 / 365, points=[1])[0]
    return slope / (4 + slope)


def test_steepness_and_its_elasticities_match_a_sum_over_days():
    tables = run(cv=0).tables()
    row = tables["steepness"].row(0, named=True)
    assert row["at_means"] == approx(day_by_day(), rel=2e-3)
    assert row["median"] == approx(day_by_day(), rel=0.01)
    found = dict(tables["elasticities"]["parameter", "elasticity"].rows())
    steeper = np.log(day_by_day(exponent=-0.85 * 1.0001) / day_by_day()) / 1e-4
    assert found["larval_exponent"] == approx(steeper, rel=0.01)
    assert found["l_inf_cm"] == approx(
        np.log(day_by_day(30.58 * 1.01) / day_by_day(30.58 / 1.01)) / 0.0199, rel=0.02
    )
    assert found["eggs_per_g"] == approx(1 - row["at_means"])


def test_one_varying_rate_gives_its_own_quantiles_and_the_beta_has_their_moments():
    tables = run(cv=0, cv_of={"larval_scale": 0.1}, simulations=20).tables()
    row = tables["steepness"].row(0, named=True)
    deaths = -tables["elasticities"].filter(parameter="larval_scale")["elasticity"].item()
    deaths /= 1 - row["at_means"]
    sd = np.sqrt(np.log(1.01))
    factors = stats.lognorm.ppf([0.9, 0.5, 0.1], sd, scale=np.exp(-(sd**2) / 2))
    quantiles = special.expit(special.logit(row["at_means"]) - deaths * (factors - 1))
    assert (row["lower"], row["median"], row["upper"]) == approx(quantiles, abs=0.012)
    beta = stats.beta(row["beta_a"], row["beta_b"])
    assert (beta.mean(), beta.std()) == approx((row["mean"], row["mean"] * row["cv"]))
    assert tables["steepness_densities"]["density"].sum() == approx(100)


def test_scenarios_rank_as_their_names_say_and_lost_populations_are_reported():
    results = steepness(SteepnessSettings(**SAURY, simulations=4))
    medians = dict(results.tables()["steepness"]["scenario", "median"].rows())
    assert medians["unfavourable"] < medians["prevailing"] < medians["favourable"]
    assert "in unfavourable" in results.warnings["populations_persist"][0]


def test_an_assessment_takes_the_median_or_a_prior_but_not_from_a_stock_that_dies_out():
    rows = run().tables()["steepness"]
    assert steepness_from(rows, FromLifeHistory(source="s", use="median")) == rows["median"].item()
    prior = steepness_from(rows, FromLifeHistory(source="s", use="prior")).prior
    assert (prior.mean, prior.sd / prior.mean) == approx(rows["mean", "cv"].row(0))
    dead = rows.with_columns(median=pl.lit(None, float))
    with pytest.raises(ModelError, match='no steepness for the scenario "prevailing"'):
        steepness_from(dead, FromLifeHistory(source="s", use="median"))
    assert run(eggs_per_g=1e-9).tables()["steepness"]["persisting"].item() == 0


# Table S1.1 of Hsu (2025): the median, and the ends of the 80% interval.
PUBLISHED = {
    "prevailing": (0.82, 0.59, 0.93),
    "favourable": (0.97, 0.91, 0.99),
    "favourable_variable": (0.97, 0.88, 0.99),
    "unfavourable": (0.33, 0.22, 0.59),
    "unfavourable_variable": (0.42, 0.23, 0.91),
}
# Where Otolith does not reproduce that table, its own figure at full size, as in validation.md.
OURS_INSTEAD = {
    ("prevailing", "lower"): 0.37,
    ("unfavourable", "upper"): 0.68,
    ("unfavourable_variable", "median"): 0.61,
}


@pytest.mark.slow
def test_steepness_is_within_0_05_of_the_thesis_but_for_three_known_figures():
    rows = steepness(SteepnessSettings(**SAURY, simulations=20)).tables()["steepness"]
    for scenario, published in PUBLISHED.items():
        row = rows.filter(scenario=scenario).row(0, named=True)
        for column, figure in zip(("median", "lower", "upper"), published, strict=True):
            known = OURS_INSTEAD.get((scenario, column))
            assert row[column] == approx(known or figure, abs=0.05), (scenario, column)
            assert known is None or abs(row[column] - figure) > 0.05, (scenario, column)


def test_elasticities_have_the_signs_and_the_order_of_the_thesis_but_not_its_sizes():
    """Those of its Figure 1.6 that are over 1. Ours are from 0.46 to 1.66 times as large."""
    published = {"larval_exponent": -8.89, "weight_b": 3.70, "l_inf_cm": 3.30}
    published |= {"maturity_cm": -2.06, "natural_mortality.0": -1.85, "early_days": -1.44}
    ours = dict(run(cv=0).tables()["elasticities"]["parameter", "elasticity"].rows())
    assert sorted(published, key=lambda name: -abs(ours[name])) == list(published)
    assert all(0.45 < ours[name] / figure < 1.7 for name, figure in published.items())
