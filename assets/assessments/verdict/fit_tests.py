"""Tests of a fit's diagnostics: convergence, runs of residuals, Mohn's rho and hindcast skill."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from assets.assessments.verdict.findings import Finding, Tables, is_number, judged_together
from assets.assessments.verdict.thresholds import Thresholds
from models.results import listed
from reports.wording import number

RHO, MASE = "Mohn's rho", "The hindcasts' mean absolute scaled error (MASE), over all indices"
_FEWEST_FORECASTS = 5
_EXACT_INDEX, _EXACT_MEAN = 0.01, 0.001  # relative errors of an index, and of a mean length or age


def converged(read: Tables, settings: Mapping[str, Any]) -> Finding:
    """Returns the model's own judgement, beside the largest R-hat or gradient."""
    fit = read("fits").row(0, named=True)
    finding = Finding("Convergence: the largest gradient", fit["max_gradient"])
    if fit["max_rhat"] is not None:
        limit = settings.get("sampler", {}).get("max_rhat")
        finding = Finding("Convergence: the largest R-hat", fit["max_rhat"], upper=limit)
    own = read("checks").filter(check_name="converged", passed=False)["message"]
    if fit["converged"] and own.is_empty():
        return finding
    message = "\n".join(own) or "The fit did not converge. Do not use its estimates."
    return finding.failed("the fit did not converge", message)


def _fitted_exactly(read: Tables) -> set[str]:
    """Returns the series whose residuals are all too small for their signs to matter."""
    indices = read("residuals").filter(pl.col("residual").abs().max().over("series") < _EXACT_INDEX)
    error = (pl.col("observed") / pl.col("fitted") - 1).abs().max().over("fleet", "kind")
    means = read("composition_means").filter(error < _EXACT_MEAN)["fleet", "kind"].rows()
    return {
        *indices["series"],
        *(f"{fleet}: mean {kind.removesuffix('s')}" for fleet, kind in means),
    }


def residuals_random(read: Tables, thresholds: Thresholds) -> list[Finding]:
    """Returns each series' runs test.

    The level is divided among the series (Bonferroni), or a sound fit to many would often fail.
    """
    tests = read("runs_tests")["series", "p_value"].rows()
    if not tests:
        return [Finding("Runs test").untested("The fit stores no residuals.")]
    untested = dict.fromkeys(_fitted_exactly(read), "It is fitted all but exactly.")
    untested |= {series: "It has under three residuals." for series, p in tests if p is None}
    level = thresholds.runs_level / max(sum(series not in untested for series, _ in tests), 1)
    findings = []
    for series, p_value in tests:
        finding = Finding(f"Runs test of {series}: p", p_value, lower=level)
        findings.append(finding.untested(untested[series]) if series in untested else finding)

    def words(failures: list[int]) -> tuple[str, str]:
        series = listed(f"{tests[i][0]} (p = {number(tests[i][1], 2)})" for i in failures)
        return (
            "residuals come in runs",
            f"The residuals of {series} stay on one side for years at a time, so the model misses "
            "a trend. Look for data that conflict, or for a change in catchability or selectivity.",
        )

    return judged_together(findings, words)


def mohns_rho(read: Tables, size: str, symbol: str, thresholds: Thresholds) -> list[Finding]:
    """Returns a retrospective's rho of the stock's size, and of its ratio to that at MSY."""
    labels = {size: "SSB" if size == "ssb" else size, "b_over_bmsy": f"{symbol}/{symbol}MSY"}
    rows = read("mohns_rho").filter(pl.col("quantity").is_in(labels), pl.col("rho").is_finite())
    if rows.is_empty():
        return [Finding(RHO).untested("No peel gave an estimate.")]
    lower, upper = thresholds.rho_limits
    findings = [
        Finding(f"{RHO} of {labels[quantity]}", rho, lower, upper)
        for quantity, rho in rows["quantity", "rho"].rows()
    ]

    def words(failures: list[int]) -> tuple[str, str]:
        worst = rows.row(max(failures, key=lambda i: abs(rows["rho"][i])), named=True)
        rho, side = worst["rho"], "high" if worst["rho"] > 0 else "low"
        return (
            f"{RHO} is {rho:.2f}",
            f"{RHO} of {labels[worst['quantity']]} is {rho:.2f}, outside {lower:g} to {upper:g}: "
            f"the last year's estimate has tended to be too {side}. Look for the cause, and allow "
            "for it in the advice.",
        )

    return judged_together(findings, words)


def hindcast_skill(read: Tables, thresholds: Thresholds) -> Finding:
    """Returns a retrospective's MASE, in which no naive error counts as under 0.1.

    Without that floor, a smooth index would fail however well it was forecast.
    """
    together = read("mase").filter(pl.col("series").is_null())
    if together.is_empty() or not is_number(together["mase_floored"][0]):
        return Finding(MASE).untested("These peels forecast no index value.")
    count, mase = together["n", "mase_floored"].row(0)
    finding = Finding(MASE, mase, upper=thresholds.max_mase)
    if count < _FEWEST_FORECASTS:
        return finding.untested(f"It needs {_FEWEST_FORECASTS} forecasts, and has {count}.")
    return finding.judged(
        f"the hindcasts' MASE is {mase:.2f}",
        f"The MASE of {count} hindcasts is {mase:.2f}, over {thresholds.max_mase:g}; at 1, the "
        "model forecasts next year's indices no better than their last values do. Give its "
        "projections little weight.",
    )
