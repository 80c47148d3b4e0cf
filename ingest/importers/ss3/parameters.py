"""Parameter lines of the control file, and their values in a par file."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

from ingest.importers.ss3.starter import Starter
from ingest.importers.ss3.tokens import Findings, Table, Tokens
from warehouse.errors import DataError

_LARGEST_LOG = 700
_BLOCK_CHANGES = {0: "multiply", 1: "add", 2: "replace"}
_PRIORS = {1: "symmetric_beta", 2: "beta", 3: "lognormal", 4: "lognormal", 5: "gamma", 6: "normal"}
_BIAS_CORRECTED_LOGNORMAL = 4
_GENERATED = -12345  # the lower bound of a block's line that SS3 is to fill in
_GENERATED_BLOCKS = "block parameters that SS3 makes up; run it once, and import control.ss_new"


def read_par(file: Tokens) -> dict[str, list[float]]:
    """Returns values by the name of their group, such as mgparm, in the file's order."""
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
class ParameterLine:
    name: str
    lower: float
    upper: float
    start: float
    prior: float
    prior_sd: float
    prior_code: int
    phase: int
    block_pattern: int = 0
    block_change: int = 0
    blocks: list[tuple[list[int], "ParameterLine"]] = field(default_factory=list)  # with years


@dataclass
class ParameterReader:
    """Reads the control file's parameter lines in turn, and restates each as a setting.

    `group` is the name of a line's group in the par file.
    """

    file: Tokens
    starter: Starter
    findings: Findings
    par: dict[str, list[float]] | None  # the values not yet taken
    block_patterns: list[list[list[int]]] = field(default_factory=list)  # each block's years

    def take_from_par(self, group: str, count: int) -> list[float] | None:
        """Returns a group's next values, or None if the starts are not from a par file."""
        if self.par is None or not count:
            return None
        values = self.par.get(group, [])
        if len(values) < count:
            raise DataError(f"The par file has too few values of {group} for this control file.")
        self.par[group] = values[count:]
        return values[:count]

    def _with_start_from_par(self, line: ParameterLine, group: str) -> ParameterLine:
        values = self.take_from_par(group, 1)
        return replace(line, start=values[0]) if values else line

    def _read(self, name: str) -> ParameterLine:
        lower, upper, start, prior, sd, code, phase = self.file.numbers(7, f"the line of {name}")
        if code not in range(7) or not phase.is_integer():
            raise self.file.fault(f"this cannot be the line of {name}. Is a value missing above?")
        return ParameterLine(
            name=name,
            lower=lower,
            upper=upper,
            start=start,
            prior=prior,
            prior_sd=sd,
            prior_code=int(code),
            phase=int(phase),
        )

    def short_line(self, name: str, group: str) -> ParameterLine:
        """Returns the next line of 7 values."""
        return self._with_start_from_par(self._read(name), group)

    def long_line(self, name: str, group: str, may_have_blocks: bool = False) -> ParameterLine:
        """Returns the next line of 14 values, whose last 7 say how it varies over time."""
        line, stop = self._read(name), self.findings.stop
        link, deviations, *_, pattern, change = self.file.numbers(7, f"the line of {name}")
        stop(f"an environmental or density link on {name}", link)
        stop(f"yearly deviations of {name}", deviations)
        stop(f"a trend in {name}", pattern < 0)
        if pattern:
            stop(f"time blocks of {name}", not may_have_blocks)
            stop(f"blocks that add to the block before ({name})", change not in _BLOCK_CHANGES)
        if pattern not in range(len(self.block_patterns) + 1):
            raise self.file.fault(
                f"{name} has the block pattern {pattern:g}, which is not defined."
            )
        line = replace(line, block_pattern=int(pattern), block_change=int(change))
        return self._with_start_from_par(line, group)

    def read_blocks(self, lines: list[ParameterLine], group: str, are_written: float) -> None:
        """Reads the short lines of these parameters' blocks, unless SS3 is to generate them."""
        for line in lines:
            if not line.block_pattern:
                continue
            self.findings.stop(_GENERATED_BLOCKS, not are_written)
            for years in self.block_patterns[line.block_pattern - 1]:
                block = self.short_line(f"{line.name} from {years[0]}", group)
                self.findings.refuse(_GENERATED_BLOCKS, block.lower == _GENERATED)
                line.blocks.append((years, block))

    def is_estimated(self, phase: float) -> bool:
        """Returns whether SS3 reaches this phase."""
        return 0 < phase <= self.starter.last_phase

    def has_prior(self, line: ParameterLine) -> bool:
        """Returns whether the line has a prior that SS3 counts in its objective."""
        is_counted = self.is_estimated(line.phase) or self.starter.all_priors
        return bool(line.prior_code) and is_counted and line.start > -999

    def _prior(self, line: ParameterLine) -> Table:
        dist = _PRIORS[line.prior_code]
        if dist == "symmetric_beta":
            return {"dist": dist, "power": line.prior_sd}
        if dist != "lognormal":
            return {"dist": dist, "mean": line.prior, "sd": line.prior_sd}
        log_median = line.prior
        if line.prior_code == _BIAS_CORRECTED_LOGNORMAL:
            log_median -= line.prior_sd**2 / 2
        if abs(log_median) > _LARGEST_LOG:
            raise DataError(
                f"{self.file.name}: the lognormal prior of {line.name} is not on the log scale."
            )
        return {"dist": dist, "median": math.exp(log_median), "sd_log": line.prior_sd}

    def _is_free(self, line: ParameterLine) -> bool:
        return self.is_estimated(line.phase) and line.lower < line.upper

    def _table(self, line: ParameterLine, relative_to: str = "") -> Table:
        is_free, has_prior = self._is_free(line), self.has_prior(line)
        table: Table = {"start": line.start}
        if is_free or has_prior:
            table |= {"lower": line.lower, "upper": line.upper}
        if is_free:
            table["start"] = min(max(line.start, line.lower), line.upper)
        else:
            table["fixed"] = True
        if has_prior:
            table["prior"] = self._prior(line)
        if relative_to:
            table["relative_to"] = relative_to
        for years, block_line in line.blocks:
            block: Table = {"years": years}
            if (change := _BLOCK_CHANGES[line.block_change]) != "replace":
                block["change"] = change
            table.setdefault("blocks", []).append(block | self._table(block_line))
        return table

    def setting(self, line: ParameterLine, relative_to: str = "") -> Any:
        """Returns the line in its simplest form: a number, another parameter's name, or a table."""
        if self._is_free(line) or self.has_prior(line) or line.blocks:
            return self._table(line, relative_to)
        if not relative_to:
            return line.start
        return self._table(line, relative_to) if line.start else relative_to

    def note_unused(self, line: ParameterLine) -> None:
        """Notes what is lost with a parameter that has no effect in this model."""
        if self.is_estimated(line.phase):
            self.findings.notes.append(
                f"{line.name} has no effect in this model, and is not estimated."
            )
        elif self.has_prior(line):
            self.findings.notes.append(
                f"The objective lacks the constant prior of {line.name}, which has no effect."
            )
