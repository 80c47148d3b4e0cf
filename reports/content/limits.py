"""The catch limit that a stock's advice is, and how far a limit is rounded."""

import math
from dataclasses import dataclass
from typing import Any

from reports.content.edition import Result, Stock
from reports.wording import listed, number, years

_BOUNDS = ("cap", "floor", "ceiling")


@dataclass(frozen=True)
class Limit:
    """A row of `advice`. Releases of format 3 have none of its later columns."""

    advice: Result
    row: dict[str, Any]

    @property
    def rule(self) -> str:
        """Returns the rule's name in the settings."""
        return self.row["rule"]

    @property
    def rule_in_words(self) -> str:
        """Returns the rule as a sentence names it, such as "the hockey stick rule"."""
        title = self.advice.titles.within(self.rule).removeprefix("the ").removeprefix("The ")
        names_itself = {"rule", "hcr", "procedure"} & set(title.lower().split())
        return f"the {title}" if names_itself else f"the {title} rule"

    @property
    def settings(self) -> dict[str, Any]:
        """Returns the rule's settings."""
        return self.advice.settings.get("rule_settings", {}).get(self.rule, {})

    @property
    def years(self) -> str:
        """Returns the year or years that it is for."""
        return years(self.row["year"], self.row["last_year"])

    @property
    def bound(self) -> str | None:
        """Returns cap, floor or ceiling if one of them decides it."""
        return self.row["decided_by"] if self.row["decided_by"] in _BOUNDS else None

    @property
    def previous(self) -> str:
        """Returns the figure that its change is measured from, with what that is."""
        basis = self.row["previous_basis"]
        if basis in (None, "previous_limit_t"):
            basis = "the previous limit"
        return f"{basis} ({self.row['previous_t']:,.0f} t)"

    def _bounds(self) -> list[float]:
        """The amounts that rounding must not carry the limit across."""
        rule, previous = self.settings, self.row["previous_t"]
        bounds = [rule.get("floor_t"), rule.get("ceiling_t")]
        for cap, sign in zip(caps(rule), (-1, 1), strict=True):
            if cap is not None and previous:
                bounds.append(previous * (1 + sign * cap))
        return [bound for bound in bounds if bound]

    @property
    def tonnes(self) -> float:
        """Returns the limit, rounded as its uncertainty warrants.

        The last digit kept is that of a tenth of the interval's half-width, with two to four
        digits in all, or three if it has no interval. A limit that a cap, floor or ceiling decides
        is plain arithmetic, and is given to the tonne.
        """
        limit, lower, upper = (self.row[key] for key in ("catch_t", "lower", "upper"))
        if limit <= 0:
            return 0.0
        bounds, first_digit = self._bounds(), math.floor(math.log10(limit))
        to_the_tonne = round(limit, max(0, 2 - first_digit))
        if self.bound or any(math.isclose(limit, bound) for bound in bounds):
            return to_the_tonne
        digits = 3
        if lower is not None and upper is not None and 0 < upper - lower < math.inf:
            last_digit = math.floor(math.log10((upper - lower) / 20))
            digits = min(max(first_digit - last_digit + 1, 2), 4)
        for kept in range(digits, first_digit + 2):
            rounded = round(limit, kept - 1 - first_digit)
            if all((rounded - bound) * (limit - bound) >= 0 for bound in bounds):
                return rounded
        return round(limit, digits - 1 - first_digit) if digits > first_digit else to_the_tonne

    @property
    def printed(self) -> str:
        """Returns the rounded limit without its unit."""
        return amount(self.tonnes)

    @property
    def uncapped(self) -> str:
        """Returns what the rule gives with no cap, floor or ceiling. It has no interval."""
        return number(self.row["uncapped_t"], 2)

    def shares(self) -> str | None:
        """Returns a sentence on its division, in parts of the rounded limit."""
        rows = self.advice("advice_shares").filter(rule=self.rule)["holder", "share"].rows()
        parts = [
            f"{amount(share * self.tonnes)} t for {self.advice.titles.within(holder)} "
            f"({100 * share:.4g}%)"
            for holder, share in rows
        ]
        return f"The limit is shared as {listed(parts)}." if parts else None


def caps(rule: dict[str, Any]) -> list[float | None]:
    """Returns the largest fall and the largest rise that a rule's settings allow."""
    return [
        rule.get("max_change") if rule.get(key) is None else rule[key]
        for key in ("max_decrease", "max_increase")
    ]


def amount(tonnes: float) -> str:
    """Returns tonnes as a whole number, or to three digits if they are few."""
    return f"{tonnes:,.0f}" if tonnes >= 100 else f"{tonnes:.3g}"


def limits_of(advice: Result) -> list[Limit]:
    """Returns an advice block's limits."""
    return [Limit(advice, row) for row in advice("advice").to_dicts()]


def candidates(stock: Stock) -> list[Limit]:
    """Returns the limits of the advice block that the settings name, or else of all."""
    named = stock.setting("advice")
    blocks = [advice for advice in stock.results("advice") if named in (None, advice.name)]
    return [limit for advice in blocks for limit in limits_of(advice)]


def advised(stock: Stock) -> Limit | None:
    """Returns the limit under the adopted rule, or the stock's only limit. It never guesses."""
    adopted = stock.setting("adopted_rule")
    limits = [limit for limit in candidates(stock) if adopted in (None, limit.rule)]
    return limits[0] if len(limits) == 1 else None


def leading_advice(stock: Stock) -> Result | None:
    """Returns the advice block that the documents follow."""
    limit = advised(stock) or next(iter(candidates(stock)), None)
    return limit.advice if limit else None


def leading_assessment(stock: Stock) -> Result | None:
    """Returns the assessment of the advice, or else the one that is named, or else the first."""
    advice = leading_advice(stock)
    if advice and (found := stock.find(advice.settings["assessment"])):
        return found
    assessments = stock.results("assessments")
    named = [one for one in assessments if one.name == stock.setting("assessment")]
    return next(iter(named or assessments), None)


def fits_behind(assessment: Result) -> list[Result]:
    """Returns the fits that an assessment is made of: itself, or all its members."""
    members = assessment.settings.get("members")
    if not members:
        return [assessment]
    fits = (fit for name in members for fit in fits_behind(assessment.input(name)))
    return list({fit.version: fit for fit in fits}.values())
