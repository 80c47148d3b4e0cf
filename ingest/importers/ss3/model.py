"""A folder of Stock Synthesis files, as the settings and tables of a project."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from ingest.importers.ss3 import control, rows
from ingest.importers.ss3.biology import read_biology
from ingest.importers.ss3.data import Data, read_data
from ingest.importers.ss3.parameters import ParameterReader, read_par
from ingest.importers.ss3.recruitment import read_recruitment
from ingest.importers.ss3.starter import Forecast, Starter, read_forecast, read_starter
from ingest.importers.ss3.tokens import Findings, Table, Tokens, find
from warehouse.errors import DataError

_PAR_GROUPS = ("mgparm", "srparm", "initf", "qparm", "selparm")
_COMPOSITION = {"kind": "composition", "bin_prefix": "bin", "columns": {"sample": "sample"}}
_SOURCES: dict[str, Table] = {
    "catch": {"kind": "catch", "columns": {"se_log": "se_log"}},
    "indices": {"kind": "index", "columns": {"month": "month"}},
    "lengths": _COMPOSITION | {"of": "length", "units": {"bin": "cm"}},
    "ages": _COMPOSITION | {"of": "age"},
    "mean_lengths": {"kind": "size_at_age", "of": "length"},
    "weights": {"kind": "size_at_age", "of": "weight"},
}


@dataclass(frozen=True)
class Imported:
    sources: dict[str, tuple[Table, pl.DataFrame]]
    assessment: Table
    forecast_years: int
    notes: list[str]


def _par(folder: Path) -> dict[str, list[float]]:
    if not (path := find(folder, "ss3.par") or find(folder, "ss.par")):
        raise DataError(
            f"starter.ss asks for starting values from ss3.par, which is not in {folder}."
        )
    return read_par(Tokens(folder, path.name))


def _read_control(reader: ParameterReader, data: Data, forecast: Forecast) -> tuple[Table, bool]:
    """Returns the model's settings, and whether its weights are empirical."""
    model: Table = {
        "seasons": [12 * months / sum(data.months) for months in data.months],
        "subseasons": data.subseasons,
        "plus_age": data.plus_age,
        "sexes": data.sexes,
        "spawning_month": data.spawning_month,
        "soft_bounds": reader.starter.soft_bounds,
    }
    has_empirical_weights, blocks_are_written = read_biology(reader, data, model)
    model["recruitment"] = read_recruitment(reader, data, forecast)
    fleets: Table = {fleet.name: {} for fleet in data.fleets}
    model["fleets"] = fleets
    has_ballpark = control.read_fishing(reader, data, model)
    control.read_catchabilities(reader, data, fleets, blocks_are_written[2])
    control.read_selectivities(reader, data, fleets, blocks_are_written[4])
    control.read_weighting(reader, model, has_ballpark)
    by_length = any("length_selectivity" in fleet for fleet in fleets.values())
    reader.findings.refuse(
        "selectivity by length together with wtatage.ss", has_empirical_weights and by_length
    )
    if reader.par and any(reader.par.get(group) for group in _PAR_GROUPS):
        raise DataError("The par file has more values than this control file has parameters.")
    return model, has_empirical_weights


def _reference(
    starter: Starter, forecast: Forecast, data: Data, has_empirical_weights: bool
) -> Table:
    reference = forecast.reference | {
        "f_basis": starter.f_basis,
        "summary_age": starter.summary_age,
    }
    if starter.f_ages:
        oldest = max(data.plus_age - 2, 0)
        reference["f_ages"] = [age if 0 <= age <= oldest else oldest for age in starter.f_ages]
    if has_empirical_weights and starter.legacy_benchmarks:
        reference["anchor"] = "biology_years"
    return reference


def _sources(data: Data, records: dict[str, rows.Records]) -> dict[str, tuple[Table, pl.DataFrame]]:
    sources = {
        name: ({"path": f"data/{name}.csv"} | _SOURCES[name], rows.as_frame(of_source))
        for name, of_source in records.items()
        if of_source
    }
    settings, catch = sources["catch"]
    with_catch = [fleet for fleet in data.fleets if fleet.name in catch["fleet"]]
    if in_numbers := [fleet.name for fleet in with_catch if fleet.in_numbers]:
        settings["units"] = {"by_fleet": dict.fromkeys(in_numbers, "1000 fish")}
    if rows.EQUILIBRIUM in catch["year"]:
        settings["equilibrium_year"] = rows.EQUILIBRIUM
    return sources


def _with_observations(
    model: Table, data: Data, observations: rows.Observations, records: dict[str, rows.Records]
) -> Table:
    indexed = {row["series"] for row in records["indices"]}
    for fleet in data.fleets:
        settings = model["fleets"][fleet.name]
        timings = observations.timings[fleet.name]
        observations.findings.refuse(
            f"observations both at dates and over seasons ({fleet.name})", len(timings) > 1
        )
        fishes = any(row["fleet"] == fleet.name for row in records["catch"])
        if timings - {"season" if fishes else "date"}:
            settings["timing"] = min(timings)
        if fleet.name not in indexed:
            settings.pop("index", None)
        elif "index" not in settings:
            raise DataError(f"The control file has no catchability for the index of {fleet.name}.")
    if indexed:  # SS3 predicts an index after its end year, but never fits it.
        model = {"indices_past_catch": False} | model
    if records["ages"] or records["mean_lengths"]:
        model["age_bins"] = data.ages.bins
        model["ageing_errors"] = {
            str(number): {
                "sd": sd,
                "mean": [m if m > -1 else age + 0.5 for age, m in enumerate(mean)],
            }
            for number, (mean, sd) in enumerate(data.ageing_errors, 1)
        }
    return {name: name for name in _SOURCES if records[name] and name != "indices"} | model


def read_model(folder: Path) -> Imported:
    """Returns the model in a folder, or raises DataError with the options that Otolith lacks."""
    findings = Findings()
    starter = read_starter(Tokens(folder, "starter.ss"), findings)
    data = read_data(Tokens(folder, starter.data_file), findings)
    forecast = read_forecast(
        Tokens(folder, "forecast.ss"), data.first_year, data.last_year, findings
    )
    reader = ParameterReader(
        file=Tokens(folder, starter.control_file),
        starter=starter,
        findings=findings,
        par=_par(folder) if starter.from_par else None,
    )
    model, has_empirical_weights = _read_control(reader, data, forecast)
    model["reference"] = _reference(starter, forecast, data, has_empirical_weights)
    observations = rows.Observations(data, findings)
    records = {
        "catch": rows.catch_rows(data),
        "indices": observations.indices(),
        "lengths": observations.lengths(),
        "ages": observations.ages(),
        "mean_lengths": observations.mean_lengths(),
        "weights": rows.weight_rows(Tokens(folder, "wtatage.ss"), data)
        if has_empirical_weights
        else [],
    }
    model = _with_observations(model, data, observations, records)
    findings.finish()
    return Imported(
        sources=_sources(data, records),
        assessment=model,
        forecast_years=forecast.years,
        notes=findings.notes,
    )
