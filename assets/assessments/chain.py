"""The full-chain retrospective: peel the records, standardise again, and assess again."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl
from pydantic import Field

from assets.assessments.retrospectives import PeelingStep
from assets.engine.rerun import Files, scratch
from assets.step import Context, Input, LinkError, Outcome, Read, Step, check_rows, with_inputs
from models import tasks
from models.assessment.diagnostics import PEELED_QUANTITIES, mohns_rho
from models.base import ModelSettings, silent
from models.management.settings import Rule
from models.results import Results
from warehouse import revisions
from warehouse.reader import Cut


class ChainSettings(ModelSettings):
    assessment: str
    advice: str | None = None
    peels: int = Field(5, ge=1, le=30)


@dataclass(frozen=True)
class _Chain:
    settings: ChainSettings
    steps: Mapping[str, Step[Any]]
    given: Mapping[str, Read]  # the sources, and what no peel can change
    ends: Mapping[str, Cut]  # of the sources to peel, as far as the assessment uses them
    files: Files

    def tables(self, readers: Mapping[str, Read]) -> dict[str, pl.DataFrame]:
        path = readers[self.settings.assessment]("trajectories")
        path = path.filter(pl.col("quantity").is_in(PEELED_QUANTITIES))
        tables = {"retrospectives": path.with_columns(last_year=pl.max("year").over("quantity"))}
        if fitted := [name for name, step in self.steps.items() if step.section == "indices"]:
            tables["peeled_indices"] = pl.concat(
                readers[name]("indices").select("category", "year", "estimate", block=pl.lit(name))
                for name in fitted
            )
        if self.settings.advice:
            limits = readers[self.settings.advice]("advice")
            tables["peeled_advice"] = limits.select("rule", "year", "catch_t")
        return tables


def _moved(cut: Cut, to_year: Callable[[int], int]) -> Cut:
    if cut.series is None:
        return Cut(to_year(cut.year))
    return Cut(to_year(cut.year), tuple((label, to_year(year)) for label, year in cut.series))


def _peel(chain: _Chain, years: int) -> dict[str, pl.DataFrame] | str:
    """Its tables, or why it has none."""
    given, lost = dict(chain.given), list[str]()
    for name, end in chain.ends.items():
        cut = _moved(end, lambda year: year - years)
        given[name] = given[name].until(cut)
        if cut.series:
            left = chain.steps[name].parts(given[name])
            lost += [f"{name}.{label}" for label, _ in cut.series if label not in left]
            if not left:
                lost.append(name)
    steps = {name: step.peeled(years, lost) for name, step in chain.steps.items()}
    with scratch() as work, tasks.using(tasks.in_turn):
        done = work.run(steps, steps, given, chain.files, silent)
        return done.failure or chain.tables(done.readers)


class ChainStep(PeelingStep[ChainSettings]):
    method, settings_class = "full_chain", ChainSettings
    about = "The whole analysis again without the last years of records: indices, fit and advice."

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._all = steps
        if advice := steps.get(self.settings.advice or ""):
            advised = getattr(advice.settings, "assessment", self.settings.assessment)
            if advised != self.settings.assessment:
                raise LinkError("advice", f"{self.settings.advice} rests on {advised}")

    def _ends(self) -> list[Input]:
        ends = [Input("assessment", "assessment", self.settings.assessment)]
        if self.settings.advice:
            ends.append(Input("advice", "advice block", self.settings.advice))
        return ends

    def _steps(self) -> dict[str, Step[Any]]:
        """In an order in which each follows what it needs."""
        usable = {name: step for name, step in self._all.items() if not isinstance(step, ChainStep)}
        names = with_inputs(usable, (one.block for one in self._ends()))
        depth = {name: len(with_inputs(usable, [name])) for name in names}
        return {name: usable[name] for name in sorted(names, key=depth.__getitem__)}

    def inputs(self) -> list[Input]:
        named = {one.address: one for one in self._ends()}
        before = {name: Input("assessment", None, name, whole=True) for name in self._steps()}
        return list((before | named).values())

    def file_patterns(self) -> list[str]:
        later = [step for step in self._steps().values() if step.section != "sources"]
        return list(dict.fromkeys(pattern for step in later for pattern in step.file_patterns()))

    def _chain(self, context: Context) -> _Chain:
        """An index that runs a year past the catch does so in every peel."""
        steps, path = self._steps(), context.read(self.settings.assessment, "trajectories")
        caught, seen = (max(rows["year"]) for rows in (path.filter(quantity="catch"), path))

        def used(last: int) -> int:
            return int(min(max(last, caught), seen))

        ends = {
            name: _moved(end, used)
            for name, step in steps.items()
            if step.section == "sources" and step.method not in revisions.SUPPORTING
            if (end := revisions.last_years(step.method, context.reader(name)))
        }
        given = {
            name: context.reader(name)
            for name, step in steps.items()
            if step.section == "sources" or ends.keys().isdisjoint(with_inputs(steps, [name]))
        }
        return _Chain(self.settings, steps, given, ends, context.files_by_pattern)

    def compute(self, context: Context) -> Outcome:
        chain, results, problems = self._chain(context), Results(), []
        full = chain.tables({name: context.reader(name) for name in chain.steps})
        peels = tasks.each(
            _peel, chain, range(1, self.settings.peels + 1), context.progress, "peel"
        )
        for peel, tables in enumerate([full, *peels]):
            if isinstance(tables, str):
                problems.append(f"Peel {peel}: {tables}.")
            else:
                results.add_all({name: [rows] for name, rows in tables.items()}, peel=peel)
        tables, label = results.tables(), pl.lit(self.settings.assessment)
        tables["mohns_rho"] = mohns_rho(tables["retrospectives"])
        for name in ("retrospectives", "mohns_rho"):
            tables[name] = tables[name].with_columns(assessment=label)
        if "peeled_indices" in tables:
            series, value = ("block", "category"), pl.col("estimate")
            rows = tables["peeled_indices"].with_columns(
                shared=value.count().over(*series, "year") == pl.n_unique("peel")
            )
            relative = value / value.filter("shared").mean().over(*series, "peel")
            tables["peeled_indices"] = rows.with_columns(relative=relative).drop("shared")
        checks = check_rows("stop", {"converged": "\n".join(problems) or None})
        return Outcome(tables | {"checks": checks})
