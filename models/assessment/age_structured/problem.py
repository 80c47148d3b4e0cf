"""An age-structured assessment, from its settings and rows to the arrays that are fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from models.assessment.age_structured.biology import BiologyForm, lay_out_biology
from models.assessment.age_structured.calendar import calendar_of
from models.assessment.age_structured.catches import lay_out_catches, years_of
from models.assessment.age_structured.compositions import lay_out_compositions, observe
from models.assessment.age_structured.deviations import lay_out_deviations
from models.assessment.age_structured.frame import Frame, Inputs
from models.assessment.age_structured.indices import index_rows, lay_out_indices
from models.assessment.age_structured.mean_lengths import lay_out_mean_lengths, mean_length_rows
from models.assessment.age_structured.objective import Data, Form
from models.assessment.age_structured.parameter_settings import FromLifeHistory
from models.assessment.age_structured.parameters import POSITIVE, ParameterList, Parameters, Usual
from models.assessment.age_structured.samples import Samples, data_bins, samples_of
from models.assessment.age_structured.selectivity import Axis, lay_out_gears
from models.assessment.age_structured.settings import AgeStructuredSettings
from models.assessment.age_structured.weights import lay_out_weights
from models.base import ModelError
from models.jax64 import jax

Multipliers = Mapping[str, np.ndarray]  # of sample sizes, by kind and fleet


@dataclass(frozen=True)
class Problem:
    inputs: Inputs
    frame: Frame
    form: Form
    data: Data
    parameters: Parameters
    index_rows: pl.DataFrame | None
    samples: dict[str, Samples]
    mean_rows: pl.DataFrame | None
    multipliers: Multipliers

    @property
    def settings(self) -> AgeStructuredSettings:
        return self.frame.settings

    @cached_property
    def on_device(self) -> Data:
        return jax.device_put(self.data)

    def with_deviations(self, **changes: np.ndarray) -> "Problem":
        return replace(
            self, data=self.data._replace(deviations=self.data.deviations._replace(**changes))
        )

    def observing(self, counts: Mapping[str, np.ndarray], multipliers: Multipliers) -> "Problem":
        """With other compositions, or other sample sizes."""
        samples = {
            k: replace(one, counts=counts.get(k, one.counts)) for k, one in self.samples.items()
        }
        compositions = {
            kind: self.data.compositions[kind]._replace(
                observed=observe(self.frame, one, one.counts, multipliers[kind])
            )
            for kind, one in samples.items()
        }
        data = self.data._replace(compositions=compositions)
        return replace(self, data=data, samples=samples, multipliers=multipliers)


def _axes(frame: Frame, form: BiologyForm, lengths: Samples | None) -> tuple[Axis, Axis]:
    bins = form.edges
    first = int(np.searchsorted(bins, lengths.bins[0] - 1e-9)) if lengths else 0
    step = float(np.diff(bins)[max(bins.size // 2 - 1, 0)])
    return (
        Axis("length_selectivity", tuple(form.lengths.tolist()), step, first),
        Axis("age_selectivity", tuple(frame.calendar.ages.astype(float).tolist()), 1.0),
    )


def specify(
    inputs: Inputs,
    settings: AgeStructuredSettings,
    peel: int = 0,
    multipliers: Multipliers | None = None,
) -> Problem:
    """A peel's last years keep their catch, but their observations have no weight."""
    years, into = years_of(inputs.catch, settings), ParameterList()
    frame = Frame(settings, calendar_of(settings), years, int(years[-1]) - peel)
    biology_form, biology = lay_out_biology(settings, into)
    given = settings.recruitment
    assert not isinstance(given.steepness, FromLifeHistory)
    recruitment = [
        into.add("recruitment.log_r0", given.log_r0, Usual(5, -5, 35)),
        into.add("recruitment.steepness", given.steepness, Usual(0.7, 0.2, 1), (0.2, 1)),
        into.add("recruitment.sigma", given.sigma, Usual(0.6, 0.05, 3), POSITIVE),
    ]
    catches = lay_out_catches(frame, inputs.catch, into)
    fishing = np.isin(np.arange(len(frame.fleets)), catches.fleets)
    samples = {
        kind: samples_of(frame, inputs.samples[kind], kind, fishing)
        for kind in ("lengths", "ages")
        if kind in inputs.samples
    }
    axes = _axes(frame, biology_form, samples.get("lengths"))
    usual = frame.recent(settings.reference.selectivity_years, "selectivity_years")
    curves, gears = lay_out_gears(
        settings.fleets, axes, years.clip(max=frame.fitted_to), usual, settings.sexes, into
    )
    indexed = index_rows(frame, inputs.indices, fishing) if inputs.indices else None
    multipliers = multipliers or {
        kind: np.array([getattr(one, kind).multiplier for one in settings.fleets.values()])
        for kind in samples
    }
    compositions = {
        kind: lay_out_compositions(
            frame,
            one,
            observe(frame, one, one.counts, multipliers[kind]),
            biology_form.edges,
            gears,
            into,
        )
        for kind, one in samples.items()
    }
    mean_rows, means = None, None
    if "mean_lengths" in inputs.samples:
        mean_rows = mean_length_rows(frame, inputs.samples["mean_lengths"], fishing)
        bins = samples["ages"].bins if "ages" in samples else frame.calendar.ages
        if settings.age_bins:
            bins = data_bins(frame, mean_rows, "ages", 0)
        means = lay_out_mean_lengths(frame, mean_rows, bins, gears)
    if indexed is None and not samples and into.entries[recruitment[0]].estimated:
        raise ModelError("with no index and no composition, nothing tells the stock's size")
    indices = None if indexed is None else lay_out_indices(frame, indexed, gears, into)
    deviations = lay_out_deviations(frame, into)
    parameters = Parameters(tuple(into.entries))
    links, depth = parameters.links(settings.prior_weight, settings.soft_bounds)
    weights = None if inputs.weights is None else lay_out_weights(frame, inputs.weights)
    data = Data(
        links, biology, np.array(recruitment), deviations, curves, gears, weights, catches,
        indices, compositions, means, np.float64(settings.log_sd_terms),
    )  # fmt: skip
    form = Form(
        frame.calendar, biology_form, axes, settings.f_iterations, given.initial_steepness, depth
    )
    return Problem(inputs, frame, form, data, parameters, indexed, samples, mean_rows, multipliers)
