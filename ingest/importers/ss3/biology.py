"""The control file's first part: settlement, time blocks, mortality, growth and maturity."""

from itertools import pairwise
from typing import Any

from ingest.importers.ss3.data import Data
from ingest.importers.ss3.parameters import Line, Lines

Table = dict[str, Any]
_GROWTH = ("young_length", "old_length", "k", "young_spread", "old_spread")
_MORTALITIES = {
    1: "at breakpoints",
    2: "by Lorenzen's curve",
    4: "interpolated by season",
    5: "by maturity",
    6: "by Lorenzen's curve",
}
_GROWTHS = {
    2: "Richards's growth",
    3: "K by age",
    4: "K by age",
    5: "K by age",
    8: "growth cessation",
}
_FECUNDITIES = {1: "per_kg", 2: "length_power", 3: "weight_power"}
_GROUP = "mgparm"


def _read_settlement(lines: Lines, data: Data, into: Table) -> int:
    """The number of parameters that would share out recruits."""
    file, findings = lines.file, lines.findings
    findings.stop(
        "more than one growth pattern", file.whole("the number of growth patterns", 1) > 1
    )
    findings.stop("platoons", file.whole("the number of platoons", 1) > 1)
    method, _, events, _ = file.numbers(4, "the distribution of recruits")
    findings.stop("the distribution of recruits of version 3.24", method not in (2, 3, 4))
    findings.stop("more than one settlement event", events != 1)
    _, month, _, age = file.numbers(4, "the settlement event")
    findings.refuse(
        "settlement at age 0 in a month before spawning", month < data.spawning_month and not age
    )
    into |= {"settlement_month": month, "settlement_age": int(age)}
    return {2: 3, 3: 1, 4: 0}[int(method)]


def _read_patterns(lines: Lines, data: Data) -> None:
    file = lines.file
    counts = [
        file.whole("a number of blocks", 0)
        for _ in range(file.whole("the number of block patterns", 0))
    ]
    ends = {-1: data.last_year, -2: 9999}
    for count in counts:
        pairs = ([file.whole("a block's year") for _ in range(2)] for _ in range(count))
        lines.patterns.append([[start, ends.get(end, end)] for start, end in pairs])
    lines.findings.refuse(
        "logistic bounds on time-varying parameters", file.whole("the bound check", 1, 3) == 2
    )


def _read_growth(lines: Lines, data: Data) -> Table:
    file, findings, bins = lines.file, lines.findings, data.population_bins
    model = file.whole("the growth model", 1, 8)
    findings.stop(_GROWTHS.get(model, f"growth model {model}"), model != 1)
    young, old, decay, _, added = file.numbers(5, "the options of growth")
    pattern = file.whole("the pattern of the growth CV", 0, 4)
    findings.refuse("lognormal length at age", pattern == 4)
    even = len({round(b - a, 9) for a, b in pairwise(bins)}) == 1
    growth: Table = {
        "bins": {"first": bins[0], "last": bins[-1], "width": round(bins[1] - bins[0], 9)}
        if even
        else bins
    }
    growth |= {"young_age": young} | ({"old_age": old} if old != 999 else {})
    growth |= ({"spread": "sd"} if pattern > 1 else {}) | (
        {"spread_by": "age"} if pattern % 2 else {}
    )
    if decay != -999:
        growth |= (
            {"plus_group": "decay", "plus_decay": decay}
            if decay > 1e-4
            else {"plus_group": "youngest"}
        )
    return growth | ({"added_sd": added} if added else {})


def _sex(lines: Lines, own: dict[str, Line], male: bool, offsets: int) -> Table:
    """Under offsets a male's is a female's times exp(its own); under 3, the old CV the young's."""
    settings = {}
    for key, line in own.items():
        path = key if key == "natural_mortality" else f"growth.{key}"
        parent = path if male and offsets > 1 and not key.startswith("weight") else ""
        if offsets == 3 and key == "old_spread":
            parent = "male." * male + "growth.young_spread"
        if not (
            male
            and offsets == 1
            and not line.start
            and line.phase < 0
            and not key.startswith("weight")
        ):
            settings[key] = lines.setting(line, parent)
    return settings


def read_biology(lines: Lines, data: Data, into: Table) -> tuple[bool, list[float]]:
    """Whether weights are empirical; and whether each group's block parameters are written out."""
    file, findings, ages = lines.file, lines.findings, data.plus_age + 1
    empirical = bool(file.whole("the use of wtatage.ss", 0, 1))
    shares = _read_settlement(lines, data, into)
    _read_patterns(lines, data)
    written, kind = (
        file.numbers(5, "the autogeneration of block parameters"),
        file.whole("the kind of M", 0, 6),
    )
    findings.stop(f"natural mortality {_MORTALITIES.get(kind)}", kind in _MORTALITIES)
    by_age = [file.numbers(ages, "M at age") for _ in range(data.sexes * (kind == 3))]
    growth, option = _read_growth(lines, data), file.whole("the maturity option", 1, 6)
    values = file.numbers(
        {3: ages, 4: ages, 6: len(data.population_bins)}.get(option, 0), "maturity"
    )
    first_age, fecundity = (
        file.whole("the first mature age", 0),
        file.whole("the fecundity option", 1, 5),
    )
    findings.refuse("fecundity read by age, without wtatage.ss", option in (4, 5) and not empirical)
    findings.refuse("fecundity linear in length or weight", fecundity > 3 and not empirical)
    findings.stop("hermaphroditism", file.whole("the hermaphroditism option"))
    offsets, sexes, spawning = file.whole("the offset approach", 1, 3), [], []
    for label in ("", "male ")[: data.sexes]:
        keys = ("natural_mortality",) * (kind == 0) + (*_GROWTH, "weight_a", "weight_b")
        sexes.append({key: lines.long(label + key, _GROUP) for key in keys})
        if not label:
            spawning = [
                lines.long(name, _GROUP)
                for name in ("maturity midpoint", "maturity slope", "fecundity a", "fecundity b")
            ]
    idle = [lines.long("the distribution of recruits", _GROUP) for _ in range(shares)]
    cohort, female = lines.long("cohort growth", _GROUP), lines.long("the female share", _GROUP)
    findings.stop("biology that changes by season", any(file.numbers(10, "the seasonal effects")))

    measured = data.lengths.rows or data.mean_lengths
    measured = measured or [row for row in data.ages.rows if row[6] > 1 or row[7] > 0]
    unused = ("weight_a", "weight_b", *(() if measured else _GROWTH)) if empirical else ()
    # A prior still counts in the objective.
    if any(lines.has_prior(own[key]) for own in sexes for key in unused):
        unused = ()
    growth = {} if "k" in unused else growth
    for sex, own in enumerate(sexes):
        idle += [own.pop(key) for key in unused]
        table, settings = (
            into.setdefault("male", {}) if sex else into,
            _sex(lines, own, bool(sex), offsets),
        )
        if (
            mortality := by_age[sex] if by_age else settings.pop("natural_mortality", None)
        ) is not None:
            table["natural_mortality"] = mortality
        if growth:
            table["growth"] = settings if sex else growth | settings
    if data.sexes_given == 1:
        idle.append(female)
    else:
        into["female_share"] = lines.setting(female)
    if not empirical:
        midpoint, slope, a, b = map(lines.setting, spawning)
        curve = {"values": values} if values else {"midpoint": midpoint, "slope": slope}
        into["maturity"] = {
            "by": "age" if option in (2, 3) else "length",
            **curve,
            "first_age": first_age,
        }
        if (fecundity, a, b) != (1, 1, 0) and fecundity in _FECUNDITIES:
            into["fecundity"] = {"form": _FECUNDITIES[fecundity], "a": a, "b": b}
            findings.notes.append(
                "Spawning output is by its fecundity, so ssb is in that unit and not in tonnes."
            )
    for line in (*idle, cohort, *spawning[: 4 if empirical else 2 * bool(values)]):
        lines.idle(line)
    return empirical, written
