import numpy as np
import pytest
from pydantic import TypeAdapter
from scipy import stats

from models.base import silent
from models.inference import flow, mcmc
from models.inference.convergence import check
from models.inference.optimiser import hessian, minimise
from models.inference.parameters import constrain, prior_quantiles, tabulate, unconstrain
from models.inference.priors import Prior
from models.inference.sampler import Target
from models.inference.settings import SamplerSettings
from models.jax64 import jax, jnp, single_kernel, small_array_jit

SHARES = np.array([0.025, 0.3, 0.5, 0.9, 0.975])


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (
            {"dist": "lognormal", "median": 2.5e6, "sd_log": 0.83},
            stats.lognorm(0.83, scale=2.5e6).ppf(SHARES),
        ),
        (
            {"dist": "lognormal", "median": 3, "cv": 1},
            stats.lognorm(np.log(2) ** 0.5, scale=3).ppf(SHARES),
        ),
        (
            {"dist": "lognormal", "median": 1e9, "sd_log": 0.001},
            stats.lognorm(0.001, scale=1e9).ppf(SHARES),
        ),
        ({"dist": "half_normal", "sd": 0.3}, stats.halfnorm(scale=0.3).ppf(SHARES)),
        (
            {"dist": "normal", "mean": 1, "sd": 2, "lower": 0.5, "upper": 4},
            stats.truncnorm(-0.25, 1.5, 1, 2).ppf(SHARES),
        ),
        ({"dist": "uniform", "lower": 2, "upper": 7}, 2 + 5 * SHARES),
        (
            {"dist": "log_uniform", "lower": 1e3, "upper": 1e8},
            stats.loguniform(1e3, 1e8).ppf(SHARES),
        ),
        ({"dist": "beta", "a": 5, "b": 2}, stats.beta(5, 2).ppf(SHARES)),
        ({"dist": "gamma", "shape": 3, "rate": 4}, stats.gamma(3, scale=0.25).ppf(SHARES)),
        (
            {"dist": "gamma_precision", "shape": 4, "rate": 0.01},
            stats.gamma(4, scale=100).isf(SHARES) ** -0.5,
        ),
    ],
)
def test_each_prior_has_the_quantiles_of_its_distribution(prior, expected):
    prior = TypeAdapter(Prior).validate_python(prior)
    assert prior_quantiles(prior, SHARES) == pytest.approx(expected, rel=2e-3)
    table = tabulate([prior])
    assert constrain(table, unconstrain(table, expected), np)[0] == pytest.approx(expected)


def test_a_kernel_may_have_inputs_that_the_compiler_finds_no_use_for():
    @small_array_jit
    def run(x, cancelled, empty):
        def step(y):
            return jnp.sin(y) + jnp.append(y, cancelled)[:3] + empty.sum()

        return jax.lax.fori_loop(0, 2, lambda _, y: single_kernel(step, y), x)

    once = np.sin(1) + 1
    assert np.array(run(np.ones(3), np.ones(5), np.ones(0))) == pytest.approx(np.sin(once) + once)


def test_the_optimiser_steps_back_from_where_the_objective_is_undefined():
    def objective(x):
        with np.errstate(invalid="ignore", divide="ignore"):
            return (5 * x - np.log(x)).sum(), 5 - 1 / x

    found = minimise(objective, np.array([0.9]))
    assert found.position == pytest.approx([0.2], rel=1e-4)
    assert hessian(objective, found.position)[0, 0] == pytest.approx(25, rel=1e-3)


def test_a_learnt_flow_inverts_its_draws_and_knows_its_jacobian():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2000, 5))
    draws[:, 1:] = draws[:, 1:] * np.exp(draws[:, :1] / 2) + draws[:, :1] ** 2
    learnt, noise = flow.learn(draws, -draws, np.cov(draws.T), 2, np.diag(np.arange(5.0)))
    assert flow.forward(learnt, noise.T, np)[0] == pytest.approx(draws)
    gaps = [
        np.linalg.slogdet(jax.jacobian(lambda w: flow.forward(learnt, w)[0])(point))[1]
        - flow.forward(learnt, point, np)[1]
        for point in noise[:4]
    ]
    assert np.ptp(gaps) < 1e-9


def funnel(position, spread):
    neck, rest = position[0], position[1:]
    return (
        -0.5 * (neck / spread) ** 2 - 0.5 * (rest**2).sum() * jnp.exp(-2 * neck) - rest.size * neck
    )


class FunnelDraws:
    def __init__(self, positions):
        self.neck, self.standard = positions[..., 0], positions[..., 1] / np.exp(positions[..., 0])

    def monitored(self):
        return vars(self)


def sample_funnel(**settings):
    rng = np.random.default_rng(1)
    target = Target(funnel, np.array(0.6), rng.normal(size=(4, 10)), np.eye(10), 1, np.eye(10))
    return mcmc.sample(target, FunnelDraws, SamplerSettings(**settings), rng, silent)


def test_the_sampler_recovers_a_funnel(sampler_path):
    draws, convergence = sample_funnel()
    assert not convergence.problems
    assert np.quantile(draws.neck, SHARES) == pytest.approx(0.6 * stats.norm.ppf(SHARES), abs=0.1)
    assert draws.standard.std() == pytest.approx(1, abs=0.05)


def test_short_steps_leave_the_mass_of_the_neck_exact(sampler_path):
    depth = -sample_funnel(draws=15_000)[0].neck / 0.6
    for beyond, tolerance in ((1.2, 0.06), (1.8, 0.1), (2.4, 0.25)):
        assert (depth > beyond).mean() == pytest.approx(stats.norm.sf(beyond), rel=tolerance)


def test_the_sampler_draws_more_until_the_checks_pass(sampler_path):
    _, once = sample_funnel(draws=100, retries=0)
    _, again = sample_funnel(draws=100, retries=6)
    assert (once.draws, bool(once.problems)) == (400, True)
    assert again.draws > 400
    assert not again.problems


def test_failed_checks_name_the_parameter_and_a_remedy():
    rng = np.random.default_rng(0)
    draws = {name: rng.normal(size=(4, 1000)) for name in ("fine", "split", "steep")}
    calm = np.zeros((4, 1000), bool)
    assert not check(draws, calm, SamplerSettings()).problems
    draws["split"] += np.linspace(0, 3, 1000)
    rhat, ess, divergent = check(draws, draws["steep"] > 2.5, SamplerSettings()).problems
    assert "R-hat of split" in rhat
    assert "size of split" in ess
    assert "sampler.draws" in ess
    assert "high steep" in divergent
    assert "target_accept" in divergent


def test_chains_that_lie_apart_are_described_and_not_told_to_draw_more():
    rng = np.random.default_rng(0)
    draws = {name: rng.normal(10, 1, (4, 1000)) for name in ("fine", "k", "sigma")}
    calm = np.zeros((4, 1000), bool)
    shifted = draws | {"k": draws["k"] + np.array([[0], [0], [5000], [0]])}
    (problem,) = check(shifted, calm, SamplerSettings()).problems
    assert "different modes" in problem
    assert problem.endswith("In chain 3, beside the others: k is 5,010 against 9.99.")
    for name, value in {"fine": 10, "k": 10.5, "sigma": 6}.items():
        draws[name][1, 200:] = value
    (problem,) = check(draws, calm, SamplerSettings()).problems
    assert "is stuck" in problem
    assert "In chain 2, beside the others: sigma is 6 against" in problem


def test_chains_that_never_moved_fail():
    assert check({"stuck": np.ones((4, 500))}, np.zeros((4, 500), bool), SamplerSettings()).problems


def test_the_sampler_gives_up_on_chains_that_will_never_agree(sampler_path):
    class Apart(FunnelDraws):
        def __init__(self, positions):
            self.side = positions[..., 1] + 10 * np.arange(4)[:, None]

    target = Target(funnel, np.array(0.6), np.eye(4, 10), np.eye(10), 1, np.eye(10))
    settings = SamplerSettings(draws=200, max_divergent_share=1)
    _, convergence = mcmc.sample(target, Apart, settings, np.random.default_rng(1), silent)
    assert convergence.draws == 4 * 200
    assert "R-hat of side" in convergence.problems[0]
    assert "different modes" in convergence.problems[0]
