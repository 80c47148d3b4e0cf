"""The control file's fishing mortality, catchabilities, selectivities and likelihood weights."""

from typing import Any, NamedTuple

from ingest.importers.ss3.data import Data, Row
from ingest.importers.ss3.forms import (
    COMPOSITION_LIKELIHOODS,
    INDEX_LIKELIHOODS,
    STUDENTS_T,
    Missing,
)
from ingest.importers.ss3.parameters import ParameterReader
from ingest.importers.ss3.rows import EQUILIBRIUM
from ingest.importers.ss3.selectivity import GROUP, PATTERNS, read_pattern
from ingest.importers.ss3.tokens import END, Table, Tokens
from warehouse.errors import DataError

_MEASURES = {0: "numbers", 1: "biomass", 30: "ssb", 33: "recruits"}
_MISSING_MEASURES = {
    2: "effort",
    31: "recruitment deviations",
    32: "SSB times deviations",
    34: "depletion",
    35: "a parameter's deviations",
    36: "recruitment deviations",
}
_POWER_LINK = 3
_MISSING_LINKS = {
    2: "a mirrored q",
    4: "a mirrored q with an offset",
    5: "an index with an offset",
    6: "an index with an offset",
}


class _FleetKey(NamedTuple):
    """A key in one of a fleet's tables."""

    table: str
    key: str
    default: float = 1


_VARIANCE_ADJUSTMENTS = {
    1: _FleetKey("index", "added_sd", default=0),
    4: _FleetKey("lengths", "multiplier"),
    5: _FleetKey("ages", "multiplier"),
    6: _FleetKey("mean_lengths", "multiplier"),
}
_FLEET_LAMBDAS = {
    1: _FleetKey("index", "weight"),
    4: _FleetKey("lengths", "weight"),
    5: _FleetKey("ages", "weight"),
    7: _FleetKey("mean_lengths", "weight"),
    8: _FleetKey("catch", "weight"),
    9: _FleetKey("catch", "equilibrium_weight"),
}
# The codes of the lambdas that are of no fleet.
_DEVIATIONS_LAMBDA, _PRIORS_LAMBDA, _BALLPARK_LAMBDA = 10, 11, 17


def read_fishing(reader: ParameterReader, data: Data, model: Table) -> bool:
    """Returns whether F in some year is penalised towards a ballpark, and adds F's settings."""
    file, findings = reader.file, reader.findings
    _, ballpark_year = file.numbers(2, "the ballpark F")
    method = file.integer("the F method", 1, 4)
    model["max_f"] = file.number("the largest F")
    advice = "; method 3, the hybrid, is supported"
    findings.stop(f"Pope's approximation (F method 1){advice}", method == 1)
    findings.stop(f"F as parameters (F method 2){advice}", method == 2)
    while method == 4 and (row := file.numbers(3, "a fleet's F method"))[0] > END:
        findings.stop(
            f"F as parameters (F method 4, with a phase below 99){advice}",
            row[0] < 0 or row[2] != 99,
        )
    model["f_iterations"] = file.integer("the number of F iterations", 1)
    seasons = len(data.months)
    with_equilibrium = {
        (int(min(season, seasons)), int(fleet))
        for year, season, fleet, catch, _ in data.catch
        if year == EQUILIBRIUM and catch
    }
    for season in range(1, seasons + 1):
        for number, fleet in enumerate(data.fleets, 1):
            # A season of 0 stands for them all.
            if fleet.fishes and {(season, number), (0, number)} & with_equilibrium:
                line = reader.short_line(f"the initial F of {fleet.name}", "initf")
                initial_f = model["fleets"][fleet.name].setdefault("initial_f", {})
                initial_f[str(season)] = reader.setting(line)
    return ballpark_year >= data.first_year


def read_catchabilities(
    reader: ParameterReader, data: Data, fleets: Table, blocks_are_written: float
) -> None:
    """Adds the settings of each fleet's index."""
    findings, lines_by_fleet = reader.findings, {}
    rows = sorted(reader.file.rows(6, "a catchability's options"))
    for number, link, _, has_extra_sd, is_bias_adjusted, q_floats in rows:
        if not 1 <= number <= len(data.fleets):
            raise reader.file.fault(f"a catchability is of fleet {number:g}, which is not there.")
        fleet = data.fleets[int(number) - 1]
        name = fleet.name
        findings.stop(f"{_MISSING_LINKS.get(int(link))} ({name})", link in _MISSING_LINKS)
        index: Table = {"series": f"indices.{name}", "measures": _MEASURES.get(fleet.index_unit)}
        if not index["measures"]:
            measure = _MISSING_MEASURES.get(fleet.index_unit, "that unit")
            findings.refuse(f"an index of {measure} ({name})")
        likelihood = INDEX_LIKELIHOODS.get(fleet.index_error, STUDENTS_T)
        if isinstance(likelihood, Missing):
            findings.refuse(f"{likelihood.description} ({name})")
        else:
            index |= likelihood.choice("likelihood")
        if q_floats:
            findings.refuse(f"the bias adjustment of a floating q ({name})", is_bias_adjusted)
            findings.refuse(f"a power on a floating q ({name})", link == _POWER_LINK)
        lines = {"log_q": reader.long_line(f"log_q of {name}", "qparm", not q_floats)}
        if link == _POWER_LINK:
            lines["power"] = reader.long_line(f"power of {name}", "qparm")
        if has_extra_sd > 0:
            lines["extra_sd"] = reader.long_line(f"extra_sd of {name}", "qparm")
        if q_floats:
            has_prior = lines.pop("log_q").prior_code and reader.starter.all_priors
            findings.refuse(f"a prior on a floating q ({name})", has_prior)
        lines_by_fleet[name] = lines
        fleets[name]["index"] = index
    all_lines = [line for lines in lines_by_fleet.values() for line in lines.values()]
    reader.read_blocks(all_lines, "qparm", blocks_are_written)
    for name, lines in lines_by_fleet.items():
        fleets[name]["index"] |= {key: reader.setting(line) for key, line in lines.items()}


def _compression_settings(options: Row, kind: str, sexes: int) -> Table:
    """From a fleet's row of composition options in the data file."""
    tail, added_constant, unsexed_bins, last_bins, likelihood, _, least_size = options
    settings: Table = {"added_constant": added_constant}
    if least_size > 0.001 and not (likelihood and kind == "lengths"):
        settings["min_sample_size"] = least_size
    if tail >= 0:
        settings["compress_tails"] = tail
    if last_bins:
        settings["compress_last_bins"] = int(last_bins)
    if unsexed_bins and sexes == 2:
        settings["unsexed_bins"] = int(unsexed_bins)
    return settings


def _read_compositions(reader: ParameterReader, data: Data, fleets: Table) -> None:
    """The data file's options, with the control file's Dirichlet parameters."""
    # By SS3's number for it. The first to use one has its setting, and the rest have its name.
    thetas: dict[float, Any] = {}
    for kind, samples in (("lengths", data.lengths), ("ages", data.ages)):
        sampled = {row[2] for row in samples.rows if data.first_year <= row[0] <= data.last_year}
        for number, options in enumerate(samples.options, 1):
            name, (code, theta) = data.fleets[number - 1].name, options[4:6]
            if code not in COMPOSITION_LIKELIHOODS:
                reader.findings.stop(f"Tweedie compositions ({name})", code > 2)
                raise DataError(f"The data file gives {code:g} as the error of {name}'s {kind}.")
            if theta and theta not in thetas:
                line = reader.long_line(f"log_theta of {name}'s {kind}", GROUP)
                thetas[theta] = reader.setting(line)
            if number not in sampled:
                continue
            form = COMPOSITION_LIKELIHOODS[code]
            settings = _compression_settings(options, kind, data.sexes) | form.choice("likelihood")
            if "log_theta" in form.parameters:
                if not theta:
                    raise reader.file.fault(f"the Dirichlet {kind} of {name} name no parameter.")
                settings["log_theta"] = thetas[theta]
                if not isinstance(thetas[theta], str):
                    thetas[theta] = f"fleets.{name}.{kind}.log_theta"
            fleets[name][kind] = settings


def read_selectivities(
    reader: ParameterReader, data: Data, fleets: Table, blocks_are_written: float
) -> None:
    """Adds each fleet's selectivities, and its compositions' settings, whose lines lie between."""
    curves = [
        read_pattern(reader, data, fleet.name, axis) for axis in PATTERNS for fleet in data.fleets
    ]
    for curve in curves:
        curve.read_lines()
    _read_compositions(reader, data, fleets)
    lines = [line for curve in curves for line in curve.lines.values()]
    reader.read_blocks(lines, GROUP, blocks_are_written)
    for curve in curves:
        if settings := curve.pattern.settings(curve):
            fleets[curve.fleet][curve.key] = settings
    is_autoregressive = reader.file.number("their use")
    reader.findings.stop("autoregressive deviations in selectivity", is_autoregressive)


def _set_for_fleet(model: Table, number: float, target: _FleetKey, value: float) -> None:
    """Sets a key that is not at its default, unless the fleet has no such data."""
    fleets = list(model["fleets"].values())
    if not 1 <= number <= len(fleets) or value == target.default:
        return
    fleet = fleets[int(number) - 1]
    if target.table in fleet or target.table in ("catch", "mean_lengths"):
        fleet.setdefault(target.table, {})[target.key] = value


def _skip_sd_reporting(file: Tokens) -> None:
    """Each kind of further report, if it is asked for, is followed by a list of its bins."""
    use = file.integer("the use of further SD reporting", 0, 2)
    if not use:
        return
    options = file.numbers(9 if use == 1 else 13, "an option of SD reporting")
    bins = 0.0
    if options[0] > 0:  # selectivity
        bins += options[3]
    if options[4] > 0:  # growth
        bins += options[5]
    if options[6]:  # numbers at age
        bins += options[8]
    if use == 2 and options[9] > 0:  # natural mortality
        bins += options[10]
    file.numbers(int(bins), "a bin of SD reporting")


def read_weighting(reader: ParameterReader, model: Table, has_ballpark: bool) -> None:
    """Adds the variance adjustments, and the lambdas of the last phase. They end the file."""
    file, findings = reader.file, reader.findings
    file.number("the use of tag parameters")
    adjustments = {
        (code, fleet): value for code, fleet, value in file.rows(3, "a variance adjustment")
    }
    for (code, fleet), value in adjustments.items():
        if code in _VARIANCE_ADJUSTMENTS:
            _set_for_fleet(model, fleet, _VARIANCE_ADJUSTMENTS[int(code)], value)
    last_phase = max(min(file.integer("the last phase of lambdas"), reader.starter.last_phase), 1)
    if not file.integer("the SD offset", 0, 1):
        model["log_sd_terms"] = False

    of_fleets, of_model = {}, {}
    for code, fleet, phase, value, _ in file.rows(5, "a lambda"):
        if phase > last_phase:
            continue
        if code in _FLEET_LAMBDAS:
            of_fleets[int(code), fleet] = value
        else:
            of_model[code] = value
    for (code, fleet), value in of_fleets.items():
        _set_for_fleet(model, fleet, _FLEET_LAMBDAS[code], value)
    weight = of_model.get(_DEVIATIONS_LAMBDA, 1)
    if weight != 1 and "deviations" in model["recruitment"]:
        findings.refuse("recruitment deviations with a lambda of 0", not weight)
        model["recruitment"]["deviations"]["weight"] = weight
    if (weight := of_model.get(_PRIORS_LAMBDA, 1)) != 1:
        model["prior_weight"] = weight
    findings.refuse("a ballpark F", has_ballpark and of_model.get(_BALLPARK_LAMBDA, 1))
    _skip_sd_reporting(file)
    file.finish()
