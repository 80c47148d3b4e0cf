"""Steepness from life history, and its use by an assessment."""

import math
from typing import TYPE_CHECKING, Any

import polars as pl

from assets.step import CheckSpec, Context, Outcome, Read, Step, checks_table
from ingest.progress import now_and_then
from models.assessment.age_structured.parameter_settings import (
    ByMoments,
    Estimated,
    FromLifeHistory,
)
from models.base import ModelError
from models.biology.steepness_settings import SteepnessSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEEPNESS = "steepness block"


def steepness_from(rows: pl.DataFrame, setting: FromLifeHistory) -> float | Estimated:
    """Returns a scenario's median steepness, or a beta prior on 0.2-1 with its mean and SD."""
    known = rows.drop_nulls("median")
    if setting.scenario not in known["scenario"]:
        raise ModelError(
            f"recruitment.steepness: {setting.source} has no steepness for the scenario "
            f'"{setting.scenario}"; '
            f"it has one for {', '.join(known['scenario']) or 'none'}"
        )
    median, mean, cv = known.filter(scenario=setting.scenario)["median", "mean", "cv"].row(0)
    if setting.use == "median":
        return float(median)
    return Estimated(start=mean, prior=ByMoments(dist="beta", mean=mean, sd=cv * mean))


class SteepnessStep(Step[SteepnessSettings]):
    section, method, settings_class = "steepness", "life_history", SteepnessSettings
    about = "The distribution of steepness, from simulated fish of a given life history."
    provides, main_table = (STEEPNESS,), "steepness"
    checks = (CheckSpec("populations_persist", "Nine in ten have a steepness above 0.2.", False),)

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        return super().recipe(with_defaults) | {"order": list(self.settings.scenarios)}

    def unused_keys(self) -> dict[str, str]:
        settings = self.settings
        # A fish that recruits early, by chance, still lives for less than oldest_days.
        years = range(math.ceil(settings.oldest_days / 365), len(settings.natural_mortality))
        return {f"natural_mortality.{year}": "that is beyond oldest_days" for year in years}

    def compute(self, context: Context) -> Outcome:
        from models.biology.steepness import steepness

        results = steepness(self.settings, now_and_then(context.progress))
        return Outcome(results.tables() | {"checks": checks_table(self.checks, results.warnings)})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        medians = read("steepness")["scenario", "median"].drop_nulls().rows()
        return {f"median, {scenario}": round(median, 2) for scenario, median in medians}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import biology

        return biology.steepness(read("steepness_densities"), read("elasticities"))
