"""Every kind of block."""

from typing import Any

from assets.steps import assessments, management, sources
from assets.steps.base import Step

STEPS: tuple[type[Step[Any]], ...] = (
    sources.CatchStep,
    sources.IndexStep,
    assessments.ProductionStep,
    assessments.PoolStep,
    assessments.RetrospectiveStep,
    management.AdviceStep,
    management.ProjectionStep,
)
# In these sections a key says which kind a block is.
KIND_KEYS = {"sources": "kind", "assessments": "model"}
