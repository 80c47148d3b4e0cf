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
    """All that a peel needs, which may be sent to a worker."""

    settings: ChainSettings
    steps: Mapping[str, Step[Any]]
    precomputed: Mapping[str, Read]  # the sources, and what no peel can change
    cuts: Mapping[str, Cut]  # each source's last years that the assessment uses
    files: Files

    def tables(self, readers: Mapping[str, Read]) -> dict[str, pl.DataFrame]:
        """Returns one peel's trajectories, indices and advice, by table name."""
        trajectories = readers[self.settings.assessment]("trajectories")
        trajectories = trajectories.filter(pl.col("quantity").is_in(PEELED_QUANTITIES))
        tables = {
            "retrospectives": trajectories.with_columns(last_year=pl.max("year").over("quantity"))
        }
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
    """Returns the cut with `to_year` applied to each of its years."""
    if cut.series is None:
        return Cut(to_year(cut.year))
    return Cut(to_year(cut.year), tuple((label, to_year(year)) for label, year in cut.series))


def _peel(chain: _Chain, years: int) -> dict[str, pl.DataFrame] | str:
    """Returns the tables without the last `years` of data, or a message if the chain fails."""
    precomputed = dict(chain.precomputed)
    lost: list[str] = []
    for name, full_cut in chain.cuts.items():
        cut = _moved(full_cut, lambda year: year - years)
        precomputed[name] = precomputed[name].until(cut)
        if cut.series:
            remaining = chain.steps[name].parts(precomputed[name])
            lost += [f"{name}.{label}" for label, _ in cut.series if label not in remaining]
            if not remaining:
                lost.append(name)
    steps = {name: step.peeled(years, lost) for name, step in chain.steps.items()}
    with scratch() as work, tasks.using(tasks.in_turn):
        rerun = work.run(steps, steps, precomputed, chain.files, silent)
        if rerun.failure:
            return rerun.failure
        return chain.tables(rerun.readers)


def _with_relative_index(indices: pl.DataFrame) -> pl.DataFrame:
    """Returns the rows with `relative`: the index over its mean in the years of every peel."""
    series = ("block", "category")
    estimate = pl.col("estimate")
    rows = indices.with_columns(
        shared=estimate.count().over(*series, "year") == pl.n_unique("peel")
    )
    relative = estimate / estimate.filter("shared").mean().over(*series, "peel")
    return rows.with_columns(relative=relative).drop("shared")


class ChainStep(PeelingStep[ChainSettings]):
    method, settings_class = "full_chain", ChainSettings
    about = "The whole analysis again without the last years of records: indices, fit and advice."

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._all = steps
        if advice := steps.get(self.settings.advice or ""):
            advised = getattr(advice.settings, "assessment", self.settings.assessment)
            if advised != self.settings.assessment:
                raise LinkError("advice", f"{self.settings.advice} rests on {advised}")

    def _targets(self) -> list[Input]:
        """Returns the blocks at the end of the chain: the assessment, and any advice."""
        targets = [Input("assessment", "assessment", self.settings.assessment)]
        if self.settings.advice:
            targets.append(Input("advice", "advice block", self.settings.advice))
        return targets

    def _steps(self) -> dict[str, Step[Any]]:
        """Returns the chain's steps, each after those that it needs."""
        usable = {name: step for name, step in self._all.items() if not isinstance(step, ChainStep)}
        names = with_inputs(usable, (target.block for target in self._targets()))
        depth = {name: len(with_inputs(usable, [name])) for name in names}
        return {name: usable[name] for name in sorted(names, key=depth.__getitem__)}

    def inputs(self) -> list[Input]:
        named = {target.address: target for target in self._targets()}
        # A series that acts on the stock may be another stock's.
        upstream = {
            name: Input("assessment", None, name, whole=True, any_stock=True)
            for name in self._steps()
        }
        return list((upstream | named).values())

    def file_patterns(self) -> list[str]:
        later = [step for step in self._steps().values() if step.section != "sources"]
        return list(dict.fromkeys(pattern for step in later for pattern in step.file_patterns()))

    def _chain(self, context: Context) -> _Chain:
        """Returns the chain. An index that runs a year past the catch does so in every peel."""
        steps = self._steps()
        trajectories = context.read(self.settings.assessment, "trajectories")
        last_catch_year = max(trajectories.filter(quantity="catch")["year"])
        # An index may be fitted in a year that has no trajectory. A pool's members have its fits.
        fitted_years = (
            year
            for name, step in steps.items()
            if step.section == "assessments" and step.stock == self.stock
            for year in context.read(name, "residuals")["year"]
        )
        last_model_year = max([*trajectories["year"], *fitted_years])

        def last_used(last_year: int) -> int:
            return int(min(max(last_year, last_catch_year), last_model_year))

        cuts = {
            name: _moved(end, last_used)
            for name, step in steps.items()
            if step.section == "sources" and step.method not in revisions.SUPPORTING
            if (end := revisions.last_years(step.method, context.reader(name)))
        }
        precomputed = {
            name: context.reader(name)
            for name, step in steps.items()
            if step.section == "sources" or cuts.keys().isdisjoint(with_inputs(steps, [name]))
        }
        return _Chain(self.settings, steps, precomputed, cuts, context.files_by_pattern)

    def compute(self, context: Context) -> Outcome:
        chain = self._chain(context)
        results = Results()
        problems = []
        full = chain.tables({name: context.reader(name) for name in chain.steps})
        peels = tasks.each(
            _peel, chain, range(1, self.settings.peels + 1), context.progress, "peel"
        )
        for peel, tables in enumerate([full, *peels]):
            if isinstance(tables, str):
                problems.append(f"Peel {peel}: {tables}.")
            else:
                results.add_all({name: [rows] for name, rows in tables.items()}, peel=peel)
        tables = results.tables()
        tables["mohns_rho"] = mohns_rho(tables["retrospectives"])
        for name in ("retrospectives", "mohns_rho"):
            tables[name] = tables[name].with_columns(assessment=pl.lit(self.settings.assessment))
        if "peeled_indices" in tables:
            tables["peeled_indices"] = _with_relative_index(tables["peeled_indices"])
        checks = check_rows("stop", {"converged": "\n".join(problems) or None})
        return Outcome(tables | {"checks": checks})
