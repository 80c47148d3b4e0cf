"""The control file's stock-recruitment curve and its deviations."""

from typing import Any

from ingest.importers.ss3.data import Data
from ingest.importers.ss3.parameters import Lines
from ingest.importers.ss3.starter import Forecast

_LATEST = 10_000  # years beyond the model's
_CURVES = {
    2: "Ricker's curve",
    4: "recruitment with no curve",
    5: "the hockey-stick curve",
    6: "the flat-topped Beverton-Holt curve",
    7: "the survival curve",
    8: "Shepherd's curve",
    9: "the Ricker power curve",
    10: "Beverton-Holt by alpha and beta",
}


def _bias(ramp: list[float], most: float) -> dict[str, Any]:
    if most < 0:
        return {"max_bias": 0.0 if most == -3 else 1.0}
    # Stock Synthesis tests the four years in turn, so one out of order acts as the one before it.
    return {"bias_ramp": [max(ramp[: place + 1]) for place in range(4)], "max_bias": most}


def _read_deviations(lines: Lines, data: Data, forecast: Forecast) -> dict[str, Any] | None:
    file, findings = lines.file, lines.findings
    kind, first, last, phase = (file.whole("an option of the deviations") for _ in range(4))
    oldest, end = data.first_year - data.plus_age, data.last_year
    options = [0, -4, 0, 1, oldest - 1000, oldest, last, end + 1, 1, 0, -5, 5, 0.0]
    if file.whole("the use of advanced options", 0, 1):
        options = file.numbers(13, "an advanced option of the deviations")
    early, early_phase, late_phase, late_weight, *ramp, most, cycle, lowest, highest, count = (
        options
    )
    findings.stop("cycles in recruitment", cycle)
    starts = {
        int(year): value
        for year, value in (file.numbers(2, "a deviation") for _ in range(int(count)))
    }
    if not kind:
        return None
    findings.refuse("deviations from R0 and not from the curve", kind > 2)
    first, last = max(first, oldest), min(last, end)
    if first > end + _LATEST or last < oldest - _LATEST:
        raise file.fault("the years of the recruitment deviations are far from the model's.")
    early = max(int(early + first * (early < 0)), oldest) if early else first
    late = forecast.has_late_years and last < end
    periods = (
        ("recdevearly", range(early, first), lines.estimates(early_phase), early_phase),
        (f"recdev{min(kind, 2)}", range(first, last + 1), lines.estimates(phase), phase),
        (
            "fcastrecruitments",
            range(last + 1, end + 1 if late else 0),
            lines.estimates(late_phase or 1),
            late_phase,
        ),
    )
    for group, years, estimated, given in periods:
        if found := lines.from_par(group, len(years)):
            starts |= dict(zip(years, found, strict=True))
        held = any(starts.get(year) or (count and year in starts) for year in years) or (
            years and given >= 0
        )
        findings.refuse(
            "recruitment deviations that are fixed at given values, or whose phase is "
            "never reached",
            held and not estimated,
        )
    (_, _, has_early, _), (_, _, has_main, _), (_, _, has_late, _) = periods
    findings.refuse(
        "forecast recruitment options that act before the last year",
        late and forecast.scales_recruits,
    )
    if not has_main:
        findings.refuse(
            "early or late deviations without main ones",
            (has_early and early < first) or (late and has_late),
        )
        return None
    kept = range(early if has_early else first, (end if late and has_late else last) + 1)
    if not kept:
        raise file.fault("the recruitment deviations end before they start.")
    started = {str(year): value for year, value in starts.items() if value and year in kept}
    return (
        {"first_year": first, "last_year": last}
        | ({"early_from": early} if kept[0] < first else {})
        | ({"late": False} if last < end and kept[-1] < end else {})
        | ({"late_weight": late_weight} if late_weight != 1 and kept[-1] > last else {})
        | ({"sum_to_zero": True} if kind == 1 else {})
        | _bias(ramp, most)
        | ({"limits": [lowest, highest]} if (lowest, highest) != (-5, 5) else {})
        | ({"starts": started} if started else {})
    )


def read_recruitment(lines: Lines, data: Data, forecast: Forecast) -> dict[str, Any]:
    file, findings = lines.file, lines.findings
    curve = file.whole("the stock-recruitment curve", 1, 10)
    findings.stop(_CURVES.get(curve, f"stock-recruitment curve {curve}"), curve != 3)
    thinned, _ = file.numbers(2, "the options of the curve")
    names = ("log_r0", "steepness", "sigma", "the recruitment regime", "autocorrelated recruitment")
    *own, regime, autocorrelation = (lines.long(name, "srparm") for name in names)
    for line in (regime, autocorrelation):
        findings.refuse(line.name, line.start or lines.estimates(line.phase))
        lines.idle(line)
    settings = {line.name: lines.setting(line) for line in own} | {
        "initial_steepness": bool(thinned)
    }
    deviations = _read_deviations(lines, data, forecast)
    if not deviations and not own[2].start:
        settings["sigma"] = 1.0  # It has no effect, but must be above zero.
    return settings | ({"deviations": deviations} if deviations else {"deterministic": True})
