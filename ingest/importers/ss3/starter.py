"""The starter and forecast files."""

from dataclasses import dataclass, field
from typing import Any

from ingest.importers.ss3.tokens import Findings, Tokens

_F_BASES = {
    0: "harvest_rate",
    1: "harvest_rate",
    2: "harvest_numbers",
    3: "apical",
    4: "mean",
    5: "unweighted_mean",
}
_FORECASTS = {1: "F(SPR)", 2: "FMSY", 3: "the biomass target's F", 4: "recent F", 5: "a given F"}


@dataclass(frozen=True)
class Starter:
    data_file: str
    control_file: str
    from_par: bool
    all_priors: bool
    soft_bounds: bool
    last_phase: int
    summary_age: int
    f_basis: str
    f_ages: list[int]
    legacy_benchmarks: bool


def read_starter(file: Tokens, findings: Findings) -> Starter:
    """Returns the options of the starter file that bear on the model."""
    data_file = file.word("the data file's name")
    control_file = file.word("the control file's name")
    from_par = file.integer("the source of starting values", 0, 1)
    file.number("the screen display")
    if file.integer("the report's detail") == 3:
        while file.number("the list of report tables") != -999:
            pass
    file.numbers(3, "the options of output")
    priors, soft, _, last_phase, _, _, jitter, _, _ = file.numbers(9, "the options of estimation")
    file.numbers(file.integer("the number of extra SD years", 0), "an extra SD year")
    _, peel, summary_age, depletion, fraction, _ = file.numbers(6, "the options of reporting")
    basis = file.integer("the F reporting unit", 0, 5)
    f_ages = []
    if "mean" in _F_BASES[basis]:
        f_ages = [file.integer("an age of reported F") for _ in range(2)]
    f_is_scaled = file.number("the F reporting basis")
    rest = []  # Later versions of SS3 have added options here.
    while (value := file.number("the closing 3.30")) != 3.30:
        findings.stop(
            "files of version 3.24; run them once in 3.30, and import its ss_new files",
            value == 999,
        )
        rest.append(value)
    findings.refuse("a retrospective year in the starter file; use a [retrospectives] block", peel)
    if jitter:
        findings.notes.append("The jitter is not applied: use a [diagnostics] block.")
    if f_is_scaled or (depletion, fraction) != (1, 1):
        findings.notes.append(
            "The starter's scalings of depletion and F are not applied: all the ratios are in "
            "results.trajectories."
        )
    return Starter(
        data_file=data_file,
        control_file=control_file,
        from_par=bool(from_par),
        all_priors=bool(priors),
        soft_bounds=bool(soft),
        last_phase=int(last_phase),
        summary_age=int(summary_age),
        f_basis=_F_BASES[basis],
        f_ages=f_ages,
        legacy_benchmarks=len(rest) < 4 or not rest[3],
    )


@dataclass
class Forecast:
    reference: dict[str, Any] = field(default_factory=dict)
    has_late_years: bool = False  # whether deviations go on after the main ones
    scales_recruits: bool = False
    years: int = 20


def _year(coded: float, first: int, last: int) -> int:
    """-999 is the first year, and any other code of 0 or less is counted back from the last."""
    if coded == -999:
        return first
    if coded <= 0:
        return int(last + coded)
    return int(min(max(coded, first), last))


def _years(coded: list[float], first: int, last: int) -> int | list[int]:
    """A count of years, if they end with the model's; or else the first and the last of them."""
    start, end = (_year(year, first, last) for year in coded)
    start = max(start, first)
    return end - start + 1 if end == last else [start, end]


def _read_projection(file: Tokens, forecast: Forecast) -> tuple[list[float], bool]:
    """The years of its relative F, and whether it lists that F instead."""
    forecast.years = max(file.integer("the number of forecast years"), 1)
    file.number("the F multiplier")
    if (first := file.number("a forecast year")) == -12345:
        averaged = {row[0]: row[2:] for row in file.rows(4, "a forecast average")}
        fishing = averaged.get(11, [0.0, 0.0])
    else:
        fishing = [first, *file.numbers(6, "a forecast year")][2:4]
    _, _, cutoff = file.numbers(3, "the control rule")
    if cutoff < 0:
        file.number("the protection level")
    if file.number("the buffer") < 0:
        while file.numbers(2, "a yearly buffer")[0] >= 0:
            pass
    _, _, recruits, multiplier, _ = file.numbers(5, "the forecast's loops and recruitment")
    forecast.scales_recruits = recruits > 1 or (recruits == 1 and multiplier != 1)
    return fishing, file.numbers(6, "the forecast's options")[5] == 2


def read_forecast(file: Tokens, first: int, last: int, findings: Findings) -> Forecast:
    """Returns the forecast file's options, for a model with this first and last year."""
    benchmarks = file.integer("the choice of benchmarks", 0, 3)
    msy = file.integer("the basis of MSY", 0, 5)
    findings.stop("maximum economic yield", msy == 5)
    findings.refuse("FMSY set to the last year's F", msy == 4)
    findings.refuse("FMSY set to F0.1", (benchmarks, msy) == (2, 3))
    spr, depletion, *_ = file.numbers(3 if benchmarks == 3 else 2, "the targets")
    biology, selectivity, fishing, *_ = (file.numbers(2, "a benchmark year") for _ in range(5))
    as_forecast = file.integer("the basis of relative F") == 2
    kind = file.integer("the kind of forecast", -1, 5)
    forecast = Forecast(has_late_years=kind >= 0)
    forecast_fishing = [0.0, 0.0]
    if kind > 0:
        forecast_fishing, listed = _read_projection(file, forecast)
        findings.refuse("benchmarks under a listed relative F", listed and as_forecast)
        findings.notes.append(
            f"The forecast at {_FORECASTS[kind]} is not carried over, nor its control rule, "
            "buffer, fixed catches, caps or recruitment options. The projections here are at "
            "fractions of FMSY, with the benchmarks' selectivity and relative F."
        )
    if benchmarks > 1:
        findings.notes.append(
            f"There is no benchmark at {'F0.1' if benchmarks == 2 else 'Blimit'}."
        )
    spans = {
        "biology": biology,
        "selectivity": selectivity,
        "fishing": forecast_fishing if as_forecast else fishing,
    }
    forecast.reference = {f"{key}_years": _years(span, first, last) for key, span in spans.items()}
    for key, target in (("spr", spr), ("depletion", depletion)):
        if 0 < target < 1:
            forecast.reference[key] = target
    if msy in (1, 3):
        forecast.reference["proxy"] = "spr" if msy == 1 else "depletion"
    return forecast
