"""The control file's selectivities."""

from typing import Any

from ingest.importers.ss3.data import Data
from ingest.importers.ss3.parameters import Line, Lines
from warehouse.errors import DataError

Table = dict[str, Any]
GROUP = "selparm"
_LOGISTIC = ("midpoint", "width")
_DOUBLE = ("peak", "plateau", "ascending", "descending", "first", "last")
_OFFSETS = {
    "logistic": (*_LOGISTIC, "scale"),
    "double_normal": ("peak", "ascending", "descending", "last", "scale"),
}
_SHAPES = {
    "length": {0: "flat", 1: "logistic", 5: "part", 11: "range", 15: "mirror", 24: "double_normal"},
    "age": {
        0: "flat", 10: "from_one", 11: "range", 12: "logistic", 14: "logit_at_age", 15: "mirror",
        17: "random_walk", 20: "double_normal",
    },
}  # fmt: skip
_OTHERS = {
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


class Curve:
    """One fleet's selectivity by length or by age."""

    def __init__(self, lines: Lines, data: Data, fleet: int, axis: str) -> None:
        pattern, discards, self.male, self.special = (
            lines.file.whole("a kind of selectivity") for _ in range(4)
        )
        self.name = f"{data.fleets[fleet].name}'s selectivity by {axis}"
        self.youngest, pattern = divmod(pattern, 100)
        self.shape, self.axis, self.data, self.lines = (
            _SHAPES[axis].get(pattern, ""),
            axis,
            data,
            lines,
        )
        self.own: dict[str, Line] = {}
        self.offsets: dict[str, Line] = {}
        stop, named = lines.findings.stop, f" ({_OTHERS[pattern]})" if pattern in _OTHERS else ""
        stop(f"pattern {pattern}{named} for {self.name}", not self.shape)
        stop(f"retention and discards in {self.name}", discards)
        stop(
            f"male option {self.male} for {self.name}",
            self.male and (self.male < 3 or self.shape not in _OFFSETS),
        )
        if self.shape == "random_walk" and abs(self.special) > data.plus_age:
            raise lines.file.fault(f"{self.name} runs to age {abs(self.special)}, past the oldest.")
        if self.shape in ("mirror", "part") and not 1 <= self.special <= len(data.fleets):
            raise lines.file.fault(f"{self.name} mirrors fleet {self.special}, which is not there.")

    def read(self) -> list[Line]:
        ages = (
            (abs(self.special) or self.data.plus_age)
            if self.shape == "random_walk"
            else self.data.plus_age
        )
        keys = {
            "logistic": _LOGISTIC,
            "double_normal": _DOUBLE,
            "part": ("from", "to"),
            "range": ("from", "to"),
        }.get(self.shape, ())
        if self.shape in ("random_walk", "logit_at_age"):
            keys = tuple(f"age {age}" for age in range(ages + 1))
        self.own = {
            key: self.lines.long(f"{key} of {self.name}", GROUP, key not in ("from", "to"))
            for key in keys
        }
        offsets = _OFFSETS[self.shape] if self.male else ()
        self.offsets = {
            key: self.lines.long(f"the sex offset of {key} of {self.name}", GROUP)
            for key in offsets
        }
        return list(self.own.values())

    def _range(self) -> Table:
        low, high = (int(line.start) for line in self.own.values())
        if self.axis == "age":
            return {"range": [low, high]} if low > 0 or high < self.data.plus_age else {}
        bins = self.data.population_bins
        edges, high = (
            [*bins, 2 * bins[-1] - bins[-2]],
            len(bins) if high <= 0 else min(high, len(bins)),
        )
        if low > len(edges):
            raise DataError(f"{self.name} starts at bin {low}, but there are only {len(bins)}.")
        return (
            {"range": [edges[max(low, 1) - 1], edges[high]]} if low > 1 or high < len(bins) else {}
        )

    def _by_age(self, key: str) -> Table:
        """-999 repeats the age before; and in a random walk, leading -1000s are not selected."""
        walk, given = self.shape == "random_walk", list(self.own.values())
        values: list[Any] = []
        for age, line in list(enumerate(given))[walk:]:
            before = f"{key}.values.{age - 1}" if values else 0.0
            values.append(before if line.start <= -999 else self.lines.setting(line))
        if not walk:
            self.lines.findings.refuse(f"-999 at age 0 of {self.name}", given[0].start <= -999)
            return {"shape": self.shape, "values": values}
        self.lines.idle(given[0])
        low = next((age for age, line in enumerate(given) if line.start != -1000), len(given))
        high = len(given) - 1 if self.special < 0 else self.data.plus_age
        return {"shape": self.shape, "values": values} | (
            {"range": [low, high]} if low or high < self.data.plus_age else {}
        )

    def _curve(self) -> Table:
        table: Table = {"shape": self.shape}
        for key, line in self.own.items():
            self.lines.findings.refuse(f"a {key} bin number in {self.name}", line.start < -1000)
            absent = [one.start <= -999 for one in (line, *(block for _, block in line.blocks))]
            self.lines.findings.refuse(
                f"-999 in only some blocks of {line.name}", any(absent) and not all(absent)
            )
            if not absent[0]:
                table[key] = self.lines.setting(line)
        if self.offsets:
            offsets = {
                k: self.lines.setting(line)
                for k, line in self.offsets.items()
                if k in table or k == "scale"
            }
            table["male" if self.male == 3 else "female"] = offsets
        return table

    def setting(self, key: str) -> Table:
        table = self._range() if self.shape in ("part", "range") else {}
        if self.shape in ("mirror", "part"):
            return {"mirror": self.data.fleets[self.special - 1].name} | table
        if self.shape in _OFFSETS or self.shape in ("random_walk", "logit_at_age"):
            table = self._curve() if self.shape in _OFFSETS else self._by_age(key)
        youngest = self.youngest * (self.shape in (*_OFFSETS, "logit_at_age")) or int(
            self.shape == "from_one"
        )
        return table | (
            {"range": [youngest, self.data.plus_age]} if youngest and self.axis == "age" else {}
        )
