"""Posterior draws of a stock under the production model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from models.arrays import Array, Float, Int
from models.biology.surplus_production import bmsy_over_k, fish_one_year
from models.management.ensemble import FittedIndex
from models.management.variability import Effect, Process


@dataclass(frozen=True)
class StockDraws:
    """All that status, advice and projections need.

    Biomass runs to the year after the last catch, which may be after `last_data_year`.
    """

    years: Int[np.ndarray, "year"]
    catch: Float[np.ndarray, "year-1"]  # as reported
    last_data_year: int
    biomass: Float[np.ndarray, "draw year"]
    k: Float[np.ndarray, "draw"]
    fmsy: Float[np.ndarray, "draw"]
    z: Float[np.ndarray, "draw"]
    tau: Float[np.ndarray, "draw"]  # the SD of the log process error
    true_catch: Float[np.ndarray, "draw year-1"] | None = None  # unless the reported one is exact
    # The process error of the year after the last catch, if an index within that year informs it.
    next_error: Float[np.ndarray, "draw"] | None = None
    effects: tuple[Effect, ...] = ()
    indices: Mapping[str, FittedIndex] = field(default_factory=dict)  # by block.series

    PARAMETERS = ("k", "fmsy", "z", "tau")

    @property
    def bmsy(self) -> Float[np.ndarray, "draw"]:
        """Returns BMSY = K (1 + z)^(-1 / z)."""
        return self.k * bmsy_over_k(self.z)

    @property
    def catch_taken(self) -> Float[np.ndarray, "draw catch_year"]:
        """Returns each draw's own catch."""
        if self.true_catch is not None:
            return self.true_catch
        return np.broadcast_to(self.catch, (self.k.size, self.catch.size))

    def effect_on(self, process: Process) -> Float[np.ndarray, "draw catch_year"]:
        """Returns the sum of beta x over the series that act on this process, in each year."""
        total = np.zeros((self.k.size, self.catch.size))
        for effect in self.effects:
            if effect.on == process:
                series = [effect.values.get(year, 0.0) for year in self.years[:-1].tolist()]
                total += np.outer(effect.coefficient, series)
        return total

    def _yearly_fmsy(self) -> Float[np.ndarray, "draw catch_year"]:
        return self.fmsy[:, None] * np.exp(self.effect_on("productivity"))

    def process_errors(self) -> Float[np.ndarray, "draw catch_year"]:
        """Returns what the catch and the series leave unexplained, in each year t of the catch:

        log(B[t + 1] / (B[t] + production - catch)) - the effects on recruitment
        """
        dynamics = self.k[:, None], self._yearly_fmsy(), self.z[:, None], self.effect_on("process")
        expected, _ = fish_one_year(self.biomass[:, :-1], self.catch_taken, *dynamics)
        return np.log(self.biomass[:, 1:] / expected)

    def dynamic_b0(self) -> Float[np.ndarray, "draw year"]:
        """Returns each year's biomass, from K, with the same errors and effects, and no catch."""
        unfished = [self.k]
        errors = self.process_errors() + self.effect_on("process")
        for fmsy, error in zip(self._yearly_fmsy().T, errors.T, strict=True):
            unfished.append(fish_one_year(unfished[-1], 0, self.k, fmsy, self.z, error)[0])
        return np.column_stack(unfished)

    def mapped(self, change: Callable[[Array], Array]) -> "StockDraws":
        """Returns the draws with this change to each array that starts with the draw."""
        arrays = {
            name: change(values)
            for name in ("biomass", *self.PARAMETERS, "true_catch", "next_error")
            if (values := getattr(self, name)) is not None
        }
        effects = tuple(one._replace(coefficient=change(one.coefficient)) for one in self.effects)
        indices = {
            address: one._replace(log_q=change(one.log_q), b=change(one.b), sd=change(one.sd))
            for address, one in self.indices.items()
        }
        return replace(self, **arrays, effects=effects, indices=indices)

    def selected(self, draws: Int[np.ndarray, "chosen"]) -> "StockDraws":
        """Returns these draws."""
        return self.mapped(lambda values: values[draws])

    def batches(self, count: int) -> list["StockDraws"]:
        """Returns nearly independent runs of draws."""
        return [self.selected(run) for run in np.array_split(np.arange(self.k.size), count)]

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
        biomass = self.biomass[:, self.years <= self.last_data_year]
        return self.quantities(biomass, self.catch_taken) | {"process_error": self.process_errors()}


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
    if stock.true_catch is not None:
        catches = zip(stock.years[:-1].tolist(), stock.true_catch.T, strict=True)
        columns += [("catch", year, values) for year, values in catches]
    if stock.next_error is not None:
        columns.append(("process_error", int(stock.years[-1]), stock.next_error))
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
    """Returns the draws that `draws_frame` stored, without their effects and indices.

    The trajectories give their catch, which is the reported one unless it has error.
    """
    by_name = draws.sort("draw", "year").partition_by("parameter", as_dict=True)
    values = {name: rows["value"].to_numpy() for (name,), rows in by_name.items()}
    years = by_name["biomass",]["year"].unique().sort().to_numpy()
    return StockDraws(
        years=years,
        catch=trajectories.filter(quantity="catch").sort("year")["estimate"].to_numpy(),
        last_data_year=int(trajectories["year"].to_numpy().max()),
        biomass=values["biomass"].reshape(-1, years.size),
        k=values["k"],
        fmsy=values["fmsy"],
        z=values["z"],
        tau=values["tau"],
        true_catch=values["catch"].reshape(-1, years.size - 1) if "catch" in values else None,
        next_error=values.get("process_error"),
    )
