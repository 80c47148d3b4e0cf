"""The control file's selectivities: a small class for each kind of pattern, and a table by axis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ingest.importers.ss3.data import Data
from ingest.importers.ss3.parameters import ParameterLine, ParameterReader
from ingest.importers.ss3.tokens import Table
from warehouse.errors import DataError

GROUP = "selparm"
_MALE_OFFSETS = 3  # the male option under which males have the offsets; under 4, females do


@dataclass
class FleetSelectivity:
    """One fleet's selectivity by length or by age, as the control file has it."""

    reader: ParameterReader
    data: Data
    fleet: str
    axis: str  # length or age
    pattern: "Pattern"
    male_option: int
    special: int  # its meaning depends on the pattern
    youngest: int  # the first age that is selected, which is the hundreds of the pattern's code
    lines: dict[str, ParameterLine] = field(default_factory=dict)
    offsets: dict[str, ParameterLine] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Returns what messages call it."""
        return f"{self.fleet}'s selectivity by {self.axis}"

    @property
    def key(self) -> str:
        """Returns its key among its fleet's settings."""
        return f"{self.axis}_selectivity"

    def read_lines(self) -> None:
        """Reads its parameter lines, and then those of its sex offsets."""
        for key in self.pattern.keys(self):
            self.lines[key] = self.reader.long_line(
                f"{key} of {self.name}", GROUP, self.pattern.may_have_blocks
            )
        if self.male_option:
            for key in self.pattern.offset_keys:
                name = f"the sex offset of {key} of {self.name}"
                self.offsets[key] = self.reader.long_line(name, GROUP)

    def from_age(self, youngest: int) -> Table:
        """Returns the setting that leaves younger ages unselected, if there are any."""
        if youngest and self.axis == "age":
            return {"range": [youngest, self.data.plus_age]}
        return {}


class Pattern:
    """How one of SS3's patterns is read and restated. This one selects everything."""

    offset_keys: tuple[str, ...] = ()  # the lines of its sex offsets
    may_have_blocks = True

    def check(self, curve: FleetSelectivity) -> None:
        """Raises DataError if the curve's `special` cannot be."""

    def keys(self, curve: FleetSelectivity) -> tuple[str, ...]:
        """Returns a key for each of its parameter lines."""
        return ()

    def settings(self, curve: FleetSelectivity) -> Table:
        """Returns Otolith's settings for the curve."""
        return {}


class FromAgeOne(Pattern):
    """Every age but 0 is fully selected."""

    def settings(self, curve: FleetSelectivity) -> Table:
        return curve.from_age(1)


class Range(Pattern):
    """The ages, or the length bins, from one to another are fully selected."""

    may_have_blocks = False

    def keys(self, curve: FleetSelectivity) -> tuple[str, ...]:
        return ("from", "to")

    def settings(self, curve: FleetSelectivity) -> Table:
        low, high = (int(line.start) for line in curve.lines.values())
        if curve.axis == "age":
            return {"range": [low, high]} if low > 0 or high < curve.data.plus_age else {}
        bins = curve.data.population_bins
        edges = [*bins, 2 * bins[-1] - bins[-2]]
        high = len(bins) if high <= 0 else min(high, len(bins))
        if low > len(edges):
            raise DataError(f"{curve.name} starts at bin {low}, but there are only {len(bins)}.")
        if low <= 1 and high == len(bins):
            return {}
        return {"range": [edges[max(low, 1) - 1], edges[high]]}


class Mirror(Pattern):
    """The curve of the fleet whose number is `special`."""

    def check(self, curve: FleetSelectivity) -> None:
        if not 1 <= curve.special <= len(curve.data.fleets):
            raise curve.reader.file.fault(
                f"{curve.name} mirrors fleet {curve.special}, which is not there."
            )

    def settings(self, curve: FleetSelectivity) -> Table:
        return {"mirror": curve.data.fleets[curve.special - 1].name}


class MirrorInRange(Mirror, Range):
    """Another fleet's curve, within a range."""

    def settings(self, curve: FleetSelectivity) -> Table:
        return Mirror.settings(self, curve) | Range.settings(self, curve)


class Parametric(Pattern):
    """One of Otolith's shapes, with a line for each named parameter. One at -999 is absent."""

    def __init__(
        self, shape: str, keys: tuple[str, ...], offset_keys: tuple[str, ...] = ()
    ) -> None:
        self.shape, self._keys, self.offset_keys = shape, keys, offset_keys

    def keys(self, curve: FleetSelectivity) -> tuple[str, ...]:
        return self._keys

    def settings(self, curve: FleetSelectivity) -> Table:
        reader, refuse = curve.reader, curve.reader.findings.refuse
        table: Table = {"shape": self.shape}
        for key, line in curve.lines.items():
            refuse(f"a {key} bin number in {curve.name}", line.start < -1000)
            is_absent = line.start <= -999
            blocks_differ = any((block.start <= -999) != is_absent for _, block in line.blocks)
            refuse(f"-999 in only some blocks of {line.name}", blocks_differ)
            if not is_absent:
                table[key] = reader.setting(line)
        if curve.offsets:
            sex = "male" if curve.male_option == _MALE_OFFSETS else "female"
            table[sex] = {
                key: reader.setting(line)
                for key, line in curve.offsets.items()
                if key in table or key == "scale"
            }
        return table | curve.from_age(curve.youngest)


def _values_by_age(curve: FleetSelectivity, first_age: int) -> list[Any]:
    """A value of -999 repeats that of the age before."""
    values: list[Any] = []
    for age, line in enumerate(list(curve.lines.values())[first_age:], first_age):
        if line.start > -999:
            values.append(curve.reader.setting(line))
        elif values:
            values.append(f"fleets.{curve.fleet}.{curve.key}.values.{age - 1}")
        else:
            values.append(0.0)
    return values


class LogitAtAge(Pattern):
    """A line for each age."""

    def keys(self, curve: FleetSelectivity) -> tuple[str, ...]:
        return tuple(f"age {age}" for age in range(curve.data.plus_age + 1))

    def settings(self, curve: FleetSelectivity) -> Table:
        values = _values_by_age(curve, first_age=0)
        curve.reader.findings.refuse(
            f"-999 at age 0 of {curve.name}", curve.lines["age 0"].start <= -999
        )
        return {"shape": "logit_at_age", "values": values} | curve.from_age(curve.youngest)


class RandomWalk(Pattern):
    """A line for each age up to `special`, if it has one. Leading values of -1000 select nothing.

    If `special` is negative, the ages after it are not selected.
    """

    def check(self, curve: FleetSelectivity) -> None:
        if abs(curve.special) > curve.data.plus_age:
            raise curve.reader.file.fault(
                f"{curve.name} runs to age {abs(curve.special)}, past the oldest."
            )

    def keys(self, curve: FleetSelectivity) -> tuple[str, ...]:
        last_age = abs(curve.special) or curve.data.plus_age
        return tuple(f"age {age}" for age in range(last_age + 1))

    def settings(self, curve: FleetSelectivity) -> Table:
        lines, plus_age = list(curve.lines.values()), curve.data.plus_age
        table: Table = {"shape": "random_walk", "values": _values_by_age(curve, first_age=1)}
        curve.reader.note_unused(lines[0])
        low = next((age for age, line in enumerate(lines) if line.start != -1000), len(lines))
        high = len(lines) - 1 if curve.special < 0 else plus_age
        if low or high < plus_age:
            table["range"] = [low, high]
        return table


_LOGISTIC = Parametric("logistic", ("midpoint", "width"), ("midpoint", "width", "scale"))
_DOUBLE_NORMAL = Parametric(
    "double_normal",
    keys=("peak", "plateau", "ascending", "descending", "first", "last"),
    offset_keys=("peak", "ascending", "descending", "last", "scale"),
)
PATTERNS: Mapping[str, Mapping[int, Pattern]] = {
    "length": {
        0: Pattern(),
        1: _LOGISTIC,
        5: MirrorInRange(),
        11: Range(),
        15: Mirror(),
        24: _DOUBLE_NORMAL,
    },
    "age": {
        0: Pattern(),
        10: FromAgeOne(),
        11: Range(),
        12: _LOGISTIC,
        14: LogitAtAge(),
        15: Mirror(),
        17: RandomWalk(),
        20: _DOUBLE_NORMAL,
    },
}
# What a refusal calls the patterns that Otolith lacks, on either axis.
_MISSING_PATTERNS = {
    6: "non-parametric",
    8: "double logistic",
    9: "double logistic",
    18: "double logistic",
    19: "double logistic",
    25: "exponential logistic",
    26: "exponential logistic",
    27: "spline",
    42: "spline",
}


def read_pattern(reader: ParameterReader, data: Data, fleet: str, axis: str) -> FleetSelectivity:
    """Returns a fleet's selectivity on one axis, from its row of options. Its lines come later."""
    code, discards, male_option, special = (
        reader.file.integer("a kind of selectivity") for _ in range(4)
    )
    youngest, code = divmod(code, 100)
    curve = FleetSelectivity(
        reader=reader,
        data=data,
        fleet=fleet,
        axis=axis,
        pattern=PATTERNS[axis].get(code, Pattern()),
        male_option=male_option,
        special=special,
        youngest=youngest,
    )
    stop = reader.findings.stop
    described = f"{code} ({_MISSING_PATTERNS[code]})" if code in _MISSING_PATTERNS else code
    stop(f"pattern {described} for {curve.name}", code not in PATTERNS[axis])
    stop(f"retention and discards in {curve.name}", discards)
    has_offsets = male_option >= _MALE_OFFSETS and curve.pattern.offset_keys
    stop(f"male option {male_option} for {curve.name}", male_option and not has_offsets)
    curve.pattern.check(curve)
    return curve
