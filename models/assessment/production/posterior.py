"""Posterior draws of a stock under the production model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from models.arrays import Float, Int
from models.biology.surplus_production import bmsy_over_k, fish_one_year


@dataclass(frozen=True)
class StockDraws:
    """All that status, advice and projections need.

    Biomass runs to the year after the last catch, which may be after `last_data_year`.
    """

    years: Int[np.ndarray, "year"]
    catch: Float[np.ndarray, "year-1"]
    last_data_year: int
    biomass: Float[np.ndarray, "draw year"]
    k: Float[np.ndarray, "draw"]
    fmsy: Float[np.ndarray, "draw"]
    z: Float[np.ndarray, "draw"]
    tau: Float[np.ndarray, "draw"]  # the SD of the log process error

    PARAMETERS = ("k", "fmsy", "z", "tau")

    @property
    def bmsy(self) -> Float[np.ndarray, "draw"]:
        """Returns BMSY = K (1 + z)^(-1 / z)."""
        return self.k * bmsy_over_k(self.z)

    def process_errors(self) -> Float[np.ndarray, "draw year-1"]:
        """Returns log(B[t + 1] / (B[t] + production - catch)), for each year t of the catch."""
        k, fmsy, z = (values[:, None] for values in (self.k, self.fmsy, self.z))
        expected, _ = fish_one_year(self.biomass[:, :-1], self.catch, k, fmsy, z, 0)
        return np.log(self.biomass[:, 1:] / expected)

    def dynamic_b0(self) -> Float[np.ndarray, "draw year"]:
        """Returns each year's biomass, from K, with the same process errors and no catch."""
        unfished = [self.k]
        for error in self.process_errors().T:
            unfished.append(fish_one_year(unfished[-1], 0, self.k, self.fmsy, self.z, error)[0])
        return np.column_stack(unfished)

    def selected(self, draws: Int[np.ndarray, "chosen"]) -> "StockDraws":
        """Returns these draws."""
        arrays = {name: getattr(self, name)[draws] for name in ("biomass", *self.PARAMETERS)}
        return replace(self, **arrays)

    def batches(self, count: int, shares: Sequence[float]) -> list["StockDraws"]:
        """Returns nearly independent runs of draws. Each takes a part of every member of a pool."""
        ends = np.round(np.cumsum(shares) / sum(shares) * self.k.size).astype(int)
        members = np.split(np.arange(self.k.size), ends[:-1])
        runs = [np.array_split(member, count) for member in members]
        return [self.selected(np.concatenate(parts)) for parts in zip(*runs, strict=True)]

    def reference_points(self) -> dict[str, Float[np.ndarray, "draw"]]:
        """Returns the draws of each reference point. MSY = FMSY BMSY, as F is a harvest rate."""
        return {
            "msy": self.fmsy * self.bmsy,
            "fmsy": self.fmsy,
            "bmsy": self.bmsy,
            "k": self.k,
            "bmsy_over_k": self.bmsy / self.k,
        }

    def quantities(
        self,
        biomass: Float[np.ndarray, "draw year"],
        catch: Float[np.ndarray, "*#draws catch_year"],
    ) -> dict[str, Float[np.ndarray, "draw _"]]:
        """Returns the yearly quantities of a path. Those about fishing end with the catch."""
        f = catch / biomass[:, : catch.shape[-1]]
        return {
            "biomass": biomass,
            "b_over_bmsy": biomass / self.bmsy[:, None],
            "depletion": biomass / self.k[:, None],
            "catch": np.broadcast_to(catch, f.shape),
            "f": f,
            "f_over_fmsy": f / self.fmsy[:, None],
        }

    def trajectories(self) -> dict[str, Float[np.ndarray, "draw _"]]:
        """Returns the yearly quantities up to the last year of data."""
        return self.quantities(self.biomass[:, self.years <= self.last_data_year], self.catch)


def draws_frame(
    stock: StockDraws, chains: int, others: Mapping[str, Float[np.ndarray, "*draw"]]
) -> pl.DataFrame:
    """Returns the draws in long form: chain, draw, parameter, year, value."""
    count = stock.k.size
    scalars = {**others, **{name: getattr(stock, name) for name in StockDraws.PARAMETERS}}
    columns: list[tuple[str, int | None, Float[np.ndarray, "*draw"]]] = [
        (name, None, values) for name, values in scalars.items()
    ]
    columns += [("biomass", int(year), stock.biomass[:, i]) for i, year in enumerate(stock.years)]
    ids = pl.DataFrame(
        {"chain": np.arange(count) // (count // chains) + 1, "draw": np.arange(count) + 1}
    )
    return pl.concat(
        ids.with_columns(
            parameter=pl.lit(name), year=pl.lit(year, pl.Int64), value=pl.Series(np.ravel(values))
        )
        for name, year, values in columns
    )


def from_frames(draws: pl.DataFrame, trajectories: pl.DataFrame) -> StockDraws:
    """Returns the draws that `draws_frame` stored. The trajectories give their catch."""
    by_name = draws.sort("draw", "year").partition_by("parameter", as_dict=True)
    biomass = by_name["biomass",]
    years = biomass["year"].unique().sort().to_numpy()
    return StockDraws(
        years=years,
        catch=trajectories.filter(quantity="catch").sort("year")["estimate"].to_numpy(),
        last_data_year=int(trajectories["year"].to_numpy().max()),
        biomass=biomass["value"].to_numpy().reshape(-1, years.size),
        **{name: by_name[name,]["value"].to_numpy() for name in StockDraws.PARAMETERS},
    )
