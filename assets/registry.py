"""Every kind of block."""

from typing import Any

from assets.steps import (
    ages,
    areas,
    assessments,
    calibrations,
    environment,
    fishery,
    indices,
    management,
    records,
    series,
    simulations,
    spatial,
    strata,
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
    calibrations.PairedTowStep,
    areas.PredictionGridStep,
    areas.StrataStep,
    environment.EnvironmentStep,
    environment.ClimateStep,
    environment.SeasonMeanStep,
    records.RecordsStep,
    calibrations.CalibrationStep,
    ages.AgeStep,
    strata.PartitionStep,
    strata.MedoidStep,
    indices.GlmStep,
    indices.GlmmStep,
    indices.SweptAreaStep,
    spatial.SpatialStep,
    simulations.SimulationStep,
    assessments.ProductionStep,
    assessments.PoolStep,
    assessments.RetrospectiveStep,
    management.AdviceStep,
    management.ProjectionStep,
)
# In these sections a key says which kind a block is.
KIND_KEYS = {"sources": "kind", "strata": "method", "indices": "method", "assessments": "model"}
