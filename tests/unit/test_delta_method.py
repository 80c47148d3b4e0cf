"""The delta method against closed forms."""

import numpy as np
import pytest
from pytest import approx

from models.inference import delta
from models.inference.delta import DeltaMethod

ESTIMATE = np.array([2.0, -1.0, 0.5])
ROOT = np.array([[0.3, 0.0, 0.0], [0.1, 2.0, 0.0], [-0.05, 0.4, 0.02]])
COVARIANCE = ROOT @ ROOT.T


def quantities(at):
    return np.column_stack([at[:, 0] * at[:, 1], np.exp(at[:, 2]) / at[:, 0]])


JACOBIAN = np.array([[-1.0, 2.0, 0.0], [-np.exp(0.5) / 4, 0.0, np.exp(0.5) / 2]])


def test_differences_and_a_known_jacobian_give_the_same_errors():
    expected = JACOBIAN @ COVARIANCE @ JACOBIAN.T
    method, dense = DeltaMethod(ESTIMATE, ROOT), delta.Dense(COVARIANCE)
    assert delta.covariance(JACOBIAN, dense) == approx(expected)
    assert delta.standard_errors(JACOBIAN, dense) == approx(np.sqrt(expected.diagonal()))
    assert method.se(quantities(method.positions)) == approx(np.sqrt(expected.diagonal()))


def test_a_constraint_gives_the_conditional_variance():
    positions = DeltaMethod(ESTIMATE, ROOT).positions
    method, shared = DeltaMethod(ESTIMATE, ROOT, positions.sum(1)), COVARIANCE.sum(1)
    expected = COVARIANCE.diagonal() - shared**2 / COVARIANCE.sum()
    assert method.se(positions) == approx(np.sqrt(expected))
    assert method.se(positions.sum(1)) == approx(0, abs=1e-12)


def test_lognormal_draws_have_the_covariance_of_the_logs():
    method = DeltaMethod(ESTIMATE, ROOT)
    normal = np.random.default_rng(0).normal(size=(200_000, 3))
    logs = np.log(method.lognormal_draws(np.exp(method.positions), normal))
    assert logs.mean(0) == approx(ESTIMATE, abs=0.02)
    assert np.cov(logs.T) == approx(COVARIANCE, rel=0.02, abs=0.005)


def test_an_argument_of_the_wrong_shape_is_caught(pytestconfig):
    if not pytestconfig.getoption("check_shapes"):
        pytest.skip("shapes are checked only under --check-shapes")
    with pytest.raises(TypeError, match="jacobian"):
        delta.variances(JACOBIAN[None], delta.Standardised())
