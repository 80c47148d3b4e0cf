"""The methods of advice: each harvest control rule, and its calendar."""

from collections.abc import Iterator

from reports.content import advice as advice_content
from reports.content.edition import Result
from reports.content.elements import Part, equation, sentences, table, with_maths
from reports.content.limits import Limit, limits_of
from reports.wording import capitalised


def _definition(limit: Limit) -> str:
    words = limit.row["definition"].replace(" x ", " × ").replace(" 1 BMSY", " BMSY")
    words = words.replace(" 1 SSBMSY", " SSBMSY")
    if index := limit.settings.get("index"):
        words = words.replace(f"mean of {index} ", f"mean of {limit.advice.titles.within(index)} ")
    return words


def rule_in_brief(limit: Limit) -> str:
    """Returns sentences on what a rule is, and on which year's stock it sees."""
    words = f"The total allowable catch (TAC) is {_definition(limit)}."
    if limit.settings.get("index"):
        return words
    basis = limit.advice.basis
    size = basis.size_in_words.removeprefix("the ")
    return f"{words} The rule sees the {size} of {limit.row['biomass_year']}."


def parts(advice: Result) -> Iterator[Part]:
    """Yields the rules of an advice block: their equation, definitions and shapes."""
    limits, basis = limits_of(advice), advice.basis
    first, size = limits[0].row, basis.symbol
    on_biomass = [limit for limit in limits if not limit.settings.get("index")]
    yield sentences(
        "A harvest control rule (HCR) turns the results into a limit on the catch, or total "
        f"allowable catch (TAC). The advice is for {limits[0].years}.",
        f"A rule on the stock's size is applied to the {basis.estimates} for "
        f"{first['biomass_year']}."
        if on_biomass
        else None,
        advice_content.interim_years(advice),
    )
    if any(limit.settings.get("shape") == "hockey_stick" for limit in on_biomass):
        yield with_maths(
            f"A hockey-stick rule lowers F from a fraction $φ$ of FMSY at its breakpoint "
            f"${size}_{{trigger}}$ to zero at its limit ${size}_{{lim}}$:"
        )
        yield equation(
            f"F = φ F_{{MSY}} min{{1, max[0, ({size} − {size}_{{lim}}) / "
            f"({size}_{{trigger}} − {size}_{{lim}})]}}"
        )
    yield table(
        advice.named("rules"),
        "The harvest control rules.",
        ["Rule", "The limit is"],
        ([advice.titles(limit.rule), capitalised(_definition(limit))] for limit in limits),
    )
    yield from advice_content.rule_shapes(advice)
