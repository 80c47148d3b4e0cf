"""How much the priors decide of the parameters that set the stock's scale and productivity."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from assets.assessments.verdict.findings import Finding, Tables, is_number, judged_together
from assets.assessments.verdict.thresholds import Thresholds
from models.results import listed

_FIXED = "It is fixed, so the intervals leave out its uncertainty. Try other values."


def _prior_sd(row: dict[str, Any]) -> float | None:
    """Returns the SD of the prior in a row of `parameter_checks`, near the estimate.

    A symmetric beta of power p has the SD (upper - lower) / (2 sqrt(2 p + 3)).
    """
    stated = {key: float(text) for key, text in re.findall(r"(\w+)=(\d[\d.e+-]*)", row["prior"])}
    if "sd_log" in stated:
        return stated["sd_log"] * abs(row["estimate"] or 0)
    if "power" in stated:
        return (row["upper_bound"] - row["lower_bound"]) / 2 / math.sqrt(2 * stated["power"] + 3)
    return stated.get("sd")


def _width_ratios(read: Tables) -> dict[str, float | None]:
    """Returns each estimated parameter's uncertainty over its prior's, or None if it has no prior.

    For a posterior that is a ratio of intervals, and for a maximum it is the SE over the SD.
    """
    ratios: dict[str, float | None] = dict.fromkeys(read("parameters")["parameter"])
    checked = read("parameter_checks").drop_nulls("prior").join(read("parameters"), "parameter")
    for row in checked.to_dicts():
        if (sd := _prior_sd(row)) and is_number(row["se"]):
            ratios[row["parameter"]] = row["se"] / sd
    return ratios | dict(read("priors")["parameter", "width_ratio"].rows())


def _findings(read: Tables, leading: Sequence[str], upper: float) -> Iterator[tuple[str, Finding]]:
    ratios = _width_ratios(read)
    series = read("residuals")["series"].unique(maintain_order=True)
    for pattern in leading:
        if "{series}" in pattern:  # A catchability sets the scale only if it has a prior.
            names = [pattern.format(series=one) for one in series]
            names = [name for name in names if is_number(ratios.get(name))]
        else:
            names = [name for name in ratios if f"{name}.".startswith(f"{pattern}.")] or [pattern]
        for name in names:
            finding = Finding(f"The uncertainty of {name} over its prior's", None, upper=upper)
            if name not in ratios:
                yield name, finding.untested(_FIXED)
            elif not is_number(ratios[name]):
                yield name, finding.untested("It is estimated with no prior.")
            else:
                yield name, finding._replace(value=ratios[name])


def data_outweigh_priors(
    read: Tables, leading: Sequence[str], thresholds: Thresholds
) -> list[Finding]:
    """Returns how far the data narrow the prior of each leading parameter."""
    found = list(_findings(read, leading, thresholds.max_width_ratio))
    if not found:
        why = "The model names no parameter that a prior may hold."
        return [Finding("The uncertainty of parameters over their priors'").untested(why)]

    def words(failures: list[int]) -> tuple[str, str]:
        names = listed(found[i][0] for i in failures)
        shares = listed(f"{found[i][1].value:.0%}" for i in failures)
        return (
            f"the prior decides {names}",
            f"The prior decides {names}: the data leave {shares} of its width. Give the evidence "
            "for that prior, and fit again with others to see how the advice moves.",
        )

    return judged_together([finding for _, finding in found], words)
