"""Names the columns of a series or composition that look meant for use, and are not used."""

import re
from collections.abc import Iterator, Sequence

import polars as pl

from ingest.sources.series_settings import YearlySettings
from ingest.tables.encodings import UNDECODED
from ingest.tables.headings import key
from ingest.tables.non_records import is_total
from ingest.tables.table import Table
from ingest.tables.unit_words import UNIT_LABEL
from ingest.wording import shortened

UNCERTAINTY = (
    r"\b(cv|se|sd|std|stderr|stdev|sigma|logse|logsd|selog|sdlog|variance"
    r"|standard (error|deviation))\b"
    r"|変動係数|標準誤差|变异系数|标准误|표준오차"
)
UNIT = rf"\b({UNIT_LABEL}|uom|multiplier|scale|scaling)\b|単位|单位|單位|단위"
SPECIES = (
    r"\b(species|spp?|taxon|taxa|scientific name|common name|especies?|espèces?|espécies?|arte?r"
    r"|fischart|вид|aphia ?id)\b|^art$|[魚鱼][種种]|種名|物种|品种|어종|품종"
)
FLEET = (
    r"\b(fleet|gear|flag|country|member|nation|fishery|m[eé]tier|flota|flotte|pa[ií]s|pays|страна)\b"
    r"|漁法|漁業種類|[国國]|국가|업종"
)
SEASON = r"\b(season|seas|quarter|qtr|month|semester|trimestre)\b|四半期|季|^月$"
SERIES = r"\b(series|index|survey|area|region|stock|model|method)\b"
SEX = r"\b(sex|gender|sexo|sexe|пол)\b|性[別别]|성별"
SAMPLE_SIZE = r"^(n|nsamp|n ?samples?|samples|sample ?size|neff|n eff|eff ?n|ess|input n|n ?fish)$"
CATCH = (
    r"\b(catch(es)?|landings?|landed|discards?|removals?|yield|capturas?|captures?|fang|fangst|вылов"
    r"|улов)\b|[漁渔][獲获]|水揚|[产產]量|어획"
)
_REMARK = (
    r"\b(notes?|comments?|remarks?|sources?|status|references?|ref|date|updated|id)\b"
    r"|備考|备注|비고"
)


def words(heading: str) -> str:
    """Returns a heading as words in lower case. "SampleSize" is two."""
    return " ".join(re.findall(r"[^\W_]+", key(re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", heading))))


def looks_like(pattern: str, heading: str) -> bool:
    """Returns whether a heading's words match a pattern."""
    return bool(re.search(pattern, words(heading)))


def is_about(heading: str, values: Sequence[str]) -> bool:
    """Returns whether a heading such as "cv" or "survey cv" may belong to one of these columns."""
    general = f"{UNCERTAINTY}|{UNIT}|\\b(log|ln|of|the|percent|pct|name|mult|measure)\\b"
    rest = set(re.sub(general, " ", words(heading)).split())
    return any(rest <= set(words(value).split()) for value in values)


def columns(table: Table, settings: YearlySettings) -> list[str]:
    """Returns the headings that are not read, and of which the settings say nothing."""
    further = getattr(settings, "further", {})
    absent = [field for field, heading in vars(settings.columns).items() if heading == ""]  # type: ignore[attr-defined]
    named = [*settings.ignore, *settings.select, *absent]
    named += [spec.heading or name for name, spec in further.items()]
    spoken_for = {index for heading in named for index in table.column_indices(heading)}
    return [
        heading
        for index, heading in enumerate(table.headings)
        if heading and key(heading) not in table.used and index not in spoken_for
        if table.column_indices(heading) == [index]
    ]


def matching(table: Table, settings: YearlySettings, pattern: str, fewest: int = 1) -> list[str]:
    """Returns the spare columns with such a heading, and at least so many different values."""
    return [
        heading
        for heading in columns(table, settings)
        if looks_like(pattern, heading) and table.peek(heading).drop_nulls().n_unique() >= fewest
    ]


def quietly_numbers(table: Table, heading: str) -> pl.Series | None:
    """Returns the values of a column that is mostly numbers, without counting it as used."""
    if UNDECODED in heading or table.peek(heading).str.contains(UNDECODED).any():
        return None
    used = set(table.used)
    read = table.try_numbers(heading)
    table.used = used
    return read.values if read.values.count() > read.unreadable.sum() else None


def numeric(table: Table, settings: YearlySettings) -> dict[str, pl.Series]:
    """Returns the values of each unused column that is mostly numbers."""
    each = {heading: quietly_numbers(table, heading) for heading in columns(table, settings)}
    return {heading: values for heading, values in each.items() if values is not None}


def listed(labels: pl.Series) -> str:
    """Returns the first few distinct labels as text, for a message."""
    return shortened(labels.drop_nulls().unique().sort().to_list(), 4)


def differs_within(labels: pl.Series, groups: pl.Series) -> bool:
    """Returns whether any group has more than one label."""
    return pl.DataFrame({"group": groups, "label": labels}).unique()["group"].is_duplicated().any()


def mixed_labels(table: Table, settings: YearlySettings, groups: pl.Series) -> Iterator[str]:
    """Yields the unused columns of text, whatever their heading, that differ within a group."""
    numbers = numeric(table, settings)
    for heading in columns(table, settings):
        labels = table.peek(heading)
        is_label = heading not in numbers and not labels.has_nulls()
        if is_label and not looks_like(_REMARK, heading) and differs_within(labels, groups):
            yield heading


def other_catches(table: Table, settings: YearlySettings, read: dict[str, pl.Series]) -> list[str]:
    """Returns the unused columns that may be other fleets' catches, unless their total was read."""
    others = numeric(table, settings)
    others = {
        heading: values
        for heading, values in others.items()
        if not looks_like(f"{UNCERTAINTY}|{UNIT}|{SEASON}|{SPECIES}|{_REMARK}|cpue|effort", heading)
        and not pl.select(is_total(pl.lit(heading))).item()
    }
    if any(looks_like(CATCH, heading) for heading in read):
        others = {
            heading: values for heading, values in others.items() if looks_like(CATCH, heading)
        }
    if not others or any(pl.select(is_total(pl.lit(heading))).item() for heading in read):
        return []
    total = pl.DataFrame(read).sum_horizontal()

    def is_same(values: pl.Series) -> bool:
        """The same catch again, perhaps in another unit."""
        ratios = (values / total).filter(total > 0).drop_nulls().log10()
        return bool(ratios.len()) and bool(((ratios - ratios.round()).abs() < 0.005).all())

    if is_same(pl.DataFrame(others).sum_horizontal()):
        return []
    return [heading for heading, values in others.items() if not is_same(values)]


def warn(table: Table, unread: Sequence[str], advice: str) -> None:
    """Warns that these columns are not used.

    Each is named once, with the first advice that suits.
    """
    names = [f'"{heading}"' for heading in dict.fromkeys(unread) if heading not in table.queried]
    table.queried |= set(unread)
    if names:
        subject = (
            f"the column {names[0]} is"
            if len(names) == 1
            else f"the columns {', '.join(names[:8])} are"
        )
        table.notes.append(
            f"{table.name}: {subject} not used. {advice} Otherwise, list it under ignore."
        )


def warn_of_idle_codes(tables: Sequence[Table], settings: YearlySettings) -> None:
    """Warns of each heading under `missing_in` whose column is not read."""
    for heading in settings.missing_in:
        if not any(key(heading) in table.used for table in tables):
            cause = "is not read" if any(t.has(heading) for t in tables) else "is not there"
            tables[0].notes.append(
                f'missing_in changes nothing for "{heading}": that column {cause}.'
            )
