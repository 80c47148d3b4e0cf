"""Parameter lines of the control file, and their values in a par file."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

from ingest.importers.ss3.starter import Starter
from ingest.importers.ss3.tokens import Findings, Tokens
from warehouse.errors import DataError

_LARGEST_LOG = 700
_CHANGES = {0: "multiply", 1: "add", 2: "replace"}


def read_par(file: Tokens) -> dict[str, list[float]]:
    """Values by the name of their group, such as mgparm, in the file's order."""
    groups: dict[str, list[float]] = {}
    values: list[float] = []
    for line in file.lines:
        if heading := re.match(r"#\s*(\w+)(\[[0-9]+\])?:", line):
            values = groups.setdefault(heading[1].lower().replace("_", ""), [])
        try:
            values += map(float, line.partition("#")[0].split())
        except ValueError:
            raise DataError(f'{file.name} has "{line.strip()}" among its values.') from None
    return groups


@dataclass
class Line:
    name: str
    lower: float
    upper: float
    start: float
    prior: float
    prior_sd: float
    prior_kind: int
    phase: int
    pattern: int = 0
    change: int = 0
    blocks: list[tuple[list[int], "Line"]] = field(default_factory=list)


@dataclass
class Lines:
    """Reads the lines in turn, and restates each as a setting."""

    file: Tokens
    starter: Starter
    findings: Findings
    par: dict[str, list[float]] | None
    patterns: list[list[list[int]]] = field(default_factory=list)

    def from_par(self, group: str, count: int) -> list[float] | None:
        if self.par is None or not count:
            return None
        if len(values := self.par.get(group, [])) < count:
            raise DataError(f"The par file has too few values of {group} for this control file.")
        self.par[group] = values[count:]
        return values[:count]

    def _started(self, line: Line, group: str) -> Line:
        return replace(line, start=found[0]) if (found := self.from_par(group, 1)) else line

    def _read(self, name: str) -> Line:
        *numbers, kind, phase = self.file.numbers(7, f"the line of {name}")
        if kind not in range(7) or phase % 1:
            raise self.file.fault(f"this cannot be the line of {name}. Is a value missing above?")
        lower, upper, start, prior, sd = numbers
        return Line(name, lower, upper, start, prior, sd, int(kind), int(phase))

    def short(self, name: str, group: str) -> Line:
        return self._started(self._read(name), group)

    def long(self, name: str, group: str, blocks: bool = False) -> Line:
        """`blocks` says whether Otolith lets it have any."""
        line, (link, deviations, *_, pattern, change) = (
            self._read(name),
            self.file.numbers(7, f"the line of {name}"),
        )
        self.findings.stop(f"an environmental or density link on {name}", link)
        self.findings.stop(f"yearly deviations of {name}", deviations)
        self.findings.stop(f"a trend in {name}", pattern < 0)
        self.findings.stop(f"time blocks of {name}", pattern and not blocks)
        self.findings.stop(
            f"blocks that add to the block before ({name})", pattern and change not in _CHANGES
        )
        if pattern not in range(len(self.patterns) + 1):
            raise self.file.fault(
                f"{name} has the block pattern {pattern:g}, which is not defined."
            )
        return self._started(replace(line, pattern=int(pattern), change=int(change)), group)

    def read_blocks(self, lines: list[Line], group: str, written: float) -> None:
        for line in (line for line in lines if line.pattern):
            self.findings.stop(
                "block parameters that SS3 makes up; run it once, and import control.ss_new",
                not written,
            )
            for years in self.patterns[line.pattern - 1]:
                block = self.short(f"{line.name} from {years[0]}", group)
                self.findings.refuse(
                    "block parameters that SS3 makes up; run it once, and import control.ss_new",
                    block.lower == -12345,
                )
                line.blocks.append((years, block))

    def estimates(self, phase: float) -> bool:
        return 0 < phase <= self.starter.last_phase

    def has_prior(self, line: Line) -> bool:
        counted = self.estimates(line.phase) or self.starter.all_priors
        return bool(line.prior_kind) and counted and line.start > -999

    def _prior(self, line: Line) -> dict[str, Any]:
        if line.prior_kind == 1:
            return {"dist": "symmetric_beta", "power": line.prior_sd}
        if line.prior_kind in (3, 4):
            log_median = line.prior - (line.prior_kind == 4) * line.prior_sd**2 / 2
            if abs(log_median) > _LARGEST_LOG:
                raise DataError(
                    f"{self.file.name}: the lognormal prior of {line.name} is not on the log scale."
                )
            median = math.exp(log_median)
            return {"dist": "lognormal", "median": median, "sd_log": line.prior_sd}
        return {
            "dist": {2: "beta", 5: "gamma", 6: "normal"}[line.prior_kind],
            "mean": line.prior,
            "sd": line.prior_sd,
        }

    def setting(self, line: Line, relative_to: str = "", as_table: bool = False) -> Any:
        free = self.estimates(line.phase) and line.lower < line.upper
        has_prior = self.has_prior(line)
        if not (free or has_prior or line.blocks or as_table):
            return (
                line.start
                if not relative_to
                else {"start": line.start, "fixed": True, "relative_to": relative_to}
                if line.start
                else relative_to
            )
        table: dict[str, Any] = {
            "start": min(max(line.start, line.lower), line.upper) if free else line.start
        }
        table |= {"lower": line.lower, "upper": line.upper} if free or has_prior else {}
        table |= {} if free else {"fixed": True}
        table |= {"prior": self._prior(line)} if has_prior else {}
        table |= {"relative_to": relative_to} if relative_to else {}
        for years, block in line.blocks:
            change = {"change": _CHANGES[line.change]} if line.change != 2 else {}
            table.setdefault("blocks", []).append(
                {"years": years, **change, **self.setting(block, as_table=True)}
            )
        return table

    def idle(self, line: Line) -> None:
        """Of a parameter that has no effect in this model."""
        if self.estimates(line.phase):
            self.findings.notes.append(
                f"{line.name} has no effect in this model, and is not estimated."
            )
        elif self.has_prior(line):
            self.findings.notes.append(
                f"The objective lacks the constant prior of {line.name}, which has no effect."
            )
