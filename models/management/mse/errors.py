"""What a scenario leaves to chance: the stock's deviations, the catch taken and its price."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from models.arrays import Float, Int
from models.base import ModelError
from models.management.mse.settings import Conditions, Environment
from models.management.variability import (
    Deviations,
    Effect,
    Future,
    Variability,
    future_deviations,
    mean_error,
    process_only,
)

_FEWEST_YEARS = 3


class Stream(IntEnum):
    PROCESS = 1
    ASSESSMENT = 2
    INDEX = 3
    IMPLEMENTATION = 4
    ENVIRONMENT = 5
    PRICE = 6


class RandomNumbers(NamedTuple):
    """Of one operating model. Every scenario scales the same numbers, in the same calendar year."""

    seed: int
    member: int
    replicates: int

    def normal(self, stream: Stream, years: int, *more: int) -> Float[np.ndarray, "replicate ..."]:
        """Returns [replicate, year, ...]. Further years leave the earlier ones as they are."""
        rng = np.random.default_rng([self.seed, stream, self.member])
        return rng.normal(size=(years, self.replicates, *more)).swapaxes(0, 1)

    def lognormal(
        self, stream: Stream, years: int, mean: float, sd: float
    ) -> Float[np.ndarray, "replicate year"]:
        """Returns multipliers with this mean, and this SD of their logs."""
        return mean * np.exp(sd * self.normal(stream, years) - sd**2 / 2)

    def seed_of_fit(self, fit: int) -> int:
        """Returns the seed of the process errors of one of the replicates' fits."""
        entropy = [self.seed, Stream.PROCESS, self.member, fit]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])


def environmental_effect(
    environment: Environment,
    sources: Mapping[str, Mapping[int, float]],
    random: RandomNumbers,
    years: int,
) -> Float[np.ndarray, "#replicate year"]:
    """Returns its part of the log process error.

    A source's history is standardised, and replayed in a circle from a random year.
    """
    if environment.values:
        values = np.array(environment.values)
        return environment.effect * values[None, np.arange(years).clip(max=values.size - 1)]
    history = sources[environment.source or ""]
    values = np.array([history[year] for year in sorted(history)])
    if values.size < _FEWEST_YEARS or not values.std():
        raise ModelError(f"{environment.source} has too few whole years, or does not vary")
    standardised = (values - values.mean()) / values.std()
    rng = np.random.default_rng([random.seed, Stream.ENVIRONMENT, random.member])
    replayed = rng.integers(values.size, size=(random.replicates, 1)) + np.arange(years)
    return environment.effect * standardised[replayed % values.size]


def in_scenario(
    variability: Variability, conditions: Conditions, effects: Sequence[Effect], first_year: int
) -> Variability:
    """Returns a fit's variability with a scenario's SD, and its stated effects.

    These leave alone a future error that the data have already told.
    """
    told = {year: 0.0 for year in variability.years.tolist() if year >= first_year}
    stated = []
    for effect in effects:
        if any(effect.name == estimated.name for estimated in variability.effects):
            raise ModelError(
                f"effects.{effect.name}: the assessment has estimated an effect of that name. "
                f"Give its future as climate.{effect.name}."
            )
        stated.append(
            effect._replace(
                coefficient=np.broadcast_to(effect.coefficient, variability.sd.shape),
                values={**effect.values, **told} if effect.on == "process" else effect.values,
            )
        )
    if conditions.process_sd is not None:
        variability = variability._replace(sd=np.full_like(variability.sd, conditions.process_sd))
    return variability._replace(effects=(*variability.effects, *stated))


def _joined(by_fit: Sequence[Deviations]) -> Deviations:
    """From [year, path] for each fit, to [replicate, year]."""
    return Deviations(*(np.hstack(parts).T for parts in zip(*by_fit, strict=True)))


def true_deviations(
    variabilities: Sequence[Variability],
    conditions: Conditions,
    period: tuple[int, int] | None,
    environment: Float[np.ndarray, "#replicate year"],
    random: RandomNumbers,
    years: Int[np.ndarray, "year"],
) -> Deviations:
    """Returns each replicate's deviations, as [replicate, year]. They are those of a projection,

        process[t] = error[t] + sum of beta x[t] + log(recruitment) + environment[t]

    with the last two terms only in the years whose error the data have not told.
    """
    by_fit, untold = [], []
    for fit, variability in enumerate(variabilities):
        names = {effect.name for effect in variability.effects}
        climate = {name: one for name, one in conditions.climate.items() if name in names}
        future = Future(period, conditions.autocorrelation, climate)
        by_fit.append(future_deviations([variability], years, future, random.seed_of_fit(fit)))
        untold.append(np.tile(~np.isin(years, variability.years), (variability.sd.size, 1)))
    deviations, is_untold = _joined(by_fit), np.vstack(untold)
    is_changed = is_untold.cumsum(1) <= (conditions.recruitment_for or years.size)
    added = is_untold * (is_changed * np.log(conditions.recruitment) + environment)
    return deviations._replace(process=deviations.process + added)


def foreseen_deviations(
    variabilities: Sequence[Variability],
    true: Deviations,
    period: tuple[int, int] | None,
    first_year: int,
    span: int,
) -> Deviations:
    """Returns what each year's assessment takes for so many years, as [replicate, year, span].

    It can tell as many years past its last catch as today's can, and takes the rest as expected.
    """
    told = np.concatenate(
        [np.full(one.sd.size, (one.years >= first_year).sum()) for one in variabilities]
    )
    expected = process_only(np.concatenate([mean_error(one, period) for one in variabilities]))
    is_told = np.arange(span) < told[:, None, None]
    years = true.process.shape[1]
    ahead = (np.arange(years)[:, None] + np.arange(span)).clip(max=years - 1)
    return Deviations(
        *(
            np.where(is_told, real[:, ahead], usual[:, None, None])
            for real, usual in zip(true, expected, strict=True)
        )
    )
