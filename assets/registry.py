"""Every kind of block."""

from typing import Any

from assets.assessments import age_structured, chain, production, retrospectives, steepness
from assets.indices import ages, calibrations, indices, simulations, spatial, strata
from assets.management import advice, mse
from assets.sources import areas, environment, fishery, records, series, surveys
from assets.step import Step

STEPS: tuple[type[Step[Any]], ...] = (
    series.CatchStep,
    series.IndexStep,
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
    production.PoolStep,
    age_structured.AgeStructuredStep,
    retrospectives.RetrospectiveStep,
    chain.ChainStep,
    age_structured.JitterStep,
    age_structured.ProfileStep,
    advice.AdviceStep,
    advice.ProjectionStep,
    mse.MseStep,
)
# In these sections a key says which kind a block is.
KIND_KEYS = {
    "sources": "kind",
    "strata": "method",
    "indices": "method",
    "assessments": "model",
    "diagnostics": "method",
    "retrospectives": "method",
}
USUAL_KINDS = {"retrospectives": "retrospective"}
