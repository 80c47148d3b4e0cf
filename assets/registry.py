"""Every kind of block."""

from typing import Any

from assets.steps import (
    areas,
    assessments,
    environment,
    fishery,
    management,
    records,
    series,
    surveys,
)
from assets.steps.base import Step

STEPS: tuple[type[Step[Any]], ...] = (
    series.CatchStep,
    series.IndexStep,
    fishery.LogbookStep,
    fishery.CompositionStep,
    surveys.SurveyStep,
    surveys.TowStep,
    surveys.SampleStep,
    surveys.HaulStep,
    surveys.DatrasCatchStep,
    surveys.DatrasLengthStep,
    surveys.DatrasAgeStep,
    areas.PredictionGridStep,
    areas.StrataStep,
    environment.EnvironmentStep,
    environment.ClimateStep,
    environment.SeasonMeanStep,
    records.RecordsStep,
    assessments.ProductionStep,
    assessments.PoolStep,
    assessments.RetrospectiveStep,
    management.AdviceStep,
    management.ProjectionStep,
)
# In these sections a key says which kind a block is.
KIND_KEYS = {"sources": "kind", "assessments": "model"}
