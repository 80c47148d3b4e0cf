"""What advice, projections and evaluations share: an assessment, and the rules to apply."""

import copy
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

import polars as pl

from assets.assessments.base import ASSESSMENT, assessment_named
from assets.sources.series import one_series, yearly_means
from assets.step import Context, Input, LinkError, Step
from models.management.mse.settings import MseSettings
from models.management.settings import AdviceSettings, ProjectionSettings, Rule

if TYPE_CHECKING:
    from models.management.advice import Indices

Settings = TypeVar("Settings", AdviceSettings, ProjectionSettings, MseSettings)


class ManagementStep(Step[Settings]):
    def rule_names(self) -> list[tuple[str, str]]:
        """Returns the key that names each rule that is used, and that name."""
        raise NotImplementedError

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        for key, name in self.rule_names():
            if name not in rules:
                raise LinkError(key, f"there is no [rules.{name}]", name, tuple(rules))
        self._rules = {name: rules[name] for _, name in self.rule_names()}
        self._assessment = assessment_named(self.settings.assessment, steps)

    def inputs(self) -> list[Input]:
        return [Input("assessment", ASSESSMENT, self.settings.assessment), *self.index_inputs()]

    def peeled(self, years: int, lost: Iterable[str]) -> Self:
        """Today's last limit was not that of earlier years, so theirs is their last catch."""
        step = copy.copy(self)
        step._rules = {
            name: rule.model_copy(update={"previous_limit_t": None})
            for name, rule in self._rules.items()
        }
        step._assessment = self._assessment.peeled(years, lost)
        return step

    def index_inputs(self) -> list[Input]:
        """Returns the indices that the rules follow."""
        followed = {rule.index: name for name, rule in self._rules.items() if rule.index}
        return [Input(f"rules.{name}.index", "index", index) for index, name in followed.items()]

    def indices(self, context: Context) -> "Indices":
        """Returns the yearly values of those indices."""
        return {
            index.address: yearly_means(one_series(context, index)) for index in self.index_inputs()
        }

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        rules = {
            name: rule.model_dump(exclude_unset=not with_defaults)
            for name, rule in self._rules.items()
        }
        return super().recipe(with_defaults) | {"rule_settings": rules}

    def _labelled(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(assessment=pl.lit(self.settings.assessment))
