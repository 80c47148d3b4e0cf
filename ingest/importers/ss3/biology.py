"""The control file's first part: settlement, time blocks, mortality, growth and maturity."""

from itertools import pairwise
from typing import NamedTuple

from ingest.importers.ss3.data import Data
from ingest.importers.ss3.forms import FECUNDITY, GROWTH, MORTALITY, Form, Missing, supported
from ingest.importers.ss3.parameters import ParameterLine, ParameterReader
from ingest.importers.ss3.tokens import Table

_GROUP = "mgparm"
_SPREAD_KEYS = ("young_spread", "old_spread")
_WEIGHT_KEYS = ("weight_a", "weight_b")
_SPAWNING_LINES = ("maturity midpoint", "maturity slope", "fecundity a", "fecundity b")
# For each method of sharing out recruits, its number of parameter lines.
_RECRUIT_DISTRIBUTION_LINES = {2: 3, 3: 1, 4: 0}
# SS3's offset approaches. Under the second, a male's parameter is the female's times exp(its own).
# Under the third, the old spread is also the young one's times exp(its own).
_NO_OFFSETS, _OLD_FROM_YOUNG = 1, 3


class BiologyOptions(NamedTuple):
    """What the rest of the control file depends on."""

    has_empirical_weights: bool
    blocks_are_written: list[float]  # for each group of parameters; if not, SS3 generates them


class _Spawning(NamedTuple):
    maturity_by: str
    maturity_values: list[float]  # none, if maturity is a curve
    first_mature_age: int
    fecundity: Form | Missing


def _read_settlement(reader: ParameterReader, data: Data, model: Table) -> int:
    """Returns the number of parameter lines that would share out recruits."""
    file, findings = reader.file, reader.findings
    growth_patterns = file.integer("the number of growth patterns", 1)
    findings.stop("more than one growth pattern", growth_patterns > 1)
    findings.stop("platoons", file.integer("the number of platoons", 1) > 1)
    method, _, events, _ = file.numbers(4, "the distribution of recruits")
    findings.stop(
        "the distribution of recruits of version 3.24", method not in _RECRUIT_DISTRIBUTION_LINES
    )
    findings.stop("more than one settlement event", events != 1)
    _, month, _, age = file.numbers(4, "the settlement event")
    findings.refuse(
        "settlement at age 0 in a month before spawning", month < data.spawning_month and not age
    )
    model |= {"settlement_month": month, "settlement_age": int(age)}
    return _RECRUIT_DISTRIBUTION_LINES[int(method)]


def _read_block_patterns(reader: ParameterReader, data: Data) -> None:
    file = reader.file
    patterns = file.integer("the number of block patterns", 0)
    block_counts = [file.integer("a number of blocks", 0) for _ in range(patterns)]
    coded_ends = {-1: data.last_year, -2: 9999}
    for count in block_counts:
        blocks = []
        for _ in range(count):
            start, end = (file.integer("a block's year") for _ in range(2))
            blocks.append([start, coded_ends.get(end, end)])
        reader.block_patterns.append(blocks)
    bound_check = file.integer("the bound check", 1, 3)
    reader.findings.refuse("logistic bounds on time-varying parameters", bound_check == 2)


def _bins_setting(bins: list[float]) -> Table | list[float]:
    widths = {round(upper - lower, 9) for lower, upper in pairwise(bins)}
    if len(widths) != 1:
        return bins
    return {"first": bins[0], "last": bins[-1], "width": widths.pop()}


def _read_growth(reader: ParameterReader, data: Data) -> tuple[Form, Table]:
    """Returns growth's form, and its settings that are not parameters."""
    file, findings = reader.file, reader.findings
    form: Form = supported(GROWTH[file.integer("the growth model", 1, 8)], findings)
    young_age, old_age, plus_decay, _, added_sd = file.numbers(5, "the options of growth")
    spread_code = file.integer("the pattern of the growth CV", 0, 4)
    findings.refuse("lognormal length at age", spread_code == 4)
    growth: Table = {**form.choice(), "bins": _bins_setting(data.population_bins)}
    growth["young_age"] = young_age
    if old_age != 999:
        growth["old_age"] = old_age
    if spread_code > 1:
        growth["spread"] = "sd"
    if spread_code in (1, 3):
        growth["spread_by"] = "age"
    if plus_decay > 1e-4:
        growth |= {"plus_group": "decay", "plus_decay": plus_decay}
    elif plus_decay != -999:
        growth["plus_group"] = "youngest"
    if added_sd:
        growth["added_sd"] = added_sd
    return form, growth


def _read_spawning(reader: ParameterReader, data: Data, has_empirical_weights: bool) -> _Spawning:
    file, findings, ages = reader.file, reader.findings, data.plus_age + 1
    code = file.integer("the maturity option", 1, 6)
    value_counts = {3: ages, 4: ages, 6: len(data.population_bins)}
    values = file.numbers(value_counts.get(code, 0), "maturity")
    first_age = file.integer("the first mature age", 0)
    fecundity = FECUNDITY[file.integer("the fecundity option", 1, 5)]
    if not has_empirical_weights:
        findings.refuse("fecundity read by age, without wtatage.ss", code in (4, 5))
        if isinstance(fecundity, Missing):
            findings.refuse(fecundity.description)
    return _Spawning(
        maturity_by="age" if code in (2, 3) else "length",
        maturity_values=values,
        first_mature_age=first_age,
        fecundity=fecundity,
    )


def _settings_of_sex(
    reader: ParameterReader, lines: dict[str, ParameterLine], is_male: bool, offsets: int
) -> Table:
    settings = {}
    for key, line in lines.items():
        may_follow_females = is_male and key not in _WEIGHT_KEYS
        if may_follow_females and offsets == _NO_OFFSETS and not line.start and line.phase < 0:
            continue  # A fixed zero means the females' value.
        parent = ""
        if offsets == _OLD_FROM_YOUNG and key == "old_spread":
            parent = "male.growth.young_spread" if is_male else "growth.young_spread"
        elif may_follow_females and offsets != _NO_OFFSETS:
            parent = key if key == "natural_mortality" else f"growth.{key}"
        settings[key] = reader.setting(line, parent)
    return settings


def _keys_unused_with_weights(
    reader: ParameterReader,
    data: Data,
    growth_keys: tuple[str, ...],
    lines_by_sex: list[dict[str, ParameterLine]],
) -> tuple[str, ...]:
    """Empirical weights replace weight at length, and growth too if no length is measured."""
    has_ages_by_length = any(row[6] > 1 or row[7] > 0 for row in data.ages.rows)
    has_lengths = data.lengths.rows or data.mean_lengths or has_ages_by_length
    unused = _WEIGHT_KEYS if has_lengths else (*_WEIGHT_KEYS, *growth_keys)
    # A prior still counts in the objective.
    if any(reader.has_prior(lines[key]) for lines in lines_by_sex for key in unused):
        return ()
    return unused


def _add_spawning(
    reader: ParameterReader, spawning: _Spawning, lines: list[ParameterLine], model: Table
) -> None:
    midpoint, slope, a, b = map(reader.setting, lines)
    maturity: Table = {"by": spawning.maturity_by}
    if spawning.maturity_values:
        maturity["values"] = spawning.maturity_values
    else:
        maturity |= {"midpoint": midpoint, "slope": slope}
    model["maturity"] = maturity | {"first_age": spawning.first_mature_age}
    form = spawning.fecundity
    if isinstance(form, Form) and (form.name, a, b) != ("per_kg", 1, 0):
        model["fecundity"] = {**form.choice(), "a": a, "b": b}
        reader.findings.notes.append(
            "Spawning output is by its fecundity, so ssb is in that unit and not in tonnes."
        )


def read_biology(reader: ParameterReader, data: Data, model: Table) -> BiologyOptions:
    """Returns the options that the rest of the file needs, and adds the biology to `model`."""
    file, findings = reader.file, reader.findings
    has_empirical_weights = bool(file.integer("the use of wtatage.ss", 0, 1))
    distribution_lines = _read_settlement(reader, data, model)
    _read_block_patterns(reader, data)
    blocks_are_written = file.numbers(5, "the autogeneration of block parameters")
    mortality: Form = supported(MORTALITY[file.integer("the kind of M", 0, 6)], findings)
    model |= mortality.choice("mortality_form")
    listed_m = []
    if "natural_mortality" not in mortality.parameters:
        listed_m = [file.numbers(data.plus_age + 1, "M at age") for _ in range(data.sexes)]
    growth_form, growth = _read_growth(reader, data)
    spawning = _read_spawning(reader, data, has_empirical_weights)
    findings.stop("hermaphroditism", file.integer("the hermaphroditism option"))
    offsets = file.integer("the offset approach", 1, 3)

    growth_keys = (*growth_form.parameters, *_SPREAD_KEYS)
    keys = (*mortality.parameters, *growth_keys, *_WEIGHT_KEYS)
    lines_by_sex = [{key: reader.long_line(key, _GROUP) for key in keys}]
    spawning_lines = [reader.long_line(name, _GROUP) for name in _SPAWNING_LINES]
    if data.sexes == 2:
        lines_by_sex.append({key: reader.long_line(f"male {key}", _GROUP) for key in keys})
    unused_lines = [
        reader.long_line("the distribution of recruits", _GROUP) for _ in range(distribution_lines)
    ]
    cohort_growth = reader.long_line("cohort growth", _GROUP)
    female_share = reader.long_line("the female share", _GROUP)
    findings.stop("biology that changes by season", any(file.numbers(10, "the seasonal effects")))

    unused_keys: tuple[str, ...] = ()
    if has_empirical_weights:
        unused_keys = _keys_unused_with_weights(reader, data, growth_keys, lines_by_sex)
    for sex, lines in enumerate(lines_by_sex):
        is_male = sex == 1
        unused_lines += [lines.pop(key) for key in unused_keys]
        table = model.setdefault("male", {}) if is_male else model
        settings = _settings_of_sex(reader, lines, is_male, offsets)
        if listed_m:
            table["natural_mortality"] = listed_m[sex]
        table |= {key: settings.pop(key) for key in mortality.parameters if key in settings}
        if growth_keys[0] not in unused_keys:
            table["growth"] = settings if is_male else growth | settings
    if data.sexes_code == 1:
        unused_lines.append(female_share)
    else:
        model["female_share"] = reader.setting(female_share)
    unused_lines.append(cohort_growth)
    if has_empirical_weights:
        unused_lines += spawning_lines
    else:
        _add_spawning(reader, spawning, spawning_lines, model)
        if spawning.maturity_values:
            unused_lines += spawning_lines[:2]
    for line in unused_lines:
        reader.note_unused(line)
    return BiologyOptions(has_empirical_weights, blocks_are_written)
