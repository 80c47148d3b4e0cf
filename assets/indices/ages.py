"""A survey's catches, split by age."""

from typing import TYPE_CHECKING

import polars as pl

from assets.indices.catches import of_category
from assets.sources.checked import year_span
from assets.sources.surveys import SAMPLES
from assets.step import CATCH_RECORDS, CheckSpec, Context, Input, Outcome, Read, Step, checks_table
from models.base import ModelError
from models.biology.settings import AgeSettings
from warehouse.reader import CLEAN
from warehouse.rows import CleanRows
from warehouse.tables import layouts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FISH = f"""
    SELECT source_file, source_row, tow, category, year::BIGINT AS year, length_cm, age, count,
           if(weight_kg > 0, weight_kg, NULL) AS weight_kg, coalesce(raised, count) AS raised
    FROM {CLEAN} WHERE length_cm > 0 AND count > 0
"""


class AgeStep(Step[AgeSettings]):
    section = "ages"
    method = "ages"
    settings_class = AgeSettings
    about = "A survey's catches by age, from length-weight fits and age-length keys."
    provides = (CATCH_RECORDS,)
    main_table = CLEAN
    checks = (
        CheckSpec("catch_measured", "Most of the catch has fish measured from its tow.", False),
    )

    def inputs(self) -> list[Input]:
        samples = {self.settings.ages: "ages", self.settings.lengths: "lengths"}
        fish = [Input(key, SAMPLES, block) for block, key in samples.items() if block]
        return [Input("source", CATCH_RECORDS, self.settings.source), *fish]

    def _fish(self, context: Context, block: str, tows: pl.DataFrame) -> pl.DataFrame:
        """Returns the fish of the survey's category, in their tow's (perhaps fishing) year."""
        fish = context.reader(block).query(_FISH)
        category = tows["category"][0]
        categories = fish["category"].drop_nulls().unique()
        if categories.len() > 1 or (categories.len() and category != "all"):
            fish = of_category(fish, category if category != "all" else None, block)
        year_of_tow = pl.col("tow").replace_strict(tows["tow"], tows["year"], default=None)
        return fish.with_columns(year=year_of_tow.fill_null(pl.col("year")))

    def compute(self, context: Context) -> Outcome:
        from models.biology.catch_at_age import split_by_age

        settings = self.settings
        source = context.reader(settings.source)
        tows = source.clean_rows()
        if not {"tow", "category", "catch"} <= set(tows.columns):
            raise ModelError(f"{settings.source} must be a survey that names its columns.tow")
        tows = of_category(tows, settings.category, settings.source)
        lengths = self._fish(context, settings.lengths, tows)
        aged = self._fish(context, settings.ages, tows) if settings.ages else lengths
        catches = tows.select("tow", "year", "catch", "catch_unit")
        shares, results = split_by_age(catches, lengths, aged, settings)
        shares = shares.rename({"age": "_age", "share": "_share", "measured": "fish_measured"})
        amounts = [name for name in ("catch", "density", "cpue") if name in tows.columns]
        rows = (
            tows.drop("fish_measured", strict=False)
            .join(shares.sort("_age"), on="tow", maintain_order="left_right")
            .with_columns(pl.col(amounts) * pl.col("_share"), category=pl.format("age_{}", "_age"))
        )
        layout = layouts.SurveyCatch
        descriptions = {
            name: text
            for name, text in source.comments().items()
            if name not in layout.model_fields
        }
        descriptions["fish_measured"] = (
            "Fish measured in the tow. With none, it takes its year's shares"
        )
        tables = results.tables() | {
            name: source(name) for name in ("areas", "filtering", "coverage")
        }
        tables["checks"] = checks_table(self.checks, results.warnings)
        return Outcome(tables, clean=CleanRows(layout, [rows], descriptions))

    def headline(self, read: Read) -> dict[str, float | int | str]:
        keys = read("age_length_keys")
        return {"years": year_span(keys["year"]), "ages": year_span(keys["age"])}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import biology

        return biology.ageing(read("age_length_keys"), read("length_weight"))
