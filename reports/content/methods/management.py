"""The methods of advice: each harvest control rule, and its calendar."""

from collections.abc import Iterator
from typing import Any

from reports.content import advice as advice_content
from reports.content.edition import Result
from reports.content.elements import Part, equation, sentences, table, with_maths
from reports.content.limits import Limit, caps, limits_of
from reports.wording import capitalised, listed


def _threshold(rule: dict[str, Any], name: str, size: str) -> str:
    """Returns a threshold with its unit, or "" if it is zero."""
    if rule.get(f"{name}_t") is not None:
        return f"{rule[f'{name}_t']:,.10g} t"
    share, point = rule.get(f"{name}_b0"), f"{size}0"
    if share is None:
        share, point = rule[name], f"{size}MSY"
    if not share:
        return ""
    return f"{share:g} " * (share != 1) + "dynamic " * bool(rule.get("dynamic_b0")) + point


def _uncapped(rule: dict[str, Any], block: Result) -> str:
    if rule.get("index"):
        power = f", to the power {rule['gain']:g}" if rule["gain"] != 1 else ""
        return (
            f"the last limit × the mean of {block.titles.within(rule['index'])} in the last "
            f"{rule['recent_years']} years over that in the {rule['earlier_years']} before{power}"
        )
    basis, f = block.basis, f"{rule['f_fraction']:g} " * (rule["f_fraction"] != 1) + "FMSY"
    is_rate = (basis.stock_size, basis.f_basis) == ("biomass", "harvest_rate")
    words = f"{f} × B" if is_rate else f"the catch at {f}"
    if rule["shape"] == "hockey_stick":
        upper, lower = (_threshold(rule, n, basis.symbol) for n in ("breakpoint", "biomass_limit"))
        end = f"at {lower}" if lower else "when no stock is left"
        words += f", with F lowered in a straight line below {upper}, to zero {end}"
    if rule.get("percentile") is not None:
        words += f"; percentile {rule['percentile']:g} of that catch"
    return words


def definition(block: Result, name: str) -> str:
    """Returns a rule in words, from the settings that a block was computed with."""
    rule = block.settings["rule_settings"][name]
    clauses = [_uncapped(rule, block)]
    fall, rise = caps(rule)
    moves = {"changes": rise} if fall == rise else {"rises": rise, "falls": fall}
    if capped := [
        f"{verb} by at most {100 * cap:g}%" for verb, cap in moves.items() if cap is not None
    ]:
        where = "" if rule.get("cap_below_breakpoint", True) else " while above the breakpoint"
        clauses.append(f"it {listed(capped)} from the last limit{where}")
    if rule.get("floor_t"):
        clauses.append(f"it is at least {rule['floor_t']:,.10g} t while the fishery is open")
    if rule.get("ceiling_t"):
        clauses.append(f"it is at most {rule['ceiling_t']:,.10g} t")
    if (held := block.settings.get("calendar_settings", {}).get("limit_years", 1)) > 1:
        clauses.append(f"it holds for {held} years")
    return "; ".join(clauses)


def fishing_in_words(block: Result, given: dict[str, Any]) -> str:
    """Returns how a scenario or a management procedure fishes."""
    tuned = f", but with {given['tune']['parameter']} tuned" if given.get("tune") else ""
    if given.get("rule"):
        return capitalised(definition(block, given["rule"])) + tuned
    if given.get("tune"):
        return f"A constant {given['tune']['parameter']}, which is tuned"
    if given.get("catch_t") is not None:
        return f"A catch of {given['catch_t']:,.10g} t"
    if given.get("f") is not None:
        return f"F = {given['f']:g}"
    return "F = " + f"{given['f_over_fmsy']:g} " * (given["f_over_fmsy"] != 1) + "FMSY"


def rule_in_brief(limit: Limit) -> str:
    """Returns sentences on what a rule is, and on which year's stock it sees."""
    words = f"The total allowable catch (TAC) is {definition(limit.advice, limit.rule)}."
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
        (
            [advice.titles(limit.rule), capitalised(definition(advice, limit.rule))]
            for limit in limits
        ),
    )
    yield from advice_content.rule_shapes(advice)
