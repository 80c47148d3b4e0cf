"""Every kind of block."""

from typing import Any

from assets.assessments import (
    age_refits,
    age_structured,
    chain,
    pools,
    production,
    retrospectives,
    steepness,
)
from assets.indices import ages, calibrations, indices, simulations, spatial, strata
from assets.management import advice, mse, projections
from assets.sources import areas, environment, fishery, limits, records, series, surveys
from assets.step import Step

STEPS: list[type[Step[Any]]] = [
    series.CatchStep,
    series.IndexStep,
    limits.LimitStep,
    fishery.LogbookStep,
    fishery.CompositionStep,
    fishery.SizeStep,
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
    steepness.SteepnessStep,
    production.ProductionStep,
    pools.PoolStep,
    age_structured.AgeStructuredStep,
    retrospectives.RetrospectiveStep,
    chain.ChainStep,
    age_refits.JitterStep,
    age_refits.ProfileStep,
    advice.AdviceStep,
    projections.ProjectionStep,
    mse.MseStep,
]
# In these sections a key says which kind a block is.
KIND_KEYS = {
    "sources": "kind",
    "strata": "method",
    "indices": "method",
    "assessments": "model",
    "diagnostics": "method",
    "retrospectives": "method",
}
DEFAULT_KINDS = {"retrospectives": "retrospective"}
