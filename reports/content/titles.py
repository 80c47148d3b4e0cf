"""Titles in place of the identifiers of blocks, rules, series and scenarios."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

import polars as pl

from reports.wording import capitalised

_ABBREVIATIONS = {
    *("bmsy", "cpue", "cv", "fmsy", "glm", "glmm", "hcr", "mse", "msy", "npfc", "pdo", "spr"),
    *("ssb", "sst", "tac"),
}


def in_words(identifier: str) -> str:
    """Returns an identifier as words, such as "B1 peels" for b1_peels."""
    words = re.sub(r"(?<=[A-Za-z])\.(?=\w)", ", ", identifier).replace("_", " ").split()
    return " ".join(
        word.upper() if word in _ABBREVIATIONS or re.fullmatch(r"[a-z]\d+", word) else word
        for word in words or [identifier]
    )


class Titles:
    """The titles that a stock's authors gave. Any other name is shown as its own words."""

    def __init__(self, given: Mapping[str, str]) -> None:
        self._given = given
        self._used: set[str] = set()

    def __call__(self, name: str) -> str:
        """Returns a name's title, for a heading or a cell."""
        return capitalised(self.within(name))

    def within(self, name: str) -> str:
        """Returns a name's title, for use within a sentence."""
        owner, colon, rest = name.partition(": ")  # as in "fishery: mean age"
        if colon and name not in self._given:
            return f"{self.within(owner)}: {rest}"
        for key in (name, name.rpartition(".")[2]):
            if key in self._given:
                self._used.add(key)
                return " ".join(self._given[key].split())
        return in_words(name)

    def distinct(self, names: Iterable[str]) -> dict[str, str]:
        """Returns each name's title. Those that would be the same also show their names."""
        titles = {name: self(name) for name in names}
        counts = Counter(titles.values())
        return {n: title if counts[title] == 1 else f"{title} ({n})" for n, title in titles.items()}

    def of_rows(self, rows: pl.DataFrame, *columns: str) -> pl.DataFrame:
        """Returns the rows with titles in place of the names in these columns."""
        return rows.with_columns(
            pl.col(column).replace(self.distinct(rows[column].drop_nulls().unique()))
            for column in columns
        )

    def in_message(self, message: str) -> str:
        """Returns a check's message with words in place of the identifiers that it has."""
        message = re.sub(r"[\w.]+(?= \(p = )", lambda found: self.within(found[0]), message)
        message = re.sub(
            r"(?<=\b[Rr]ule )\w+",
            lambda found: f'"{self.within(found[0])}"' if self.is_given(found[0]) else found[0],
            message,
        )
        message = re.sub(r"\b(encounter|positive): ", r"In the \1 part, ", message)
        message = re.sub(
            r"\bcorrelation_(\w+):(\w+):(\w+)",
            lambda found: (
                f"the {found[1]} correlation of {self.within(found[2])} and {self.within(found[3])}"
            ),
            message,
        )
        return message.replace("`", "")

    def is_given(self, name: str) -> bool:
        """Returns whether the authors gave this name a title."""
        return name in self._given

    def unused(self) -> list[str]:
        """Returns the names whose titles have not been asked for."""
        return [name for name in self._given if name not in self._used]
