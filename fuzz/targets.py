"""Each parser as a function of bytes. It may return, or raise an error that names the cause."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from ingest import formulas
from ingest.files.unpacking import SourceFile
from ingest.progress import quiet
from ingest.sources import cells, compositions, datras, index_series, logbooks, series, surveys
from ingest.sources.climate import read_climate
from ingest.sources.series_settings import CatchSettings, IndexSourceSettings
from ingest.sources.suggestions import suggested_block
from ingest.tables.dates import read_when
from ingest.tables.positions import read_position
from ingest.tables.settings import PositionColumns, PositionSettings, TableSettings, TimeColumns
from ingest.tables.table import open_table
from models.base import ModelError
from models.indices import expressions, formula
from otolith._errors import UsageError
from otolith.cli.ss3 import draft_project
from warehouse.errors import DataError, SettingsError

NAMED_CAUSES = (DataError, ModelError, SettingsError, UsageError)
_TONNES = {"path": "f", "units": {"catch": "t"}}
_READERS: dict[bytes, Callable[[list[SourceFile]], object]] = {
    b"L": lambda f: logbooks.read_logbook(f, logbooks.LogbookSettings(**_TONNES), quiet),
    b"S": lambda f: surveys.read_survey(f, surveys.SurveySettings(**_TONNES), quiet),
    b"A": lambda f: cells.read_strata(f, cells.StrataSettings(path="f"), quiet),
    b"B": lambda f: compositions.read_composition(
        f, compositions.CompositionSettings(path="f", of="age", bin_prefix="a"), quiet
    ),
    b"C": lambda f: series.read_catch(f, CatchSettings(path="f")),
    b"I": lambda f: index_series.read_index("x", f, IndexSourceSettings(path="f")),
}
_ROWS = pl.DataFrame(
    {
        "catch": [0.0, 2.5, None, 7.0],
        "year": [2019, 2020, 2020, 2021],
        "vessel": ["a", None, "b", "a"],
        "date": [date(2020, 1, day) for day in (1, 2, 3, 4)],
    }
)


def _file(data: bytes, folder: Path) -> list[SourceFile]:
    (folder / "f").write_bytes(data)
    return [SourceFile("f", folder / "f", "", folder)]


def tables(data: bytes, folder: Path) -> None:
    """The first line's letter chooses the kind of source. Any other asks for a guess."""
    letter, _, content = data.partition(b"\n")
    _READERS.get(letter[:1], lambda f: suggested_block(f[0]))(_file(content, folder))


def dates(data: bytes, folder: Path) -> None:
    """And positions. The first line chooses the settings, and the second has the headings."""
    first, _, content = data.partition(b"\n")
    choice = sum(first)
    settings = PositionSettings(path="f", position_format=("degrees", "dd.mm", "ddmm")[choice % 3])
    table = open_table(*_file(content, folder), settings, ())
    order, offset = (None, "dmy", "mdy", "ymd")[choice % 4], (None, 9.0)[choice % 5 == 0]
    with suppress(DataError):
        read_when(table, TimeColumns(), order, decimal=choice % 7 == 0, utc_offset=offset)
    read_position(table, PositionColumns(), settings)


def datras_files(data: bytes, folder: Path) -> None:
    files, fish = _file(data, folder), datras.FishSettings(path="f", tows="hauls")
    hauls = datras.read_hauls(files, datras.HaulSettings(path="f"), quiet).kept
    # As the hauls' checks would leave them.
    hauls = hauls.drop_nulls("tow").unique("tow")
    for read in (datras.read_catches, datras.read_ages):
        with suppress(DataError):
            read(files, fish, hauls, quiet)


def climate(data: bytes, folder: Path) -> None:
    read_climate("x", _file(data, folder), TableSettings(path="f"))


def sql_formulas(data: bytes, folder: Path) -> None:
    text = data.decode(errors="replace")
    try:
        formulas.check_formula(text)
    except ValueError as error:
        if type(error) is not ValueError:
            raise
        return  # Pydantic reports it as a fault of the settings.
    formulas.evaluate("x", text, _ROWS)


def model_formulas(data: bytes, folder: Path) -> None:
    parsed = formula.parse(data.decode(errors="replace"))
    columns = dict.fromkeys(parsed.columns, np.linspace(1, 9, 30))
    for text in (*filter(None, [parsed.response]), *parsed.variables, *parsed.offsets):
        expressions.evaluate(expressions.factor_argument(text) or text, columns, 30)


def ss3(data: bytes, folder: Path) -> None:
    """A line such as `== starter.ss` starts each file."""
    (source := folder / "model").mkdir()
    (project := folder / "project").mkdir()
    _, *parts = re.split(rb"(?m)^== ([a-z][a-z0-9.]{0,20})\n", data)
    for name, content in zip(parts[::2], parts[1::2], strict=True):
        (source / name.decode()).write_bytes(content)
    draft_project(source, "x", project)


TARGETS: dict[str, Callable[[bytes, Path], None]] = {
    "tables": tables,
    "dates": dates,
    "datras": datras_files,
    "climate": climate,
    "sql_formulas": sql_formulas,
    "model_formulas": model_formulas,
    "ss3": ss3,
}
