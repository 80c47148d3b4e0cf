"""Steepness from life history (Mangel et al. 2010; Hsu 2025, chapter 1).

    h = alpha phi / (4 + alpha phi)

alpha is the recruits that a gram of spawners gives at low density, and phi a recruit's spawning
biomass over its life.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import stats

from models.base import Progress, silent
from models.biology.steepness_settings import LifeHistory, Scenario, SteepnessSettings
from models.jax64 import jax, jnp
from models.results import Results

Values = dict[str, Any]
YEAR, MONTH, LOWEST = 365.0, 30.0, 0.2
_GROWTH, _WEIGHT = ("l_inf_cm", "k_per_day", "t0_days"), ("weight_a", "weight_b")
_MATURITY, _BATCHES = (
    ("maturity_cm", "maturity_slope"),
    ("eggs_per_g", "spawning_months", "days_between_batches"),
)
_EARLY = ("larval_scale", "larval_exponent", "juvenile_scale", "juvenile_exponent")
_OF_POPULATIONS = (*_EARLY, "early_days", "egg_dry_g")
# What a favourable change lowers, and what it raises.
_LOWERED, _RAISED = (*_MATURITY, *_EARLY, "natural_mortality"), (*_GROWTH, *_WEIGHT)
# Of a weight near 1e-4 g, an exponent that is 20% off changes the rate fivefold, and not by 20%.
_STEADY = {"larval_exponent": 0.0, "juvenile_exponent": 0.0}
_QUADRATURE, _CURVE_POINTS = 4000, 24


class Form(NamedTuple):
    """The settings that do not vary."""

    curve: str
    oldest_days: float
    female_share: float
    dry_share: float
    critical_dry_g: float
    first_day: int


def _length(form: Form, values: Values, days: Any) -> Any:
    left = jnp.exp(-values["k_per_day"] * (days - values["t0_days"]))
    return values["l_inf_cm"] * (
        jnp.exp(-left) if form.curve == "gompertz" else (1 - left).clip(1e-9)
    )


def _weight(values: Values, length: Any) -> Any:
    return values["weight_a"] * jnp.exp(values["weight_b"] * jnp.log(length))


def _weight_and_maturity(form: Form, values: Values, days: Any) -> tuple[Any, Any]:
    length = _length(form, values, days)
    return _weight(values, length), jax.nn.sigmoid(
        values["maturity_slope"] * (values["maturity_cm"] - length)
    )


def _eggs_per_g(values: Values) -> Any:
    return values["eggs_per_g"] * values["spawning_months"] * MONTH / values["days_between_batches"]


def early_mortality(form: Form, values: Values) -> Any:
    """McGurk's (1986) daily rates, summed as two geometric series, as dry weight grows."""
    days, egg = values["early_days"], values["egg_dry_g"]
    growth = jnp.log(form.dry_share * _weight(values, _length(form, values, days)) / egg) / days
    growth = jnp.maximum(growth, 1e-9)
    first, end = form.first_day, form.first_day + days
    turn = jnp.clip(jnp.log(form.critical_dry_g / egg) / growth, first, end)

    def stage(name: str, start: Any, stop: Any) -> Any:
        rate = values[f"{name}_exponent"] * growth
        at_start = (
            values[f"{name}_scale"] * egg ** values[f"{name}_exponent"] * jnp.exp(rate * start)
        )
        return at_start * jnp.expm1(rate * (stop - start)) / jnp.expm1(rate)

    return stage("larval", first, turn) + stage("juvenile", turn, end)


def _years_lived(form: Form, values: Values) -> tuple[Any, Any]:
    """[..., year since recruitment]: survival to its start, and the years lived in it."""
    rates = values["natural_mortality"]
    left = ((form.oldest_days - values["early_days"]) / YEAR)[..., None] - np.arange(
        rates.shape[-1]
    )
    spans = left.clip(0, np.append(np.ones(rates.shape[-1] - 1), np.inf))
    alive = jnp.exp(rates * spans - (rates * spans).cumsum(-1))
    return alive, alive * -jnp.expm1(-rates * spans) / rates


def _steepness(form: Form, mortality: Any, eggs_per_g: Any, per_recruit: Any) -> Any:
    return jax.nn.sigmoid(jnp.log(form.female_share * eggs_per_g * per_recruit / 4) - mortality)


def at_means(form: Form, values: Values) -> Any:
    """With no variation, and a recruit's life integrated finely."""
    span = (form.oldest_days - values["early_days"]) / YEAR
    years, rates = span * (np.arange(_QUADRATURE) + 0.5) / _QUADRATURE, values["natural_mortality"]
    lived = (years[:, None] - np.arange(rates.size)).clip(
        0, np.append(np.ones(rates.size - 1), np.inf)
    )
    weight, mature = _weight_and_maturity(form, values, values["early_days"] + YEAR * years)
    per_recruit = span * (jnp.exp(-lived @ rates) * weight * mature).mean()
    return _steepness(form, early_mortality(form, values), _eggs_per_g(values), per_recruit)


class Variation(NamedTuple):
    means: Values
    sds: Values  # of the logs
    refits: Any  # from five standard normals to the changes in the growth and weight parameters


def _refits(form: Form, means: Values, sds: Values) -> np.ndarray:
    """Each fish's curves are refitted to the mean ones with lognormal error, in one linear step.

    The changes are of the logs, but for t0's.
    """
    days, root = np.linspace(means["early_days"], form.oldest_days, _CURVE_POINTS), np.zeros((5, 5))
    by_growth = jax.jacfwd(
        lambda shift: jnp.log(_length(form, _shifted(means, jnp.append(shift, np.zeros(2))), days))
    )(np.zeros(3))
    by_weight = np.column_stack(
        [np.ones(days.size), means["weight_b"] * np.log(_length(form, means, days))]
    )
    for part, slopes, key in ((np.s_[:3], by_growth, "growth"), (np.s_[3:], by_weight, "weight")):
        root[part, part] = sds[key] * np.linalg.cholesky(np.linalg.inv(slopes.T @ slopes))
    return root


def _shifted(means: Values, shifts: Any) -> Values:
    """weight_b moves in proportion, and not on the log scale, as a and b must offset each other."""
    l_inf, k, t0, a, b = shifts
    return means | {
        "l_inf_cm": means["l_inf_cm"] * jnp.exp(l_inf),
        "k_per_day": means["k_per_day"] * jnp.exp(k),
        "t0_days": means["t0_days"] + t0,
        "weight_a": means["weight_a"] * jnp.exp(a),
        "weight_b": means["weight_b"] * (1 + b),
    }


def _variation(form: Form, settings: SteepnessSettings, scenario: Scenario) -> Variation:
    means, sds = {}, {}
    for name in (*LifeHistory.model_fields, "growth", "weight"):
        main = name in (*_LOWERED, "growth", "weight") and scenario.cv is not None
        cv = (_STEADY | settings.cv_of).get(name, (scenario.cv or 0.0) if main else settings.cv)
        sds[name] = np.sqrt(np.log1p(cv**2))
    for name in LifeHistory.model_fields:
        change = scenario.change * ((name in _RAISED) - (name in _LOWERED))
        means[name] = np.asarray(getattr(settings, name), float) * (1 + change)
    return Variation(means, sds, _refits(form, means, sds))


def _varied(given: Variation, name: str, normal: Any) -> Any:
    return given.means[name] * jnp.exp(given.sds[name] * (normal - given.sds[name] / 2))


def _ages(rates: Any, alive: Any, lived: Any, ranks: Any) -> Any:
    """Years since recruitment, from each fish's rank in its population's age structure."""
    before, ahead, years = lived.cumsum(1) - lived, ranks * lived.sum(1, keepdims=True), 0.0
    for year in range(rates.shape[1]):
        within = (ahead - before[:, [year]]).clip(0, lived[:, [year]])
        left = 1 - within * (rates / alive.clip(1e-30))[:, [year]]
        years -= jnp.log(left.clip(1e-7)) / rates[:, [year]]
    return years


def _fish(form: Form, given: Variation, days: Any, normals: Any) -> tuple[Any, Any]:
    """Each population's eggs per gram, and the mean mature weight of its fish."""
    shifts = [
        sum(given.refits[row, column] * normals[column] for column in range(3 * (row > 2), row + 1))
        for row in range(5)
    ]
    ripening = {n: _varied(given, n, z) for n, z in zip(_MATURITY, normals[5:7], strict=True)}
    weight, mature = _weight_and_maturity(form, _shifted(given.means, shifts) | ripening, days)
    # The three lognormal factors of fecundity are together one.
    up, also, down = (given.sds[name] ** 2 for name in _BATCHES)
    factor = jnp.exp(jnp.sqrt(up + also + down) * normals[7] + (down - up - also) / 2)
    eggs = _eggs_per_g(given.means) * (factor * weight).sum(1) / weight.sum(1)
    return eggs, (weight * mature).mean(1)


@partial(jax.jit, static_argnums=0)
def _simulation(
    form: Form, given: Variation, rates: Any, of_populations: Any, ranks: Any, normals: Any
) -> Any:
    """Each population's steepness. Its fish are only averaged, so single precision will do."""
    own = zip(_OF_POPULATIONS, of_populations, strict=True)
    population = given.means | {name: _varied(given, name, normal) for name, normal in own}
    alive, lived = _years_lived(form, population | {"natural_mortality": rates})
    rough, start, *survival = jax.tree.map(
        jnp.float32, (given, population["early_days"][:, None], rates, alive, lived)
    )
    days = start + YEAR * _ages(survival[0], survival[1], survival[2], ranks)
    eggs, mature_weight = _fish(form, rough, days, normals)
    return _steepness(form, early_mortality(form, population), eggs, lived.sum(1) * mature_weight)


def simulate(
    form: Form, settings: SteepnessSettings, each: list[Variation], progress: Progress
) -> np.ndarray:
    """[scenario, population]. All scenarios meet the same random numbers."""
    found: list[list[Any]] = []
    size = settings.populations, settings.individuals
    for number in range(settings.simulations):
        progress(f"simulation {number + 1} of {settings.simulations}")
        rng = np.random.Generator(np.random.SFC64([settings.seed, number]))  # the fastest
        chances = rng.uniform(size=(size[0], len(settings.natural_mortality)))
        draws = jax.device_put(
            (
                rng.normal(size=(len(_OF_POPULATIONS), size[0])),
                rng.random(size, np.float32),
                rng.standard_normal((8, *size), np.float32),
            )
        )
        jax.block_until_ready(found[-1:])  # so that only two simulations' draws are held at once
        found.append([_simulation(form, one, _gamma(one, chances), *draws) for one in each])
    return np.hstack([np.array(some) for some in found])


def _gamma(given: Variation, chances: np.ndarray) -> np.ndarray:
    variance = max(np.expm1(given.sds["natural_mortality"] ** 2), 1e-12)
    return given.means["natural_mortality"] * stats.gamma.ppf(chances, 1 / variance, scale=variance)


def _add_distribution(
    results: Results, scenario: str, every: np.ndarray, middle: float, level: float
) -> None:
    kept = every[every > LOWEST]
    row = {"at_means": middle, "persisting": kept.size / every.size, "level": level}
    if kept.size > 1 and kept.std() > 0:
        mean, size = kept.mean(), kept.mean() * (1 - kept.mean()) / kept.var() - 1
        shapes = {"beta_a": mean * size, "beta_b": (1 - mean) * size}
        lower, median, upper = np.quantile(kept, [(1 - level) / 2, 0.5, (1 + level) / 2])
        row |= {
            "mean": mean,
            "median": median,
            "cv": kept.std() / mean,
            "lower": lower,
            "upper": upper,
            **shapes,
        }
        density, edges = np.histogram(kept, np.linspace(LOWEST, 1, 81), density=True)
        beta = np.diff(stats.beta.cdf(edges, *shapes.values())) / np.diff(edges)
        rows = pl.DataFrame(
            {"steepness": (edges[1:] - 0.005).round(3), "density": density, "beta": beta}
        )
        results.add("steepness_densities", rows, scenario=scenario)
    results.add("steepness", [row], scenario=scenario)
    if kept.size < 0.9 * every.size:
        results.warnings["populations_persist"].append(
            f"{1 - kept.size / every.size:.0%} in {scenario}"
        )


def steepness(settings: SteepnessSettings, progress: Progress = silent) -> Results:
    form, results = Form(*(getattr(settings, name) for name in Form._fields)), Results()
    each = [_variation(form, settings, one) for one in settings.scenarios.values()]
    middle = jax.jit(jax.value_and_grad(partial(at_means, form)))
    for name, one, found in zip(
        settings.scenarios, each, simulate(form, settings, each, progress), strict=True
    ):
        _add_distribution(results, name, found, float(middle(one.means)[0]), settings.interval)
    if lost := results.warnings["populations_persist"]:
        lost[:] = [f"populations that cannot replace themselves are left out: {', '.join(lost)}."]
    means = _variation(form, settings, Scenario()).means
    value, slopes = middle(means)
    for name, mean in means.items():
        names = (
            [f"{name}.{age}" for age in range(mean.size)] if name == "natural_mortality" else [name]
        )
        rows = {
            "parameter": names,
            "value": np.atleast_1d(mean),
            "elasticity": np.atleast_1d(slopes[name] * mean / max(value, 1e-300)),
        }
        results.add("elasticities", pl.DataFrame(rows))
    return results
