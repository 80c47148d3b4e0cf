"""The control file's fishing mortality, catchabilities, selectivities and weights."""

from typing import Any

from ingest.importers.ss3.data import Data
from ingest.importers.ss3.parameters import Lines
from ingest.importers.ss3.selectivity import GROUP, Curve
from warehouse.errors import DataError

Table = dict[str, Any]
_MEASURES = {0: "numbers", 1: "biomass", 30: "ssb", 33: "recruits"}
_UNITS = {
    2: "effort",
    31: "recruitment deviations",
    32: "SSB times deviations",
    34: "depletion",
    35: "a parameter's deviations",
    36: "recruitment deviations",
}
_LINKS = {
    2: "a mirrored q",
    4: "a mirrored q with an offset",
    5: "an index with an offset",
    6: "an index with an offset",
}
_LIKELIHOODS = {1: "dirichlet_multinomial", 2: "dirichlet_saturating"}
_ADJUSTED = {
    1: ("index", "added_sd", 0),
    4: ("lengths", "multiplier", 1),
    5: ("ages", "multiplier", 1),
    6: ("mean_lengths", "multiplier", 1),
}
_WEIGHED = {1: "index", 4: "lengths", 5: "ages", 7: "mean_lengths", 8: "catch", 9: "catch"}


def read_fishing(lines: Lines, data: Data, into: Table) -> bool:
    """Whether F in some year is penalised towards a ballpark value."""
    file, findings = lines.file, lines.findings
    _, year = file.numbers(2, "the ballpark F")
    method, into["max_f"] = file.whole("the F method", 1, 4), file.number("the largest F")
    advice = "; method 3, the hybrid, is supported"
    findings.stop(f"Pope's approximation (F method 1){advice}", method == 1)
    findings.stop(f"F as parameters (F method 2){advice}", method == 2)
    while method == 4 and (row := file.numbers(3, "a fleet's F method"))[0] > -9999:
        findings.stop(
            f"F as parameters (F method 4, with a phase below 99){advice}",
            row[0] < 0 or row[2] != 99,
        )
    into["f_iterations"] = file.whole("the number of F iterations", 1)
    fished = {
        (int(min(s, len(data.months))), int(f))
        for y, s, f, catch, _ in data.catch
        if y == -999 and catch
    }
    for season in range(1, len(data.months) + 1):
        for number, fleet in enumerate(data.fleets, 1):
            if fleet.fishes and {(season, number), (0, number)} & fished:
                line = lines.short(f"the initial F of {fleet.name}", "initf")
                into["fleets"][fleet.name].setdefault("initial_f", {})[str(season)] = lines.setting(
                    line
                )
    return year >= data.first_year


def read_catchabilities(lines: Lines, data: Data, fleets: Table, written: float) -> None:
    findings, found = lines.findings, {}
    for number, link, _, extra, corrected, floats in sorted(
        lines.file.rows(6, "a catchability's options")
    ):
        if not 1 <= number <= len(data.fleets):
            raise lines.file.fault(f"a catchability is of fleet {number:g}, which is not there.")
        fleet = data.fleets[int(number) - 1]
        findings.stop(f"{_LINKS.get(int(link))} ({fleet.name})", link in _LINKS)
        findings.refuse(
            f"an index of {_UNITS.get(fleet.index_unit, 'that unit')} ({fleet.name})",
            fleet.index_unit not in _MEASURES,
        )
        errors = {-1: "normal", 1: "bias-corrected lognormal"}.get(fleet.index_error, "Student's t")
        findings.refuse(f"{errors} errors of an index ({fleet.name})", fleet.index_error)
        findings.refuse(f"the bias adjustment of a floating q ({fleet.name})", floats and corrected)
        findings.refuse(f"a power on a floating q ({fleet.name})", floats and link == 3)
        keys = ["log_q", *["power"] * (link == 3), *["extra_sd"] * (extra > 0)]
        own = {
            key: lines.long(f"{key} of {fleet.name}", "qparm", key == "log_q" and not floats)
            for key in keys
        }
        if floats:
            findings.refuse(
                f"a prior on a floating q ({fleet.name})",
                own.pop("log_q").prior_kind and lines.starter.all_priors,
            )
        found[fleet.name] = own
        fleets[fleet.name]["index"] = {
            "series": f"indices.{fleet.name}",
            "measures": _MEASURES.get(fleet.index_unit),
        }
    lines.read_blocks([line for own in found.values() for line in own.values()], "qparm", written)
    for name, own in found.items():
        fleets[name]["index"] |= {key: lines.setting(line) for key, line in own.items()}


def _read_compositions(lines: Lines, data: Data, fleets: Table) -> None:
    """The data file's options, with the control file's Dirichlet parameters."""
    owners: dict[float, Any] = {}
    for kind, samples in (("lengths", data.lengths), ("ages", data.ages)):
        for number, (tail, constant, unsexed, last, error, theta, least) in enumerate(
            samples.options, 1
        ):
            name = data.fleets[number - 1].name
            lines.findings.stop(f"Tweedie compositions ({name})", error > 2)
            if error not in (0, *_LIKELIHOODS):
                raise DataError(f"The data file gives {error:g} as the error of {name}'s {kind}.")
            if theta and theta not in owners:
                owners[theta] = lines.setting(lines.long(f"log_theta of {name}'s {kind}", GROUP))
            if not any(
                row[2] == number and data.first_year <= row[0] <= data.last_year
                for row in samples.rows
            ):
                continue
            options: Table = {"added_constant": constant}
            options |= (
                {"min_sample_size": least}
                if least > 0.001 and not (error and kind == "lengths")
                else {}
            )
            options |= {"compress_tails": tail} if tail >= 0 else {}
            options |= {"compress_last_bins": int(last)} if last else {}
            options |= {"unsexed_bins": int(unsexed)} if unsexed and data.sexes == 2 else {}
            if error:
                if not theta:
                    raise lines.file.fault(f"the Dirichlet {kind} of {name} name no parameter.")
                options |= {"likelihood": _LIKELIHOODS[int(error)], "log_theta": owners[theta]}
                owners[theta] = (
                    owners[theta]
                    if isinstance(owners[theta], str)
                    else f"fleets.{name}.{kind}.log_theta"
                )
            fleets[name][kind] = options


def read_selectivities(lines: Lines, data: Data, fleets: Table, written: float) -> None:
    curves = [
        Curve(lines, data, f, axis) for axis in ("length", "age") for f in range(len(data.fleets))
    ]
    varying = [line for curve in curves for line in curve.read()]
    _read_compositions(lines, data, fleets)
    lines.read_blocks(varying, GROUP, written)
    for curve, fleet in zip(curves, data.fleets * 2, strict=True):
        key = f"{curve.axis}_selectivity"
        if setting := curve.setting(f"fleets.{fleet.name}.{key}"):
            fleets[fleet.name][key] = setting
    lines.findings.stop("autoregressive deviations in selectivity", lines.file.number("their use"))


def read_weighting(lines: Lines, data: Data, into: Table, ballpark: bool) -> None:
    file, fleets = lines.file, list(into["fleets"].values())
    file.number("the use of tag parameters")

    def put(fleet: float, kind: str, key: str, value: float, usual: float) -> None:
        if (
            1 <= fleet <= len(fleets)
            and (kind in fleets[int(fleet) - 1] or kind in ("catch", "mean_lengths"))
            and value != usual
        ):
            fleets[int(fleet) - 1].setdefault(kind, {})[key] = value

    for (code, fleet), value in {
        (c, f): v for c, f, v in file.rows(3, "a variance adjustment")
    }.items():
        if code in _ADJUSTED:
            kind, key, usual = _ADJUSTED[int(code)]
            put(fleet, kind, key, value, usual)
    last_phase = max(file.whole("the last phase of lambdas"), 1)
    if not file.whole("the SD offset", 0, 1):
        into["log_sd_terms"] = False
    reached = min(last_phase, max(lines.starter.last_phase, 1))
    weights = {
        (c, f * (c < 10)): v for c, f, phase, v, _ in file.rows(5, "a lambda") if phase <= reached
    }
    for (code, fleet), value in weights.items():
        if code in _WEIGHED:
            put(
                fleet,
                _WEIGHED[int(code)],
                "equilibrium_weight" if code == 9 else "weight",
                value,
                1,
            )
    if (weight := weights.get((10, 0), 1)) != 1 and (
        deviations := into["recruitment"].get("deviations")
    ):
        lines.findings.refuse("recruitment deviations with a lambda of 0", not weight)
        deviations["weight"] = weight
    if (weight := weights.get((11, 0), 1)) != 1:
        into["prior_weight"] = weight
    lines.findings.refuse("a ballpark F", ballpark and weights.get((17, 0), 1))
    if more := file.whole("the use of further SD reporting", 0, 2):
        asked = [*file.numbers(9 if more == 1 else 13, "an option of SD reporting"), 0, 0]
        counts = (
            asked[count]
            for used, count in ((0, 3), (4, 5), (6, 8), (9, 10))
            if asked[used] > 0 or (used == 6 and asked[used])
        )
        file.numbers(int(sum(counts)), "a bin of SD reporting")
    file.finish()
