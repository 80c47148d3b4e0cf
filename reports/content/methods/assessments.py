"""The methods of a stock's assessments. This is the one place where reports know the models."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from reports.content.edition import Result, Stock
from reports.content.elements import Part, paragraph, section, table
from reports.content.limits import fits_behind, leading_assessment
from reports.content.methods import age_structured, production
from reports.content.titles import in_words
from reports.wording import capitalised, listed, years

_MOST_NAMED = 8


class Described(NamedTuple):
    heading: str
    parts: Callable[[Sequence[Result]], Iterator[Part]]
    in_brief: Callable[[Result], str]


def _shares(pool: Result) -> str:
    names = [pool.titles.within(name) for name in pool.settings["members"]]
    weights = pool.settings.get("weights")
    if not weights or len(set(weights)) == 1:
        many = len(names) > _MOST_NAMED
        return f"{f'{len(names)} runs' if many else listed(names)} in equal shares"
    total = sum(weights)
    return listed([f"{name} ({w / total:.0%})" for name, w in zip(names, weights, strict=True)])


def _pools(pools: Sequence[Result]) -> Iterator[Part]:
    each = " ".join(f"{pool.title} mixes the draws of {_shares(pool)}." for pool in pools)
    yield paragraph(
        f"{each} A pool's estimates are the medians of the mixture, so its intervals also allow "
        "for the differences between its members."
    )


def _pool_in_brief(pool: Result) -> str:
    models = listed(list(dict.fromkeys(_described(fit).in_brief(fit) for fit in fits_behind(pool))))
    return f"{models}, pooled over {_shares(pool)}"


def _leaves(settings: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(settings, dict):
        for name, inner in settings.items():
            yield from _leaves(inner, f"{key}.{name}" if key else name)
    elif settings not in (None, []):
        yield key, json.dumps(settings, ensure_ascii=False)


def _by_settings(fits: Sequence[Result]) -> Iterator[Part]:
    """A model that has no description here is still stated in full, by its settings."""
    for fit in fits:
        caption = f"The settings of {fit.called}."
        yield table(fit.named("settings"), caption, ["Setting", "Value"], _leaves(fit.settings))


_METHODS = {
    "production": Described("Surplus production model", production.parts, production.in_brief),
    "age_structured": Described(
        "Age-structured model", age_structured.parts, age_structured.in_brief
    ),
    "pool": Described("Pooling", _pools, _pool_in_brief),
}


def _described(assessment: Result) -> Described:
    words = f"{in_words(assessment.method)} model"
    unknown = Described(capitalised(words), _by_settings, lambda fit: f"a {words}")
    return _METHODS.get(assessment.method, unknown)


def parts(stock: Stock) -> Iterator[Part]:
    """Yields a section for each kind of model among the stock's assessments."""
    by_method: dict[str, list[Result]] = {}
    leader = leading_assessment(stock)
    leading = {fit.name for fit in fits_behind(leader)} if leader else set()
    for assessment in sorted(
        stock.results("assessments"),
        key=lambda one: ("members" in one.settings, one.name not in leading),
    ):
        by_method.setdefault(assessment.method, []).append(assessment)
    for fits in by_method.values():
        described = _described(fits[0])
        runs = f"This describes {listed([fit.called for fit in fits])}."
        named = [paragraph(runs, style="note")] if "members" not in fits[0].settings else []
        yield from section(described.heading, named, described.parts(fits))


def in_brief(assessment: Result) -> str:
    """Returns one sentence on what kind of model an assessment is."""
    return f"{capitalised(_described(assessment).in_brief(assessment))}."


def data_in_brief(assessment: Result) -> str:
    """Returns one sentence on the data that an assessment is fitted to, with their years."""
    caught = assessment("trajectories").filter(quantity="catch")["year"]
    spans: dict[str, list[int]] = {}
    for fit in fits_behind(assessment):
        for series, year in fit("residuals")["series", "year"].rows():
            spans.setdefault(fit.titles.within(series), []).append(year)
        for kind, year in fit("composition_fits")["kind", "year"].unique().sort("kind").rows():
            spans.setdefault(f"samples of {in_words(kind)}", []).append(year)
    each = [f"{name} ({years(min(some), max(some))})" for name, some in spans.items()]
    if len(each) > _MOST_NAMED:
        each[_MOST_NAMED - 1 :] = [f"{len(each) - _MOST_NAMED + 1} other series"]
    return f"{listed([f'The catch ({years(min(caught), max(caught))})', *each])}."
