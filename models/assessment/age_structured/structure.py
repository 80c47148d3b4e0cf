"""A model as the objective takes it: a structure that is compiled in, and data that are not."""

from dataclasses import dataclass
from typing import NamedTuple

from models.arrays import Array, Float, Int
from models.assessment.age_structured.biology import BiologyData, BiologyStructure
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.catches import Catches
from models.assessment.age_structured.compositions import Compositions
from models.assessment.age_structured.effects import Effects
from models.assessment.age_structured.forms.base import Axis
from models.assessment.age_structured.indices import Indices
from models.assessment.age_structured.mean_lengths import MeanLengths
from models.assessment.age_structured.past_catch import LastDeviation
from models.assessment.age_structured.priors import Priors
from models.assessment.age_structured.recruitment import Deviations, RecruitmentIndices
from models.assessment.age_structured.selectivity import Curves
from models.assessment.age_structured.weights import Weights


@dataclass(frozen=True)
class Structure:
    """What is fixed when the model is compiled."""

    calendar: Calendar
    biology: BiologyStructure
    axes: tuple[Axis, Axis]  # of selectivity: length, and then age
    stock_recruit_form: str
    initial_steepness: bool
    f_iterations: int
    link_depth: int  # the longest chain of parameters that are relative to others


class Data(NamedTuple):
    """The observations, and the indices of each process's parameters."""

    parents: Int[Array, "parameter"]  # what each is relative to, or -1
    priors: Priors
    biology: BiologyData
    recruitment: RecruitmentIndices
    deviations: Deviations
    last_deviation: LastDeviation | None  # None unless an index is fitted a year past the catch
    effects: dict[str, Effects]  # by the process that they act on
    curves: tuple[Curves, ...]  # of selectivity, along each axis
    patterns: Int[Array, "year_and_reference fleet"]  # of selectivity
    weights: Weights | None
    catches: Catches
    indices: Indices | None
    compositions: dict[str, Compositions]  # by kind: lengths or ages
    mean_lengths: MeanLengths | None
    log_sd_weight: Float[Array, ""]  # one if likelihoods have their term log(sd), or else zero

    @property
    def years(self) -> int:
        """Returns the number of the model's years."""
        return len(self.patterns) - 1
