"""Pools, of posteriors whose answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from models.assessment.pool import Pool
from models.assessment.production.assessment import ProductionPosterior
from models.assessment.production.posterior import StockDraws
from models.base import ModelError
from models.management.settings import ProjectionSettings, Rule
from tests.support.management import advice_of, projection_of


def member(draws=4, k=1000.0, **changes):
    """A Schaefer stock at 0.3 K, with the same values in every draw."""
    biomass = k * np.tile([0.6, 0.5, 0.4, 0.3], (draws, 1))
    parameters = (np.full(draws, value) for value in (k, 0.2, 1.0, 0.0))
    stock = StockDraws(
        np.arange(2020, 2024), np.array([60.0, 100, 120]), 2023, biomass, *parameters
    )
    return ProductionPosterior(replace(stock, **changes))


def test_a_pool_weighs_members_as_asked_whatever_their_number_of_draws():
    members = {"a": member(900), "b": member(300, k=2000.0)}
    for weights, share in (([1, 1], 0.5), ([1, 3], 0.25)):
        for count in (None, 40):
            assert (
                Pool(members, weights).draws(count).reference_points()["k"] == 1000
            ).mean() == share
    limit = advice_of(Pool(members, [1, 3]), {"r": Rule(shape="constant_f")}).row(0, named=True)
    assert (limit["lower"], limit["catch_t"], limit["upper"]) == approx((60, 120, 120))


def test_each_path_follows_its_own_member():
    pool = Pool({"a": member(), "b": member(k=2000.0)}, [1, 1])
    scenarios = {"s": {"f_over_fmsy": 1}}
    tables = projection_of(pool, ProjectionSettings(assessment="", scenarios=scenarios, years=150))
    last = tables["projections"].filter(quantity="catch").row(-1, named=True)
    assert (last["lower"], last["upper"]) == approx((100, 200))


def test_members_with_other_catches_are_pooled_only_on_request():
    years = np.arange(2021, 2024)
    shorter = member(years=years, catch=np.array([200.0, 240]), biomass=np.full((4, 3), 700.0))
    for other, words in (
        (member(catch=np.ones(3)), "different catches"),
        (member(last_data_year=2022), "same last year"),
        (shorter, "same years of catch"),
    ):
        with pytest.raises(ModelError, match=words):
            Pool({"a": member(), "b": other}, [1, 1]).draws()
    pool = Pool({"a": member(), "b": shorter}, [3, 1], same_catch=False)
    assert pool.history.catch == approx([125, 150])
    assert pool.draws().trajectories()["biomass"][[0, -1]].tolist() == [[500, 400, 300], [700] * 3]
