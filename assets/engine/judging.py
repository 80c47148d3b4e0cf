"""Asks the blocks of a project for their verdicts."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import polars as pl

from assets.step import Step
from warehouse.reader import VersionReader
from warehouse.tables.catalog import Verdict


class Judging:
    """The `Evidence` of a project. It reads no table twice, as a stored version never changes."""

    def __init__(self, steps: Mapping[str, Step[Any]]) -> None:
        self.steps = steps
        self._readers: Mapping[str, VersionReader] = {}
        self._verdicts: dict[str, list[Verdict] | None] = {}
        self._table = cache(VersionReader.__call__)

    def version(self, block: str) -> str | None:
        """Returns a block's version, or None if it is not current."""
        return self._readers[block].version if block in self._readers else None

    def read(self, block: str, table: str) -> pl.DataFrame:
        """Returns a table of a current block."""
        return self._table(self._readers[block], table)

    def verdict_on(self, block: str) -> list[Verdict]:
        """Returns the verdict that a current block gives."""
        if block not in self._verdicts:
            self._verdicts[block] = self.steps[block].judge(self)
        return self._verdicts[block] or []

    def _tested(self, readers: Mapping[str, VersionReader]) -> dict[str, str]:
        return {n: reader.version for n, reader in readers.items() if self.steps[n].verdict_checks}

    def verdicts(self, current: Mapping[str, VersionReader]) -> list[Verdict]:
        """Returns the verdicts on the blocks that are current, in the project's order."""
        if self._tested(current) != self._tested(self._readers):
            self._verdicts = {}
        self._readers = current
        return [row for name in self.steps if name in current for row in self.verdict_on(name)]

    def of_earlier_results(self, old: Iterable[Verdict], shown: Mapping[str, str]) -> list[Verdict]:
        """Returns those of the old rows that judge a result which is out of date, but still shown.

        `shown` has the version that the views show of each block. A retrospective is judged as a
        part of its assessment, and advice by itself.
        """
        kept = []
        for row in old:
            if shown.get(row.name) == row.version and row.assessment in shown:
                is_advice = self.steps[row.name].section == "advice"
                if self.version(row.name if is_advice else row.assessment) is None:
                    kept.append(row)
        return kept
