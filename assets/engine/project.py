"""A project: its folder, its settings and their steps."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from assets.engine.settings import ClusterSettings, UpdateSettings
from assets.step import Step, with_inputs
from ingest.files import arrivals
from warehouse.folder import Folder
from warehouse.report_texts import Text


@dataclass(frozen=True)
class Project:
    folder: Folder
    steps: Mapping[str, Step[Any]]  # each after all that it needs
    text: str  # of otolith.toml
    update: UpdateSettings = field(default_factory=UpdateSettings)
    cluster: ClusterSettings | None = None
    warnings: tuple[str, ...] = ()  # about the settings
    texts: tuple[Text, ...] = ()  # for the reports
    text_files: tuple[str, ...] = ()  # that they were read from

    def with_inputs(self, names: Iterable[str]) -> list[str]:
        """Returns these blocks and all that they need, each after its inputs."""
        return with_inputs(self.steps, names)

    @property
    def routine(self) -> list[str]:
        """Returns the blocks of every update: those that are not on request, and their inputs."""
        return self.with_inputs(name for name, step in self.steps.items() if not step.on_request)

    def listing(self) -> arrivals.Listing:
        """Returns a listing of the project's files, to tell whether any has changed."""
        patterns = [pattern for step in self.steps.values() for pattern in step.file_patterns()]
        return arrivals.listing(self.folder, [*patterns, *self.text_files])
