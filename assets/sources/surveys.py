"""Survey tows, their catches and their samples, in users' own layouts or in DATRAS's."""

from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import polars as pl

from assets.sources.checked import RecordSourceStep
from assets.step import CATCH_RECORDS, Context, Input, Outcome
from expectations import datras as datras_checks
from expectations import survey
from expectations.suite import Suite
from expectations.survey import KnownTows
from expectations.validation import Verdict
from ingest.sources import coverage, datras, surveys, zeros
from ingest.sources.datras import FishSettings, HaulSettings
from ingest.sources.samples import SampleSettings, read_samples
from ingest.sources.surveys import SurveySettings, TowSettings
from ingest.tables.records import ORIGIN, Rows
from warehouse.errors import DataError
from warehouse.rows import CleanRows
from warehouse.tables import layouts

OfTows = TypeVar("OfTows", SurveySettings, SampleSettings, FishSettings)
_RECORDS, _TOWS, _HAULS = "source of records", "source of tows", "source of DATRAS hauls"
_ANY_TOWS, SAMPLES = "survey or source of tows", "source of samples"


class TowStep(RecordSourceStep[TowSettings]):
    method, settings_class, layout = "tows", TowSettings, layouts.Tow
    about = "Survey tows, whose catches are in another file."
    provides = (_RECORDS, _TOWS, _ANY_TOWS)

    def suite(self) -> Suite:
        return survey.tows(self.settings)

    def read(self, context: Context) -> Rows:
        return surveys.read_tows(context.files, self.settings, context.progress)


class HaulStep(RecordSourceStep[HaulSettings]):
    method, settings_class, layout = "datras_hauls", HaulSettings, layouts.Tow
    about = "The hauls (HH) of DATRAS exchange files."
    provides = (*TowStep.provides, _HAULS)

    def suite(self) -> Suite:
        return datras_checks.hauls(self.settings)

    def read(self, context: Context) -> Rows:
        return datras.read_hauls(context.files, self.settings, context.progress)


class _OfTows(RecordSourceStep[OfTows]):
    """Rows that may belong to the tows of another block."""

    tows_role: ClassVar[str]

    def inputs(self) -> list[Input]:
        return [Input("tows", self.tows_role, self.settings.tows)] if self.settings.tows else []

    def tows(self, context: Context, *columns: str) -> pl.DataFrame:
        rows = context.reader(self.settings.tows or "").clean_rows(*columns)
        if "tow" not in rows.columns:
            raise DataError(f"{self.settings.tows} has no column tow; name it under its columns")
        return rows.unique("tow", keep="first", maintain_order=True)

    def known(self, context: Context | None) -> KnownTows | None:
        if not self.settings.tows:
            return None
        tows = self.tows(context, "tow")["tow"] if context else pl.Series(dtype=pl.String)
        return self.settings.tows, tows

    def located(self, context: Context) -> Rows:
        rows = super().located(context)
        zeros.require_members(rows.kept, self.settings.categories)
        return rows

    def grouped(self, rows: pl.DataFrame) -> pl.DataFrame:
        groups = self.settings.categories
        return (
            rows.with_columns(category=zeros.group_of(pl.col("category"), groups))
            if groups
            else rows
        )


def _removed_by(rows: pl.DataFrame, verdict: Verdict) -> pl.Series:
    """The check that set each row aside, or null."""
    aside = verdict.faults.filter(action="set_aside").select(*ORIGIN, "check_name")
    origins = rows.select(*ORIGIN).cast(pl.Schema(ORIGIN))
    return origins.join(aside, on=list(ORIGIN), how="left", maintain_order="left")["check_name"]


def _whole_catches(caught: pl.DataFrame, lost: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Of files with no column of categories: the catches that lack no part, and those that do."""
    blank = caught.filter(pl.col("catch").is_null()).select("tow", "category")
    caught = caught.join(lost, on="tow", how="anti", maintain_order="left")
    return caught, pl.concat([lost, blank])


class _Catches(_OfTows[OfTows]):
    layout = layouts.SurveyCatch
    provides = (_RECORDS, _ANY_TOWS, CATCH_RECORDS)

    def checks_of(self, rows: pl.DataFrame, known: KnownTows | None) -> Suite:
        raise NotImplementedError

    def suite(self) -> Suite:
        rows = pl.DataFrame(schema={"tow": pl.String, "category": pl.String})
        return survey.with_whole_catches(self.checks_of(rows, self.known(None)), {}, rows)

    def adds_up(self, rows: pl.DataFrame) -> bool:
        """Returns whether some tow's catch is in several rows, which are to be summed."""
        return False

    def _unknown_catches(self, rows: pl.DataFrame, removed_by: pl.Series) -> pl.DataFrame:
        """The tow and category of the catches that were lost. A null category may be any."""
        lost = rows.filter(~removed_by.is_in(survey.LOSE_NO_CATCH).fill_null(True))
        if "category" not in lost.columns:
            return lost.select("tow", category=pl.lit(None, pl.String))
        relevant = self.grouped(lost)["category"].is_not_null() | lost["category"].is_null()
        return self.grouped(lost).filter(relevant).select("tow", "category").unique()

    def compute(self, context: Context) -> Outcome:
        rows, comments = self.located(context), {}
        suite = self.checks_of(rows.kept, self.known(context))
        verdict = self.verdict(rows, survey.with_whole_catches(suite, {}, None))
        if verdict.stopped:
            return Outcome(verdict.tables())
        in_parts = "tow" in rows.kept.columns and self.adds_up(rows.kept)
        if self.settings.tows or "category" in rows.kept.columns or in_parts:
            removed_by = _removed_by(rows.kept, verdict)
            unknown_catches = self._unknown_catches(rows.kept, removed_by)
            if unknown_catches.height:
                suite = survey.with_whole_catches(suite, self.settings.categories, unknown_catches)
                verdict = self.verdict(rows, suite)
            if self.settings.tows:
                tows, comments = self.tows(context), context.reader(self.settings.tows).comments()
            else:
                sound = rows.kept.filter(removed_by.is_in(survey.FAULT_NO_TOW).fill_null(True))
                tows = zeros.tows_among(sound, list(rows.comments), list(self.layout.model_fields))
            caught = zeros.one_row_a_category(self.grouped(rows.kept.filter(verdict.kept)))
            if "category" not in rows.kept.columns:
                caught, unknown_catches = _whole_catches(caught, unknown_catches)
            clean = zeros.filled(caught.drop_nulls("category"), tows, unknown_catches)
        else:
            caught = zeros.one_row_a_category(rows.kept.filter(verdict.kept))
            clean = caught.drop_nulls("catch").with_columns(filled=False)
        if "swept_area_km2" in clean.columns:
            clean = clean.with_columns(density=pl.col("catch") / pl.col("swept_area_km2"))
        further = {n: text for n, text in comments.items() if n not in self.layout.model_fields}
        fishing = coverage.as_fishing(clean)
        totals = coverage.reported(fishing, pl.repeat(True, clean.height, eager=True))
        return Outcome(
            verdict.tables() | {"coverage": coverage.coverage(fishing, totals)},
            clean=CleanRows(self.layout, [clean], dict(rows.comments) | further),
        )


class SurveyStep(_Catches[SurveySettings]):
    method, settings_class, tows_role = "survey", SurveySettings, _TOWS
    about = "Survey catches by tow and category, with the zeros filled in."

    def adds_up(self, rows: pl.DataFrame) -> bool:
        return self.settings.add_up and rows["tow"].is_duplicated().any()

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        """Returns what the version is hashed from. The order of `catches` is that of the rows."""
        order = {"order_of_catches": list(self.settings.catches)} if self.settings.catches else {}
        return super().recipe(with_defaults) | order

    def checks_of(self, rows: pl.DataFrame, known: KnownTows | None) -> Suite:
        return survey.survey(
            self.settings, known, "category" in rows.columns, "tow" in rows.columns
        )

    def read(self, context: Context) -> Rows:
        return surveys.read_survey(context.files, self.settings, context.progress)


class DatrasCatchStep(_Catches[FishSettings]):
    method, settings_class, tows_role = "datras_catch", FishSettings, _HAULS
    about = "Numbers caught by haul and species, from DATRAS, with the zeros filled in."

    def checks_of(self, rows: pl.DataFrame, known: KnownTows | None) -> Suite:
        assert known is not None
        return datras_checks.catch(self.settings.categories, known)

    def read(self, context: Context) -> Rows:
        return datras.read_catches(
            context.files, self.settings, self.tows(context), context.progress
        )


class _Fish(_OfTows[OfTows]):
    layout = layouts.Sample
    provides = (_RECORDS, SAMPLES)

    def checks_of(self, known: KnownTows | None) -> Suite:
        return survey.samples(self.settings.categories, known)

    def suite(self) -> Suite:
        return self.checks_of(self.known(None))

    def finish(self, kept: pl.DataFrame) -> pl.DataFrame:
        return self.grouped(kept)

    def compute(self, context: Context) -> Outcome:
        rows = self.located(context)
        if self.settings.tows and "year" not in rows.kept.columns:
            when = self.tows(context, "tow", "year", "quarter", "month", "date")
            rows = replace(
                rows, kept=rows.kept.join(when, on="tow", how="left", maintain_order="left")
            )
        return self.stored(rows, self.verdict(rows, self.checks_of(self.known(context))))


class SampleStep(_Fish[SampleSettings]):
    method, settings_class, tows_role = "samples", SampleSettings, _ANY_TOWS
    about = "Fish that were measured or aged."

    def read(self, context: Context) -> Rows:
        return read_samples(context.files, self.settings, context.progress)


class DatrasLengthStep(_Fish[FishSettings]):
    method, settings_class, tows_role = "datras_lengths", FishSettings, _HAULS
    about = "The lengths (HL) of DATRAS exchange files."

    def checks_of(self, known: KnownTows | None) -> Suite:
        assert known is not None
        return datras_checks.lengths(self.settings.categories, known)

    def read(self, context: Context) -> Rows:
        return datras.read_lengths(
            context.files, self.settings, self.tows(context), context.progress
        )


class DatrasAgeStep(_Fish[FishSettings]):
    method, settings_class, tows_role = "datras_ages", FishSettings, _HAULS
    about = "The aged fish (CA) of DATRAS exchange files."

    def checks_of(self, known: KnownTows | None) -> Suite:
        assert known is not None
        return datras_checks.ages(self.settings.categories, known)

    def read(self, context: Context) -> Rows:
        return datras.read_ages(context.files, self.settings, self.tows(context), context.progress)
