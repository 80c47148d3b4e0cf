"""A folder of Stock Synthesis files, as the settings and tables of a project."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from ingest.importers.ss3 import control, rows
from ingest.importers.ss3.biology import read_biology
from ingest.importers.ss3.data import Data, read_data
from ingest.importers.ss3.parameters import Lines, read_par
from ingest.importers.ss3.recruitment import read_recruitment
from ingest.importers.ss3.starter import Forecast, Starter, read_forecast, read_starter
from ingest.importers.ss3.tokens import Findings, Tokens, find
from warehouse.errors import DataError

Table = dict[str, Any]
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


def _read_control(lines: Lines, data: Data, forecast: Forecast) -> tuple[Table, bool]:
    """With whether its weights are empirical."""
    model: Table = {
        "seasons": [12 * months / sum(data.months) for months in data.months],
        "subseasons": data.subseasons,
        "plus_age": data.plus_age,
        "sexes": data.sexes,
        "spawning_month": data.spawning_month,
        "soft_bounds": lines.starter.soft_bounds,
    }
    empirical, written = read_biology(lines, data, model)
    model["recruitment"] = read_recruitment(lines, data, forecast)
    fleets: dict[str, Any] = {fleet.name: {} for fleet in data.fleets}
    model["fleets"] = fleets
    ballpark = control.read_fishing(lines, data, model)
    control.read_catchabilities(lines, data, fleets, written[2])
    control.read_selectivities(lines, data, fleets, written[4])
    control.read_weighting(lines, data, model, ballpark)
    by_length = any("length_selectivity" in one for one in fleets.values())
    lines.findings.refuse("selectivity by length together with wtatage.ss", empirical and by_length)
    if lines.par and any(
        lines.par.get(group) for group in ("mgparm", "srparm", "initf", "qparm", "selparm")
    ):
        raise DataError("The par file has more values than this control file has parameters.")
    return model, empirical


def _reference(starter: Starter, forecast: Forecast, data: Data, empirical: bool) -> Table:
    reference = forecast.reference | {
        "f_basis": starter.f_basis,
        "summary_age": starter.summary_age,
    }
    if starter.f_ages:
        oldest = max(data.plus_age - 2, 0)
        reference["f_ages"] = [age if 0 <= age <= oldest else oldest for age in starter.f_ages]
    return reference | (
        {"anchor": "biology_years"} if empirical and starter.legacy_benchmarks else {}
    )


def _sources(data: Data, records: dict[str, rows.Records]) -> dict[str, tuple[Table, pl.DataFrame]]:
    sources = {
        name: ({"path": f"data/{name}.csv"} | _SOURCES[name], rows.as_frame(own))
        for name, own in records.items()
        if own
    }
    settings, catch = sources["catch"]
    if counted := [f.name for f in data.fleets if f.counted and f.name in catch["fleet"]]:
        settings["units"] = {"by_fleet": dict.fromkeys(counted, "1000 fish")}
    if rows.EQUILIBRIUM in catch["year"]:
        settings["equilibrium_year"] = rows.EQUILIBRIUM
    return sources


def _with_observations(
    model: Table, data: Data, seen: rows.Observations, records: dict[str, rows.Records]
) -> Table:
    indexed = {row["series"] for row in records["indices"]}
    for fleet in data.fleets:
        own, timings = model["fleets"][fleet.name], seen.timings[fleet.name]
        seen.findings.refuse(
            f"observations both at dates and over seasons ({fleet.name})", len(timings) > 1
        )
        fishes = any(row["fleet"] == fleet.name for row in records["catch"])
        if timings - {"season" if fishes else "date"}:
            own["timing"] = min(timings)
        if fleet.name not in indexed:
            own.pop("index", None)
        elif "index" not in own:
            raise DataError(f"The control file has no catchability for the index of {fleet.name}.")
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
    findings = Findings()
    starter = read_starter(Tokens(folder, "starter.ss"), findings)
    data = read_data(Tokens(folder, starter.data_file), findings)
    forecast = read_forecast(
        Tokens(folder, "forecast.ss"), data.first_year, data.last_year, findings
    )
    lines = Lines(
        Tokens(folder, starter.control_file),
        starter,
        findings,
        _par(folder) if starter.from_par else None,
    )
    model, empirical = _read_control(lines, data, forecast)
    model["reference"] = _reference(starter, forecast, data, empirical)
    seen = rows.Observations(data, findings)
    records = {
        "catch": rows.catch_rows(data),
        "indices": seen.indices(),
        "lengths": seen.lengths(),
        "ages": seen.ages(),
        "mean_lengths": seen.mean_lengths(),
        "weights": rows.weight_rows(Tokens(folder, "wtatage.ss"), data) if empirical else [],
    }
    model = _with_observations(model, data, seen, records)
    findings.stop()
    return Imported(_sources(data, records), model, forecast.years, findings.notes)
