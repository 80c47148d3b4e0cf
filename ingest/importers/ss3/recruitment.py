"""The control file's stock-recruit curve and its deviations."""

from itertools import accumulate
from typing import NamedTuple

from ingest.importers.ss3.data import Data
from ingest.importers.ss3.forms import STOCK_RECRUIT, Form, supported
from ingest.importers.ss3.parameters import ParameterReader
from ingest.importers.ss3.starter import Forecast
from ingest.importers.ss3.tokens import Table, Tokens

_GROUP = "srparm"
_FURTHEST = 10_000  # years beyond the model's
_SUM_TO_ZERO = 1  # the kind of deviations that do


class _Advanced(NamedTuple):
    """The advanced options of the deviations, in the file's order and with SS3's defaults."""

    early_start: float = 0  # a year; or if negative, counted back from the first main one
    early_phase: float = -4
    late_phase: float = 0
    late_weight: float = 1
    ramp_start: float = 0
    ramp_top: float = 0
    ramp_top_end: float = 0
    ramp_end: float = 0
    max_bias: float = 1
    cycle: float = 0
    lowest: float = -5
    highest: float = 5
    listed_starts: float = 0


class _Period(NamedTuple):
    """The early, the main or the late deviations."""

    par_group: str
    years: range
    phase: float
    is_estimated: bool


def _read_advanced(file: Tokens, data: Data, last_main: int) -> _Advanced:
    if file.integer("the use of advanced options", 0, 1):
        return _Advanced(*file.numbers(13, "an advanced option of the deviations"))
    oldest = data.first_year - data.plus_age
    return _Advanced(
        ramp_start=oldest - 1000,
        ramp_top=oldest,
        ramp_top_end=last_main,
        ramp_end=data.last_year + 1,
    )


def _bias_adjustment(options: _Advanced) -> Table:
    if options.max_bias < 0:
        return {"max_bias": 0.0 if options.max_bias == -3 else 1.0}
    years = (options.ramp_start, options.ramp_top, options.ramp_top_end, options.ramp_end)
    # Stock Synthesis tests the four years in turn, so one out of order acts as the one before it.
    return {"bias_ramp": list(accumulate(years, max)), "max_bias": options.max_bias}


def _add_starts_from_par(
    reader: ParameterReader, period: _Period, starts: dict[int, float], options: _Advanced
) -> None:
    """Also refuses deviations that SS3 holds at their starts, since Otolith would estimate them."""
    if values := reader.take_from_par(period.par_group, len(period.years)):
        starts |= zip(period.years, values, strict=True)
    has_start = any(
        starts.get(year) or (options.listed_starts and year in starts) for year in period.years
    )
    is_active = has_start or (period.years and period.phase >= 0)
    reader.findings.refuse(
        "recruitment deviations that are fixed at given values, or whose phase is never reached",
        is_active and not period.is_estimated,
    )


def _read_deviations(reader: ParameterReader, data: Data, forecast: Forecast) -> Table | None:
    """Returns their settings, or None if recruitment is deterministic."""
    file, findings = reader.file, reader.findings
    kind, first, last, phase = (file.integer("an option of the deviations") for _ in range(4))
    options = _read_advanced(file, data, last)
    findings.stop("cycles in recruitment", options.cycle)
    listed = [file.numbers(2, "a deviation") for _ in range(int(options.listed_starts))]
    starts = {int(year): value for year, value in listed}
    if not kind:
        return None
    findings.refuse("deviations from R0 and not from the curve", kind > 2)

    oldest, end = data.first_year - data.plus_age, data.last_year
    first, last = max(first, oldest), min(last, end)
    if first > end + _FURTHEST or last < oldest - _FURTHEST:
        raise file.fault("the years of the recruitment deviations are far from the model's.")
    early_from = first
    if options.early_start > 0:
        early_from = max(int(options.early_start), oldest)
    elif options.early_start < 0:
        early_from = max(int(first + options.early_start), oldest)
    has_late_years = forecast.has_late_years and last < end
    early = _Period(
        par_group="recdevearly",
        years=range(early_from, first),
        phase=options.early_phase,
        is_estimated=reader.is_estimated(options.early_phase),
    )
    main = _Period(
        par_group=f"recdev{min(kind, 2)}",
        years=range(first, last + 1),
        phase=phase,
        is_estimated=reader.is_estimated(phase),
    )
    late = _Period(
        par_group="fcastrecruitments",
        years=range(last + 1, end + 1 if has_late_years else 0),
        phase=options.late_phase,
        is_estimated=reader.is_estimated(options.late_phase or 1),
    )
    for period in (early, main, late):
        _add_starts_from_par(reader, period, starts, options)
    findings.refuse(
        "forecast recruitment options that act before the last year",
        has_late_years and forecast.scales_recruits,
    )
    has_late = has_late_years and late.is_estimated
    if not main.is_estimated:
        has_early = early.is_estimated and early.years
        findings.refuse("early or late deviations without main ones", has_early or has_late)
        return None

    years = range(early_from if early.is_estimated else first, (end if has_late else last) + 1)
    if not years:
        raise file.fault("the recruitment deviations end before they start.")
    settings: Table = {"first_year": first, "last_year": last}
    if years[0] < first:
        settings["early_from"] = early_from
    if years[-1] < end:
        settings["late"] = False
    if has_late and options.late_weight != 1:
        settings["late_weight"] = options.late_weight
    if kind == _SUM_TO_ZERO:
        settings["sum_to_zero"] = True
    settings |= _bias_adjustment(options)
    if (options.lowest, options.highest) != (-5, 5):
        settings["limits"] = [options.lowest, options.highest]
    if kept := {str(year): value for year, value in starts.items() if value and year in years}:
        settings["starts"] = kept
    return settings


def read_recruitment(reader: ParameterReader, data: Data, forecast: Forecast) -> Table:
    """Returns the settings of recruitment."""
    file, findings = reader.file, reader.findings
    code = file.integer("the stock-recruitment curve", 1, 10)
    form: Form = supported(STOCK_RECRUIT[code], findings)
    initial_steepness, _ = file.numbers(2, "the options of the curve")
    lines = {key: reader.long_line(key, _GROUP) for key in ("log_r0", *form.parameters, "sigma")}
    regime = reader.long_line("the recruitment regime", _GROUP)
    autocorrelation = reader.long_line("autocorrelated recruitment", _GROUP)
    for line in (regime, autocorrelation):
        findings.refuse(line.name, line.start or reader.is_estimated(line.phase))
        reader.note_unused(line)
    settings: Table = form.choice() | {key: reader.setting(line) for key, line in lines.items()}
    settings["initial_steepness"] = bool(initial_steepness)
    if deviations := _read_deviations(reader, data, forecast):
        return settings | {"deviations": deviations}
    if not lines["sigma"].start:
        settings["sigma"] = 1.0  # It has no effect, but must be above zero.
    return settings | {"deterministic": True}
