"""Ordinary JAX, which the models use if their private compiler options are refused."""

import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import otolith
from models import jax64
from models.assessment.age_structured.objective import evaluate
from models.assessment.data import Catch, IndexSeries
from models.assessment.production import transport
from models.assessment.production.arrays import to_arrays
from models.assessment.production.problem import specify
from models.assessment.production.settings import ProductionSettings
from models.inference import sampler
from models.jax64 import jax, jnp, kernel_scan, on_plain_path, single_kernel, small_array_jit
from tests.support import age_problem
from tests.support.helpers import YEARS, simulate, write_simulated_project

MESSAGE = "refuses Otolith's compiler options"


@contextmanager
def as_a_new_process():
    """The path is not yet chosen, and nothing that was traced on either path is remembered."""

    def forget():
        jax64._choose_plain_path.cache_clear()
        jax.clear_caches()

    forget()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.delenv("OTOLITH_PLAIN_JAX", raising=False)
            patch.setattr(sampler, "_COMPILATIONS", {})
            yield patch
    finally:
        forget()


def on_both_paths(compute):
    results = []
    for plain in (False, True):
        with as_a_new_process() as patch, warnings.catch_warnings():
            warnings.filterwarnings("error", f".*{MESSAGE}")
            patch.setenv("OTOLITH_PLAIN_JAX", str(int(plain)))
            assert on_plain_path() == plain
            results.append(compute())
    return results


def add_an_unknown_option(patch):
    patch.setitem(jax64.SMALL_ARRAY_OPTIONS, "xla_option_of_another_version", True)


def remove_the_metadata_module(patch):
    patch.setitem(sys.modules, "jax.experimental.xla_metadata", None)


def remove_eval_jaxpr(patch):
    patch.delattr(jax.core, "eval_jaxpr")


def cubed(x):
    def step(shared, carry, varied, constant):
        return carry * shared, None

    return kernel_scan(step, x, jnp.ones(()), jnp.zeros(3), None)[0]


@pytest.mark.parametrize(
    "change_jax", [add_an_unknown_option, remove_the_metadata_module, remove_eval_jaxpr]
)
def test_a_refusal_leads_to_the_plain_path_and_one_warning(change_jax):
    with as_a_new_process() as patch:
        change_jax(patch)
        gradient = small_array_jit(jax.grad(cubed))
        sine = small_array_jit(lambda x: single_kernel(jnp.sin, x))
        with pytest.warns(RuntimeWarning, match=MESSAGE) as caught:
            assert (gradient(2.0), sine(0.0)) == (12, 0)
        # Garbage from earlier tests may be collected meanwhile, with warnings of its own.
        assert [one.category for one in caught].count(RuntimeWarning) == 1
        assert on_plain_path()


def test_the_plain_path_has_forward_mode():
    def total(x):
        return jax64.sum_over_rows(lambda row, x: cubed(x) / row, jnp.array([1.0, 2, 0]), 2, x)

    with as_a_new_process() as patch:
        patch.setenv("OTOLITH_PLAIN_JAX", "1")
        assert jax.jacfwd(jax.jacfwd(total))(2.0) == pytest.approx(1.5 * 12)
        assert jax.grad(total)(2.0) == pytest.approx(1.5 * 12)


def test_both_paths_agree_on_the_production_density():
    catch, _, indices = simulate()
    no_cv = np.full(YEARS.size, np.nan)
    series = [IndexSeries(name, name, YEARS, values, no_cv) for name, values in indices.items()]
    settings = ProductionSettings.model_validate(
        {"indices": list(indices), "index": {"north": {"q_change": "random_walk"}}}
    )
    arrays = to_arrays(specify(Catch(YEARS, catch), series, settings))
    size = arrays.parameters.free.size + arrays.catch.size + arrays.indices.walk.shape[-1]
    position = np.random.default_rng(0).normal(-0.5, 0.2, size)
    position[2] = np.log(10 * catch.max())

    def value_and_gradient():
        compiled = small_array_jit(jax.value_and_grad(transport.log_density))
        return np.append(*compiled(position, arrays))

    tuned, plain = on_both_paths(value_and_gradient)
    assert np.isfinite(tuned).all()
    assert_allclose(plain, tuned, rtol=1e-10, atol=1e-10)


def test_both_paths_agree_on_the_age_structured_objective():
    problem = age_problem.problem_of(age_problem.noisy(0))
    start = problem.parameters.column("start")

    def value_and_gradient():
        value, gradient, _ = evaluate(problem.structure, problem.on_device, start)
        return np.append(value, gradient)

    tuned, plain = on_both_paths(value_and_gradient)
    assert np.isfinite(tuned).all()
    assert_allclose(plain, tuned, rtol=1e-9, atol=1e-9)


def test_the_python_api_warns_and_samples_the_same_posterior(sampler_path):
    catch, _, indices = simulate()

    def biomass():
        fit = otolith.fit_production(
            {"year": YEARS, "catch": catch},
            {name: {"year": YEARS, "value": values} for name, values in indices.items()},
            shape="schaefer",
            progress=None,
        )
        return fit["trajectories"].filter(quantity="b_over_bmsy")["estimate"].to_numpy()

    with warnings.catch_warnings(action="ignore", category=otolith.OtolithWarning):
        tuned = biomass()
        with as_a_new_process() as patch, pytest.warns(RuntimeWarning, match=MESSAGE):
            add_an_unknown_option(patch)
            plain = biomass()
    assert_allclose(plain, tuned, rtol=0.05)


def test_the_terminal_shows_the_warning_once(tmp_path, monkeypatch):
    """In a process of its own, since Great Expectations diverts warnings when first imported."""
    monkeypatch.delenv("OTOLITH_PLAIN_JAX", raising=False)
    script = (
        "import sys; from models import jax64; from otolith.cli import main;"
        "jax64.SMALL_ARRAY_OPTIONS['xla_option_of_another_version'] = True;"
        "sys.exit(main(sys.argv[1:]))"
    )
    project = write_simulated_project(tmp_path)
    done = subprocess.run(
        [sys.executable, "-c", script, "run", "-C", project.root, "north"],
        capture_output=True,
        text=True,
        cwd=Path(otolith.__file__).parents[1],
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count(MESSAGE) == 1
