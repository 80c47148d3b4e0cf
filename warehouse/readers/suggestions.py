"""Guesses from a file's headings what kind of source it is, and which column is which."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import PurePosixPath

from warehouse.readers import units
from warehouse.readers.headings import key
from warehouse.readers.settings import TableSettings
from warehouse.readers.table import open_table
from warehouse.readers.unpacking import SourceFile, Spool, unpacked

_DEGREES = r"( ?[0-9]{1,2}| dd| deg\w*| start)?"
# Each field's patterns, the likeliest first. A heading goes to the first field that wants it.
_PATTERNS = {
    "year": (r"year|yy|yyyy|yr|a[nñ]o|ann[ée]e|年|年度|年份", r"\w+ year"),
    "quarter": (r"quarter|qtr|qq|trimestre|四半期|季度",),
    "month": (r"month|mm|mon|mes|mois|月|月份",),
    "day": (r"day|dd|日",),
    "date": (r"date|fecha|日付|日期|年月日|操業日", r".*\bdate(time)?\b.*"),
    "lat": (rf"(start )?lat(itude)?c?{_DEGREES}|緯度|纬度", r".*\blat(itude)?\b.*"),
    "lon": (rf"(start )?lon(g|gitude)?c?{_DEGREES}|[経經经]度", r".*\blon(g|gitude)?\b.*"),
    "vessel": (r"(vessel|boat|ship)( id| name| no)?|船名|[漁渔]船",),
    "fleet": (r"(fleet|flag|country|member|nation)( code| id)?|[国國](名|家|籍)?",),
    "season": (r"season|seas",),
    "tow": (r"(trawl|haul|tow|event) ?(id|join)", r"tow|haul|station|stn"),
    "gear": (r"gear|net",),
    "stratum": (r"stratum|strata",),
    "swept_area": (r".*(swept area|area swept).*",),
    "duration": (r"(haul |tow )?duration.*",),
    "cv_percent": (r".*\bcv (percent|pct)",),
    "cv": (r"(.* )?cv",),
    "value": (r"value|index|cpue", r".*\b(index|cpue|biomass|abundance)\b.*"),
    "effort": (
        r"effort\b.*|努力量|[網网][数次]|操業回数",
        r"h?hooks|hauls|sets|(fishing )?(days|hours)",
    ),
    "length": (r"(fish )?(length|len|fl|tl)( [a-z]{2})?|[体體][長长]",),
    "age": (r"age( years)?|年[齢齡龄]",),
    "sex": (r"sex",),
    "weight": (r"(fish )?(weight|wt)( k?g)?|[体體]重",),
    "catch": (
        r"catch( [a-z]+)?|[漁渔][獲获]量.*|captura.*|landings.*",
        r".*catch.*\b(wt|weight|kg|t|mt)\b.*",
        r".*catch.*|[a-z]{3} (c|n|mt)|[a-z]{3}(n|mt)",
    ),
    "area": (r"area|zone|region|海[区區域]",),
}
_WHEN, _WHERE = ("year", "quarter", "month", "day", "date"), ("lat", "lon")
_FIELDS = {
    "logbook": (*_WHEN, *_WHERE, "vessel", "fleet", "area", "effort", "catch"),
    "survey": (
        *_WHEN,
        *_WHERE,
        "tow",
        "vessel",
        "gear",
        "stratum",
        "swept_area",
        "duration",
        "catch",
    ),
    "samples": (*_WHEN, "fleet", "length", "age", "sex", "weight"),
    "catch": ("year", "season", "fleet", "catch"),
    "index": ("year", "value", "cv", "cv_percent"),
    "prediction_grid": (*_WHERE, "stratum"),
}
_REQUIRED = {
    "logbook": ("effort", "catch"),
    "survey": ("catch",),
    "catch": ("year", "catch"),
    "index": ("year", "value"),
}
_UNITS = {
    "catch": units.CATCH,
    "swept_area": units.KM2_PER,
    "duration": units.MINUTES_PER,
    "length": units.CM_PER,
    "weight": units.KG_PER,
}
_OTHERS_SHOWN, _LOOKED_AT = 6, 2000


def _candidates(headings: Sequence[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    words = {one: " ".join(re.findall(r"[^\W_]+", key(one))) for one in headings}
    for field, patterns in _PATTERNS.items():
        taken = {some[0] for some in found.values()}
        matches = (h for p in patterns for h in headings if re.fullmatch(p, words[h]))
        if free := [heading for heading in dict.fromkeys(matches) if heading not in taken]:
            found[field] = free
    return found


def _kind(fields: Collection[str]) -> str | None:
    has = set(fields).__contains__
    tests = {
        "samples": (has("length") or has("age")) and not has("catch"),
        "survey": has("swept_area") or (has("tow") and not has("effort")),
        "logbook": has("effort"),
        "catch": has("catch"),
        "index": has("value"),
        "prediction_grid": has("lat") and has("lon"),
    }
    return next((kind for kind, fits in tests.items() if fits), None)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _table_keys(file: SourceFile, kind: str | None, settings: TableSettings) -> Iterator[str]:
    table = open_table(file, settings, ())
    if table.has("RecordType"):
        yield 'kind = "datras_hauls"  # and a block each for the catch, lengths and ages'
        return
    found = _candidates([heading for heading in table.headings if heading])
    if (kind := kind or _kind(found)) not in _FIELDS:
        yield f'kind = "{kind or "?"}"  # Its columns are {", ".join(table.headings[:40])}.'
        return
    yield f'kind = "{kind}"'
    if "year" in found and "date" in _FIELDS[kind] and "date" in found:
        found = {field: some for field, some in found.items() if field not in ("month", "day")}
    for field in _FIELDS[kind]:
        if field not in found:
            yield from [f'columns.{field} = "?"'] * (field in _REQUIRED.get(kind, ()))
            continue
        heading, *others = found[field]
        note = f"  # or {', '.join(others[:_OTHERS_SHOWN])}" * bool(others)
        yield f"columns.{field} = {_quoted(heading)}{note}"
        if field in _UNITS:
            unit = units.named_by(heading, _UNITS[field])
            choices = f"  # one of {', '.join(_UNITS[field])}" * (not unit)
            yield f'units.{field} = "{unit or "?"}"{choices}'
    if kind == "logbook":
        yield 'units.effort = "?"  # in words, such as "haul" or "100 hooks"'
    if "lat" in found and "lat" in _FIELDS[kind]:
        places = table.text(found["lat"][0]).head(_LOOKED_AT).drop_nulls()
        if places.str.contains(r"^\D*[0-9]+([.,][05]0*)?\D*$").all():
            yield '# cell = { size = 1, position = "centre" }  # if rows are cells; or "sw", ...'


def _grid_keys(file: SourceFile) -> Iterator[str]:
    import netCDF4

    with netCDF4.Dataset(file.path) as grid:
        names = [n for n, v in grid.variables.items() if v.ndim > 1 and "bnd" not in n]
    yield 'kind = "environment"'
    if names:
        note = f"  # or {', '.join(names[1:][:_OTHERS_SHOWN])}" * (len(names) > 1)
        yield f"variable = {_quoted(names[0])}{note}"


def suggested_block(
    file: SourceFile, name: str = "", kind: str | None = None, settings: object = None
) -> str:
    """A block for otolith.toml. A "?" is what the file does not tell."""
    stem = re.sub(r"[^A-Za-z0-9]+", "_", PurePosixPath(file.name).name.partition(".")[0])
    name = name or re.sub(r"^[^A-Za-z]+", "", stem).strip("_").lower() or "new"
    if unpacked(file, Spool(file.scratch))[1] == "netcdf":
        keys = _grid_keys(file)
    else:
        given = settings if isinstance(settings, TableSettings) else TableSettings(path=file.name)
        keys = _table_keys(file, kind, given)
    return "\n".join([f"[sources.{name}]", f"path = {_quoted(file.name)}", *keys])
