"""The methods of state-space surplus production models."""

from collections.abc import Iterator, Sequence
from typing import Any

from reports.content.edition import Result
from reports.content.elements import Part, See, equation, paragraph, table, with_maths
from reports.content.elements import without_empty_columns as trimmed
from reports.content.methods.priors import parameter_label, prior_in_words
from reports.wording import listed, years

NAME = "Bayesian state-space surplus production model"
_CURVES = {
    "npfc": (
        "Pella-Tomlinson",
        "Pella and Tomlinson (1969)",
        "g(B) = r B [1 − (B / K)^{z}],    F_{MSY} = r z / (1 + z),    B_{MSY} = K (1 + z)^{−1/z}",
    ),
    "jabba": (
        "Pella-Tomlinson, over z",
        "Pella and Tomlinson (1969), divided by its shape $z$",
        "g(B) = (r / z) B [1 − (B / K)^{z}],    F_{MSY} = r / (1 + z),    "
        "B_{MSY} = K (1 + z)^{−1/z}",
    ),
    "schaefer": (
        "Schaefer",
        "Schaefer (1954)",
        "g(B) = r B (1 − B / K),    F_{MSY} = r / 2,    B_{MSY} = K / 2",
    ),
    "fox": ("Fox", "Fox (1970)", "g(B) = −r B log(B / K),    F_{MSY} = r,    B_{MSY} = K / e"),
}
_DEFAULTS: dict[str, Any] = {
    "q_change": "none",
    "hyperstability": 1.0,
    "cv": "own",
    "fixed_sd": 0.0,
    "sigma": "separate",
    "variance_multiplier": 1.0,
    "scale_to_mean": False,
    "exclude_years": [],
    "month": None,
    "q": {"lower": 0.0, "upper": None, "dist": "log_uniform"},
}
_UNKNOWN = "not recorded"
_Q_CHANGES = {"none": "Constant", "random_walk": "Random walk", "trend": "Trend"}


def _curve(fit: Result) -> tuple[str, str, str]:
    shape = fit.settings["shape"]
    return _CURVES[fit.settings["r_basis"] if shape == "pella_tomlinson" else shape]


def _options(fit: Result, address: str) -> dict[str, Any]:
    """Returns the options that a series was fitted with."""
    block = address.partition(".")[0]
    if resolved := fit.settings.get("index_options"):
        return _DEFAULTS | resolved.get(address, resolved.get(block, {}))
    # An older fit has each table with its defaults filled in. So where a series' table has a
    # default and its block's has not, it cannot be told which applied.
    of_block = _DEFAULTS | fit.settings["index"].get(block, {})
    if address not in fit.settings["index"]:
        return of_block
    own = _DEFAULTS | fit.settings["index"][address]
    return {
        key: _UNKNOWN if own[key] == _DEFAULTS[key] != of_block[key] else own[key]
        for key in _DEFAULTS
    }


def _fitted_series(fit: Result) -> Iterator[tuple[str, dict[str, Any], bool]]:
    """Yields each series' label, its options, and whether its source gives it a CV."""
    labels = fit("residuals")["series"]
    for listed_as in fit.settings["indices"]:
        block, _, part = listed_as.partition(".")
        rows = fit.input(block)("indices")
        for name in [part] if part else rows["category"].unique(maintain_order=True):
            address = f"{block}.{name}"
            if label := next((one for one in (address, name, block) if one in labels), None):
                yield label, _options(fit, address), rows.filter(category=name)["cv"].count() > 0


def _variance(options: dict[str, Any], has_cv: bool, fit: Result) -> str:
    keys = ("cv", "fixed_sd", "sigma", "variance_multiplier")
    if _UNKNOWN in (options[key] for key in keys):
        return _UNKNOWN
    terms, cv = [], options["cv"]
    if isinstance(cv, dict):
        left_out = f" without {listed(cv['exclude_years'])}" if cv["exclude_years"] else ""
        terms.append(f"mean CV² of {fit.titles.within(cv['mean_of'])}{left_out}")
    elif cv == "own" and has_cv:
        terms.append("CV²")
    if options["fixed_sd"]:
        terms.append(f"{options['fixed_sd']:g}²")
    if options["sigma"] != "none":
        terms.append("shared σ²" if options["sigma"] == "shared" else "own σ²")
    total, multiplier = " + ".join(terms), options["variance_multiplier"]
    return total if multiplier == 1 else f"{multiplier:g} × ({total})"


def _other_options(options: dict[str, Any], has_months: bool) -> str:
    notes = []
    if isinstance(options["q"], int | float):
        notes.append(f"q is fixed at {options['q']:g}")
    if options["month"] == "mean":
        notes.append("follows the year's mean biomass")
    elif isinstance(options["month"], int | float):
        notes.append(f"month {options['month']:g}")
    elif has_months:
        notes.append("in the months of its source")
    if options["scale_to_mean"] is True:
        notes.append("scaled to its mean")
    if options["exclude_years"] and options["exclude_years"] != _UNKNOWN:
        notes.append(f"without {listed(options['exclude_years'])}")
    return "; ".join(notes)


def _scenarios(fits: Sequence[Result]) -> Part:
    rows = []
    for fit in fits:
        for position, (label, options, has_cv) in enumerate(_fitted_series(fit)):
            fitted, exponent = fit("residuals").filter(series=label), options["hyperstability"]
            if not isinstance(exponent, str):
                exponent = f"Fixed at {exponent:g}"
            rows.append(
                [
                    "" if position else fit.title,
                    fit.titles(label),
                    years(min(fitted["year"]), max(fitted["year"])),
                    {"shared": "Shared", "separate": "Own"}.get(exponent, exponent),
                    _Q_CHANGES.get(options["q_change"], _UNKNOWN),
                    _variance(options, has_cv, fit),
                    _other_options(options, fitted["month"].count() > 0),
                ]
            )
    headings = ["Run", "Index", "Years", "Exponent b", "Catchability q", "Variance v", "Also"]
    caption = (
        "The scenarios: the indices of each production model, and how each is observed. A shared "
        "parameter is one value for all the indices of a run that share it."
    )
    return trimmed(table("production_scenarios", caption, headings, rows))


def _fixed(fit: Result) -> Iterator[tuple[str, str]]:
    """Yields the parameters that the run uses, and whose settings give them a value."""
    used = {"k", "r", "p0", "tau"}
    if fit.settings["shape"] == "pella_tomlinson":
        used.add("z" if fit.settings["priors"].get("bmsy_over_k") is None else "bmsy_over_k")
    for _, options, _ in _fitted_series(fit):
        used |= {"b"} if options["hyperstability"] in ("shared", "separate") else set()
        used |= {"sigma"} if options["sigma"] != "none" else set()
        used |= {{"random_walk": "q_walk_sd", "trend": "q_growth"}.get(options["q_change"], "")}
    for name, prior in fit.settings["priors"].items():
        if name in used and isinstance(prior, int | float):
            yield name, f"Fixed at {prior:,.10g}"


def _priors(fits: Sequence[Result]) -> Part:
    runs: dict[tuple[str, str], list[str]] = {}
    for fit in fits:
        stated = [
            (name, prior_in_words(text))
            for name, text in fit("priors")["parameter", "prior"].rows()
        ]
        for name, words in (*stated, *_fixed(fit)):
            runs.setdefault((name, words), []).append(fit.title)
    first = ("k", "r", "z", "bmsy_over_k", "p0", "tau", "sigma", "b")
    rows = [
        [
            parameter_label(name, fits[0].titles) + (" (t)" if name == "k" else ""),
            words,
            "" if len(fits) == 1 else ("All" if len(titles) == len(fits) else ", ".join(titles)),
        ]
        for (name, words), titles in sorted(
            runs.items(), key=lambda item: (*first, item[0][0]).index(item[0][0])
        )
    ]
    caption = "The priors of the production models."
    return trimmed(table("production_priors", caption, ["Parameter", "Prior", "Runs"], rows))


def _departures(settings: dict[str, Any]) -> Iterator[str]:
    """Yields a clause for each way in which a run departs from the equations."""
    if year := settings.get("process_error_from"):
        yield f"the process error has an SD of {settings['early_process_sd']:g} before {year}"
    if bounds := settings.get("depletion_bounds"):
        yield f"B / K is kept between {bounds[0]:g} and {bounds[1]:g}"
    if settings.get("use_catch_se"):
        yield "the true catch is lognormal about the reported one, with the errors of its source"
    elif cv := settings.get("catch_cv"):
        yield f"the true catch is lognormal about the reported one, with a log SD of {cv:g}"
    for name, effect in settings.get("effects", {}).items():
        acts_on = "surplus production" if effect["on"] == "productivity" else "next biomass"
        yield f"each year's {acts_on} is multiplied by exp(β x), where x is {name}, standardised"


def _shared(fits: Sequence[Result], said: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Yields each distinct statement, after the words that name the runs of which it is true."""
    for words in dict.fromkeys(filter(None, said)):
        own = [fit.called for fit, one in zip(fits, said, strict=True) if one == words]
        yield "" if len(own) == len(fits) else f"In {listed(own)}, ", words


def _sentence(runs: str, words: str) -> str:
    return f"{runs}{words}." if runs else f"{words[0].upper()}{words[1:]}."


def parts(fits: Sequence[Result]) -> Iterator[Part]:
    """Yields the methods of all the stock's production models together."""
    yield paragraph(f"The model is a {NAME} (Meyer and Millar 1999). Biomass follows")
    yield equation("B_{t+1} = [B_{t} + g(B_{t}) − C_{t}] exp(u_{t}),    u_{t} ~ Normal(0, τ²)")
    yield with_maths(
        "where $B_{t}$ is the biomass at the start of year $t$, $C_{t}$ the catch, and $u_{t}$ the "
        "process error. The first biomass is $P_{0} K$ times such an error. The harvest rate is "
        "$F_{t} = C_{t} / B_{t}$, and MSY is $F_{MSY} B_{MSY}$. The surplus production $g$ depends "
        "on the intrinsic growth rate $r$ and the carrying capacity $K$."
    )
    curves = {_curve(fit)[0]: _curve(fit) for fit in fits}
    for runs, name in _shared(fits, [_curve(fit)[0] for fit in fits]):
        _, source, formula = curves[name]
        introduced = with_maths(f"{'it' if runs else 'It'} is that of {source}:")
        yield paragraph(runs, *introduced.text)
        yield equation(formula)
    for runs, words in _shared(fits, [listed(list(_departures(fit.settings))) for fit in fits]):
        yield paragraph(_sentence(runs, words))
    yield with_maths("Each index $i$ is lognormal about a power of the biomass:")
    yield equation("I_{i,t} = q_{i,t} B_{t}^{b} exp(e_{i,t}),    e_{i,t} ~ Normal(0, v_{i,t})")
    observed = with_maths(
        "where $q$ is the catchability. With an exponent $b$ below 1 the index is hyperstable, and "
        "falls more slowly than the biomass. The variance $v$ may include the index's own CV, and "
        "an estimated $σ$. "
    )
    yield paragraph(
        *observed.text,
        See("production_scenarios"),
        " defines each run, and ",
        See("production_priors"),
        " gives the priors.",
    )
    yield _scenarios(fits)
    yield _priors(fits)
    yield paragraph(
        "The posterior is sampled by the No-U-Turn sampler (Hoffman and Gelman 2014), and "
        "estimates are its medians. A draw that could not have given the catch has no weight."
    )
    tests = [
        "a fit must have R-hat of at most {max_rhat:g} and an effective sample size of at least "
        "{min_ess:,g} (Vehtari et al. 2021), over {chains} chains".format(**fit.settings["sampler"])
        for fit in fits
    ]
    yield paragraph(" ".join(_sentence(*shared) for shared in _shared(fits, tests)))


def in_brief(fit: Result) -> str:
    """Returns the model in a few words."""
    return f"a {NAME} ({_curve(fit)[0].partition(',')[0]})"
