"""Area strata that are found from the records."""

from typing import TYPE_CHECKING, TypeVar

import polars as pl

from assets.indices.catches import (
    COMPLETE,
    CatchRecordsStep,
    complete_records,
    of_category,
    read_catches,
)
from assets.step import AREAS, Context, Outcome, Read, checks_table
from ingest.geography import maps
from ingest.progress import now_and_then
from models.base import Progress
from models.indices import unused
from models.indices.settings import MedoidSettings, PartitionSettings, StrataSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from models.indices.strata import GriddedRecords, Strata

Settings = TypeVar("Settings", bound=StrataSettings)


class _StrataStep(CatchRecordsStep[Settings]):
    section = "strata"
    provides = (AREAS,)
    main_table = "area_strata"
    checks = (COMPLETE,)

    def search(self, data: "GriddedRecords", progress: Progress) -> "Strata":
        """Returns each cell's stratum, and a row for each stratification that was tried."""
        raise NotImplementedError

    def unused_keys(self) -> dict[str, str]:
        return unused.strata_keys(self.settings)

    def compute(self, context: Context) -> Outcome:
        from models.indices.ordering import in_canonical_order
        from models.indices.strata import GriddedRecords
        from models.results import Results

        settings = self.settings
        results = Results()
        size = self.cell_size
        modelled = settings.model.columns if settings.model else []
        needed = ["year", "lat", "lon360", "cpue", *(name for name in modelled if name != "area")]
        rows = read_catches(context.reader(settings.source), needed, [])
        rows = complete_records(
            results, of_category(rows, settings.category, settings.source), needed
        )
        label_columns = settings.model.label_columns if settings.model else []
        rows = maps.in_cells(in_canonical_order(rows, needed, label_columns), size)
        cells = rows.select(maps.CELL).unique().sort(maps.CELL).with_row_index("cell")
        cell = rows.select(maps.CELL).join(cells, on=maps.CELL, maintain_order="left")["cell"]
        data = GriddedRecords(
            records=rows,
            cell=cell.to_numpy(),
            lat=cells["cell_lat"].to_numpy(),
            lon=maps.unbroken(cells["cell_lon360"].to_numpy()),
            size=size,
        )
        labels, trace = self.search(data, now_and_then(context.progress))
        rows = rows.with_columns(area="S" + pl.Series(labels[data.cell] + 1).cast(pl.String))
        rates = rows.group_by("area").agg(records=pl.len(), rate=pl.mean("cpue"))
        sizes = maps.fished_areas(rows, "area", size)
        results.add("area_strata", sizes.join(rates, on="area", maintain_order="left"))
        results.add("strata_search", trace)
        category = pl.lit(settings.category or self.name)
        drawn = self.maps(rows, size, category=category, rate="cpue", area="area")
        checks = checks_table(self.checks, results.warnings)
        return Outcome(results.tables() | drawn | {"checks": checks})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        strata = read("area_strata")
        return {"strata": strata.height, "cells": int(strata["cells"].sum())}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import maps as drawing

        return drawing.areas(read("map_cells"))


class MedoidStep(_StrataStep[MedoidSettings]):
    method = "kmedoids"
    settings_class = MedoidSettings
    about = "Strata of cells that are alike in position and catch rate."

    def search(self, data: "GriddedRecords", progress: Progress) -> "Strata":
        from models.indices.strata import by_medoids

        return by_medoids(data, data.records["cpue"].to_numpy(), self.settings, progress)


class PartitionStep(_StrataStep[PartitionSettings]):
    method = "binary"
    settings_class = PartitionSettings
    about = "Rectangular strata, by the cuts that most lower a model's AIC."

    def search(self, data: "GriddedRecords", progress: Progress) -> "Strata":
        from models.indices.strata import by_partition

        return by_partition(data, self.settings, progress)
