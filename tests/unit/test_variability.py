"""Future process errors and climate scenarios, against their stated moments."""

import numpy as np
import pytest
from pytest import approx
from scipy import signal

from models.base import ModelError
from models.management.settings import Climate
from models.management.variability import (
    Effect,
    Future,
    Variability,
    fitted_autocorrelation,
    future_deviations,
)

PATHS, PAST, FUTURE = 20_000, np.arange(2011, 2021), np.arange(2021, 2051)
ERRORS = np.linspace(0.3, -0.6, PAST.size)


def variability(on_recruitment=True, years=PAST, effects=()):
    return Variability(
        on_recruitment, np.full(PATHS, 0.4), years, np.tile(ERRORS, (PATHS, 1)), effects
    )


def errors(of, seed=1, **future):
    return future_deviations([of], FUTURE, Future(**future), seed).process


def test_recruits_have_the_stated_mean_and_biomass_the_stated_median():
    assert np.exp(errors(variability())).mean() == approx(1, abs=0.003)
    assert np.median(errors(variability(False))) == approx(0, abs=0.003)
    recent = np.exp(ERRORS[-4:]).mean()
    for options in ({}, {"resample": True}, {"seed": None}):
        assert np.exp(errors(variability(), period=(2017, 2020), **options)).mean() == approx(
            recent, abs=0.003
        )


def test_autocorrelation_goes_on_from_the_last_error():
    drawn = errors(variability(False), autocorrelation=0.7)
    assert drawn[:3].mean(1) == approx(-0.6 * 0.7 ** np.arange(1, 4), abs=0.01)
    assert (drawn[0].std(), drawn[-1].std()) == approx((0.4 * np.sqrt(0.51), 0.4), abs=0.01)
    assert np.corrcoef(drawn[-2], drawn[-1])[0, 1] == approx(0.7, abs=0.02)
    older = errors(variability(False, PAST - 2), None, autocorrelation=0.7)
    assert older[0] == approx(-0.6 * 0.7**3)


def test_an_error_that_the_data_have_told_is_kept():
    drawn = errors(variability(years=PAST + 1))
    assert drawn[0] == approx(-0.6)
    assert drawn[1].std() == approx(0.4, abs=0.01)


def test_the_fitted_autocorrelation_is_that_of_the_past():
    past = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(20, 2000)))
    long = Variability(False, np.ones(20), np.arange(2000), past)
    assert fitted_autocorrelation(long, None) == approx(0.6, abs=0.02)


STANDARDISED = dict(zip(range(2011, 2022), [*np.tile([1.0, -1.0], 5), 2.0], strict=True))
SST = Effect("sst", "productivity", np.full(PATHS, 0.1), STANDARDISED, (2011, 2020), 15.0, 2.0)


def productivity(seed=None, **climate):
    future = Future(climate={"sst": Climate(**climate)})
    return future_deviations([variability(effects=(SST,))], FUTURE, future, seed).productivity


@pytest.mark.parametrize(
    ("climate", "expected"),
    [
        ({}, [2, 0, 0, 0]),
        ({"shift": 1, "trend": 0.5}, [2, 1.5, 2, 2.5]),
        ({"values": [17, 19]}, [2, 1, 2, 2]),
        ({"years": [2012, 2012]}, [2, -1, -1, -1]),
    ],
)
def test_a_climate_scenario_starts_after_the_known_values(climate, expected):
    assert productivity(**climate)[:4, 0] == approx(0.1 * np.array(expected))


def test_a_drawn_future_replays_the_history():
    drawn = productivity(seed=1, shift=1)[1:]
    assert (drawn.mean(), drawn.std()) == approx((0.1, 0.1), abs=0.002)
    assert drawn[0] + drawn[1] == approx(0.2)


def test_a_climate_that_cannot_serve_is_refused():
    with pytest.raises(ModelError, match="own unit"):
        productivity(values=[290])
    with pytest.raises(ModelError, match="lacks 2000"):
        productivity(years=[2000, 2015])
    with pytest.raises(ModelError, match="no effect of that name"):
        errors(variability(), climate={"pdo": Climate()})
