"""The methods of statistical catch-at-age models."""

from collections.abc import Iterator, Sequence
from typing import Any

from reports.content.edition import Result
from reports.content.elements import Part, See, equation, paragraph, table, with_maths
from reports.content.elements import without_empty_columns as trimmed
from reports.content.methods.priors import key_label, prior_in_words
from reports.content.titles import in_words
from reports.wording import capitalised, listed, span, years

NAME = "statistical catch-at-age model"
_RUNS_IN_A_TABLE = 3
_RECRUITMENT = {
    "beverton_holt": (
        "Beverton-Holt",
        "R_{y} = 4 h R_{0} S_{y} / [(1 − h) S_{0} + (5 h − 1) S_{y}] "
        "× exp(d_{y} − c_{y} σ_{R}² / 2)",
    ),
    "ricker": (
        "Ricker",
        "R_{y} = R_{0} (S_{y} / S_{0}) exp[1.25 log(5 h) (1 − S_{y} / S_{0})] "
        "× exp(d_{y} − c_{y} σ_{R}² / 2)",
    ),
}


def _parameter(given: Any) -> str:
    """Returns how a parameter of the settings is treated."""
    if isinstance(given, list):
        return ", ".join(map(_parameter, given))
    if isinstance(given, str):
        return f"as {in_words(given.removeprefix('growth.'))}"
    if not isinstance(given, dict):
        return "" if given is None else f"{given:g}"
    if "source" in given:
        how = "fixed at the median" if given["use"] == "median" else "estimated, with the prior"
        return f"{how} of {in_words(given['source'])}"
    words = f"{given['start']:g}" if given["fixed"] and given["start"] is not None else "estimated"
    if given["fixed"] and given["start"] is None:
        words = "fixed at its default"
    return words + (f", relative to {given['relative_to']}" if given.get("relative_to") else "")


def _growth(given: dict[str, Any] | None) -> str:
    """Returns the parameters of one sex's growth and weight, as far as it has its own."""
    given = given or {}
    young, old = given.get("young_age"), given.get("old_age")
    spread = given.get("spread", "spread").upper().replace("SPREAD", "spread")
    names = {
        "young_length": "young length" if young is None else f"length at age {young:g}",
        "old_length": f"length at age {old:g}"
        if old
        else "old length"
        if young is None
        else "Linf",
        "k": "k",
        "young_spread": f"{spread} of young fish",
        "old_spread": f"{spread} of old fish",
        "weight_a": "weight a",
        "weight_b": "weight b",
    }
    each = (
        f"{name}: {_parameter(given[key])}"
        for key, name in names.items()
        if given.get(key) is not None
    )
    return "; ".join(each)


def _maturity(given: dict[str, Any] | None) -> str:
    if not given:
        return ""
    if given["values"]:
        return f"by {given['by']}: {_parameter(given['values'])}"
    curve = f"midpoint {_parameter(given['midpoint'])}, slope {_parameter(given['slope'])}"
    return f"logistic by {given['by']}: {curve}"


def _recruitment(fit: Result) -> tuple[str, str]:
    form = fit.settings["recruitment"].get("form", "beverton_holt")
    return _RECRUITMENT.get(form, (in_words(form), ""))


def _proxy(fit: Result) -> str:
    reference = fit.settings["reference"]
    proxy = reference.get("proxy")
    return f"the {in_words(proxy)} target of {100 * reference[proxy]:g}%" if proxy else ""


def _structure(fit: Result) -> dict[str, str]:
    given, path = fit.settings, fit("trajectories")
    recruitment = given["recruitment"]
    caught = path.filter(quantity="catch")["year"]
    deviations = path.filter(quantity="recruitment_deviation")["year"]
    from_data = "From the weights at age" if given.get("weights") else ""
    male = given.get("male") or {}
    return {
        "Years of catch": years(min(caught), max(caught)),
        "Seasons (months)": ", ".join(f"{months:g}" for months in given["seasons"]),
        "Ages": f"0 to {given['plus_age']}, which is a plus group",
        "Sexes": str(given["sexes"]),
        "Natural mortality": _parameter(given["natural_mortality"]),
        "Natural mortality of males": _parameter(male.get("natural_mortality")),
        "Growth": _growth(given["growth"]) or from_data,
        "Growth of males": _growth(male.get("growth")),
        "Maturity": _maturity(given["maturity"]) or from_data,
        "Stock-recruit curve": _recruitment(fit)[0],
        "Steepness h": _parameter(recruitment["steepness"]),
        "SD of recruitment": _parameter(recruitment["sigma"]),
        "Recruitment deviations": "none"
        if recruitment["deterministic"] or deviations.is_empty()
        else years(min(deviations), max(deviations)),
        "Effects of series": "; ".join(
            f"{in_words(name)} on {in_words(effect['on'])}"
            for name, effect in given.get("effects", {}).items()
        ),
        "Rounds of Francis weighting": str(given["francis_rounds"] or ""),
        "Proxy for MSY": _proxy(fit),
    }


def _structures(fits: Sequence[Result]) -> Iterator[Part]:
    for start in range(0, len(fits), _RUNS_IN_A_TABLE):
        runs = fits[start : start + _RUNS_IN_A_TABLE]
        columns = [_structure(fit) for fit in runs]
        rows = [[key, *(capitalised(column[key]) for column in columns)] for key in columns[0]]
        yield table(
            "age_scenarios" + (f"-{1 + start // _RUNS_IN_A_TABLE}" if start else ""),
            "The structure of each age-structured run. A parameter with a value is fixed at it.",
            ["Assumption", *(fit.title for fit in runs)],
            (row for row in rows if any(row[1:])),
        )


def _selectivity(given: dict[str, Any]) -> str:
    if given.get("mirror"):
        return f"As {in_words(given['mirror'])}"
    words = capitalised(in_words(given["shape"]))
    if given.get("range"):
        first, last = given["range"]
        words = f"Only {first:g}" if first == last else f"{words} from {first:g} to {last:g}"
    return "" if words == "Flat" else words


def _fleets(fit: Result) -> list[list[str]]:
    rows, weights = [], fit("composition_weights")
    for name, fleet in fit.settings["fleets"].items():
        index = fleet.get("index")
        samples = [
            f"{kind} ({in_words(fleet[kind]['likelihood'])})"
            for kind in weights.filter(fleet=name)["kind"]
            if "likelihood" in fleet.get(kind, {})
        ]
        periods = fit("selectivities").filter(fleet=name)["first_year"].n_unique()
        rows.append(
            [
                fit.titles(name),
                "Yes" if name in fit("fleet_catches")["fleet"] else "No",
                fit.titles(index["series"] if isinstance(index, dict) else index) if index else "",
                capitalised(listed(samples)),
                _selectivity(fleet["length_selectivity"]),
                _selectivity(fleet["age_selectivity"]),
                str(periods) if periods > 1 else "",
            ]
        )
    return rows


def _tables_by_run(fits: Sequence[Result]) -> Iterator[Part]:
    """Yields the fleets and the priors. Runs that have the same ones share a table."""
    fleets: dict[str, list[Result]] = {}
    for fit in fits:
        fleets.setdefault(repr(_fleets(fit)), []).append(fit)
    headings = ["Fleet", "Catch", "Index", "Compositions", "Length selectivity", "Age selectivity"]
    headings.append("Periods of selectivity")
    for runs in fleets.values():
        caption = f"The fleets of {listed([run.called for run in runs])}."
        yield trimmed(table(runs[0].named("fleets"), caption, headings, _fleets(runs[0])))
    priors: dict[tuple[str, str, str], list[str]] = {}
    for fit in fits:
        for row in fit("parameter_checks").drop_nulls("prior").to_dicts():
            bounds = span(row["lower_bound"], row["upper_bound"])
            key = (key_label(row["parameter"]), prior_in_words(row["prior"]), bounds)
            priors.setdefault(key, []).append(fit.title)
    if priors:
        rows = ([*key, ", ".join(titles)] for key, titles in priors.items())
        caption = "The priors of the age-structured runs, which are penalties on the likelihood."
        yield table("age_priors", caption, ["Parameter", "Prior", "Bounds", "Runs"], rows)


def parts(fits: Sequence[Result]) -> Iterator[Part]:
    """Yields the methods of all the stock's age-structured models together."""
    yield with_maths(
        f"The model is a {NAME} that follows Stock Synthesis (Methot and Wetzel 2013). In a "
        "season of length $δ$, the number $N$ at age $a$ falls by $exp(−Z_{a} δ)$, where"
    )
    yield equation("Z_{a} = M_{a} + Σ_{f} F_{f} s_{f,a}")
    yield equation("C_{f} = F_{f} Σ_{a} s_{f,a} w_{f,a} N_{a} [1 − exp(−Z_{a} δ)] / Z_{a}")
    yield with_maths(
        "$M$ is natural mortality, $s$ the selectivity of fleet $f$, $w$ the mean weight of the "
        "fish that it selects, and $C$ its catch. Each $F$ is tuned to the reported catch."
    )
    for name, formula in dict.fromkeys(map(_recruitment, fits)):
        if formula:
            yield with_maths(f"On the {name} curve, the recruits of year $y$ are")
            yield equation(formula)
    described = with_maths(
        "$S$ is the spawning stock biomass (SSB), $S_{0}$ and $R_{0}$ are unfished values, and $h$ "
        "is the steepness. The deviation $d$ is penalised as normal with the SD $σ_{R}$, and $c$ "
        "is the share of the bias adjustment that applies. Indices are lognormal. The model is "
        "fitted by maximum likelihood, and standard errors are by the delta method. "
    )
    yield paragraph(*described.text, See("age_scenarios"), " defines each run.")
    if any(fit.settings["francis_rounds"] for fit in fits):
        yield paragraph("Compositions are reweighted by the method of Francis (2011).")
    yield from _structures(fits)
    yield from _tables_by_run(fits)


def in_brief(fit: Result) -> str:
    """Returns the model in a few words."""
    words = f"a {NAME} with {_recruitment(fit)[0]} recruitment, by maximum likelihood"
    return f"{words}, in which {_proxy(fit)} stands for MSY" if _proxy(fit) else words
