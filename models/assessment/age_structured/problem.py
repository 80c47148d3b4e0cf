"""An age-structured assessment, from its settings and rows to the arrays that are fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from models.arrays import Float, Num
from models.assessment.age_structured.biology import lay_out_biology
from models.assessment.age_structured.calendar import calendar_of
from models.assessment.age_structured.catches import lay_out_catches, model_years
from models.assessment.age_structured.compositions import compress, lay_out_compositions
from models.assessment.age_structured.dimensions import Cut, Dimensions, Inputs
from models.assessment.age_structured.effects import covariates_of, lay_out_effects
from models.assessment.age_structured.forms.base import Axis
from models.assessment.age_structured.growth import GrowthStructure
from models.assessment.age_structured.indices import index_rows, lay_out_indices, year_past_catch_of
from models.assessment.age_structured.mean_lengths import lay_out_mean_lengths, mean_length_rows
from models.assessment.age_structured.objective import Report, evaluate
from models.assessment.age_structured.parameters import ParameterList, Parameters
from models.assessment.age_structured.past_catch import lay_out_last_deviation
from models.assessment.age_structured.recruitment import (
    Deviations,
    lay_out_deviations,
    lay_out_recruitment,
)
from models.assessment.age_structured.samples import Samples, samples_of
from models.assessment.age_structured.selectivity import lay_out_selectivity
from models.assessment.age_structured.settings import AgeStructuredSettings, bin_edges
from models.assessment.age_structured.structure import Data, Structure
from models.assessment.age_structured.weights import lay_out_weights
from models.assessment.covariates import Covariate
from models.base import ModelError
from models.jax64 import jax

Multipliers = Mapping[str, Float[np.ndarray, "fleet"]]  # of sample sizes, by kind


@dataclass(frozen=True)
class Problem:
    inputs: Inputs
    dimensions: Dimensions
    structure: Structure
    data: Data
    parameters: Parameters
    index_rows: pl.DataFrame | None
    samples: dict[str, Samples]
    mean_length_rows: pl.DataFrame | None
    multipliers: Multipliers
    covariates: dict[str, Covariate]  # by effect
    # Whether the data tell the recruitment of the year past the catch. A fit finds that out.
    observes_last_recruits: bool = False

    @property
    def settings(self) -> AgeStructuredSettings:
        """Returns the model's settings."""
        return self.dimensions.settings

    @cached_property
    def on_device(self) -> Data:
        """Returns the data as JAX's arrays, so that no evaluation has to convert them."""
        return jax.device_put(self.data)

    def report_at(self, vector: Float[np.ndarray, "parameter"]) -> Report:
        """Returns the model at a parameter vector, as NumPy's arrays."""
        _, _, report = evaluate(self.structure, self.on_device, vector)
        return jax.tree.map(np.asarray, report)

    def index_address(self, fleet: str) -> str:
        """Returns the name of a fleet's index as block.series, as far as its rows tell it."""
        options, rows = self.settings.fleets[fleet].index, self.inputs.indices[fleet]
        assert options
        if "." in options.series or "category" not in rows.columns:
            return options.series
        return f"{options.series}.{rows['category'][0]}"

    def with_deviations(self, deviations: Deviations) -> "Problem":
        """Returns the problem with other recruitment deviations."""
        return replace(self, data=self.data._replace(deviations=deviations))

    def with_compositions(
        self, counts: Mapping[str, Num[np.ndarray, "sample sex bin"]], multipliers: Multipliers
    ) -> "Problem":
        """Returns the problem with other counts, for the kinds given, and other sample sizes."""
        samples, compositions = {}, {}
        for kind, old in self.samples.items():
            samples[kind] = replace(old, counts=counts.get(kind, old.counts))
            observed = compress(self.dimensions, samples[kind], multipliers[kind])
            compositions[kind] = self.data.compositions[kind]._replace(observed=observed)
        data = self.data._replace(compositions=compositions)
        return replace(self, data=data, samples=samples, multipliers=multipliers)


def _selectivity_axes(
    dimensions: Dimensions, growth: GrowthStructure, lengths: Samples | None
) -> tuple[Axis, Axis]:
    edges = growth.edges
    by_length = Axis(
        key="length_selectivity",
        points=tuple(growth.lengths.tolist()),
        step=float(np.diff(edges)[max(edges.size // 2 - 1, 0)]),  # the middle bin's width
        first=int(np.searchsorted(edges, lengths.bins[0] - 1e-9)) if lengths else 0,
    )
    ages = tuple(dimensions.calendar.ages.astype(float).tolist())
    return by_length, Axis(key="age_selectivity", points=ages, step=1.0)


def _age_bins(dimensions: Dimensions, ages: Samples | None) -> Num[np.ndarray, "bin"]:
    if stated := dimensions.settings.age_bins:
        return bin_edges(stated)
    return ages.bins if ages else dimensions.calendar.ages


def specify(
    inputs: Inputs,
    settings: AgeStructuredSettings,
    cut: Cut | None = None,
    multipliers: Multipliers | None = None,
) -> Problem:
    """Returns the problem to be fitted. Each process adds its parameters in turn.

    A peel's last years keep their catch, but their observations have no weight.
    """
    years = model_years(inputs.catch, settings)
    year_past_catch = year_past_catch_of(inputs.indices, settings, int(years[-1]))
    dimensions = Dimensions(settings, calendar_of(settings), years, year_past_catch, cut)
    collected = ParameterList()
    biology_structure, biology = lay_out_biology(settings, collected)
    growth = biology_structure.growth
    stock_recruit_form, recruitment = lay_out_recruitment(settings.recruitment, collected)
    catches = lay_out_catches(dimensions, inputs.catch, collected)
    is_fishing = np.isin(np.arange(len(dimensions.fleets)), catches.fleets)

    samples = {
        kind: samples_of(dimensions, inputs.samples[kind], kind, is_fishing)
        for kind in ("lengths", "ages")
        if kind in inputs.samples
    }
    axes = _selectivity_axes(dimensions, growth, samples.get("lengths"))
    curves, patterns = lay_out_selectivity(dimensions, axes, collected)
    of_indices = index_rows(dimensions, inputs.indices, is_fishing) if inputs.indices else None
    multipliers = multipliers or {
        kind: np.array([options.multiplier for options in dimensions.fleet_options(kind)])
        for kind in samples
    }
    compositions = {
        kind: lay_out_compositions(
            dimensions, samples[kind], multipliers[kind], growth.edges, patterns, collected
        )
        for kind in samples
    }
    of_mean_lengths = mean_lengths = indices = None
    if "mean_lengths" in inputs.samples:
        of_mean_lengths = mean_length_rows(dimensions, inputs.samples["mean_lengths"], is_fishing)
        age_bins = _age_bins(dimensions, samples.get("ages"))
        mean_lengths = lay_out_mean_lengths(dimensions, of_mean_lengths, age_bins, patterns)
    if of_indices is not None:
        indices = lay_out_indices(dimensions, of_indices, patterns, collected)
    elif not samples and collected.entries[recruitment.log_r0].estimated:
        raise ModelError("with no index and no composition, nothing tells the stock's size")
    deviations = lay_out_deviations(dimensions, collected)
    last_deviation = lay_out_last_deviation(dimensions, collected)
    covariates = covariates_of(dimensions, inputs.series)
    effects = lay_out_effects(dimensions, covariates, collected)

    parameters = Parameters(tuple(collected.entries))
    parents, link_depth = parameters.links()
    data = Data(
        parents=parents,
        priors=parameters.priors(settings.prior_weight, settings.soft_bounds),
        biology=biology,
        recruitment=recruitment,
        deviations=deviations,
        last_deviation=last_deviation,
        effects=effects,
        curves=curves,
        patterns=patterns,
        weights=None if inputs.weights is None else lay_out_weights(dimensions, inputs.weights),
        catches=catches,
        indices=indices,
        compositions=compositions,
        mean_lengths=mean_lengths,
        log_sd_weight=np.float64(settings.log_sd_terms),
    )
    structure = Structure(
        calendar=dimensions.calendar,
        biology=biology_structure,
        axes=axes,
        stock_recruit_form=stock_recruit_form,
        initial_steepness=settings.recruitment.initial_steepness,
        f_iterations=settings.f_iterations,
        link_depth=link_depth,
    )
    return Problem(
        inputs=inputs,
        dimensions=dimensions,
        structure=structure,
        data=data,
        parameters=parameters,
        index_rows=of_indices,
        samples=samples,
        mean_length_rows=of_mean_lengths,
        multipliers=multipliers,
        covariates=covariates,
    )
