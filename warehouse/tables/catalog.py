"""The catalogue: what exists, what it was made from, and what is current."""

from datetime import datetime

from sqlalchemy import BigInteger
from sqlmodel import SQLModel

from warehouse.tables.base import column

DRAFT = "draft"
_NO_SEQUENCE = {"autoincrement": False}


class Catalog(SQLModel):
    __table_args__ = {"schema": "catalog"}


class Meta(Catalog, table=True):
    """One row about the warehouse itself"""

    __tablename__ = "meta"
    schema_version: int = column("Format version", primary_key=True, sa_column_kwargs=_NO_SEQUENCE)
    unpublished: bool = column("Whether the working copy has changed since it was last published")


class Publication(Catalog, table=True):
    """Each time that warehouse.duckdb was replaced"""

    __tablename__ = "publications"
    publication: str = column("A random identifier", primary_key=True)
    published_at: datetime = column("When")
    number: int = column("From 1, in the order published")


class Version(Catalog, table=True):
    """Every version that a block has ever had"""

    __tablename__ = "versions"
    version: str = column("Hash of the inputs, settings, seed and method version", primary_key=True)
    stock: str = column("The stock")
    name: str = column("The block")
    method: str = column("What kind of block it is, such as catch or production")
    method_version: int = column("Raised whenever the method's answers change")
    settings: str = column("The block's settings with their defaults and seed, as JSON")
    software: str = column("Versions of Python and of the packages used, as JSON")
    passed: bool = column("Whether it passed the checks that can stop it")
    created_at: datetime = column("When it was computed")
    seconds: float = column("Wall time taken")
    dagster_run: str | None = column("The Dagster run that computed it")


class Lineage(Catalog, table=True):
    """The versions that each version was made from"""

    __tablename__ = "lineage"
    version: str = column("The version made", primary_key=True)
    input: str = column("The block used, or block.series for one series of it", primary_key=True)
    input_version: str = column("That block's version at the time")


class Part(Catalog, table=True):
    """Hashes of the values in a source, so that only blocks which use a changed value rerun"""

    __tablename__ = "parts"
    version: str = column("The source's version", primary_key=True)
    part: str = column("A series, or the total catch", primary_key=True)
    digest: str = column("Hash of its years and values")


class File(Catalog, table=True):
    """The files behind each version of a source"""

    __tablename__ = "files"
    version: str = column("The source's version", primary_key=True)
    source_file: str = column("Path within the project folder", primary_key=True)
    sha256: str = column("Hash of the file, and the name of its copy in .otolith/received")
    bytes: int = column("Size", sa_type=BigInteger)


class Storage(Catalog, table=True):
    """Where each version's clean rows are, if other versions may share them"""

    __tablename__ = "storage"
    version: str = column("The version", primary_key=True)
    pool: str = column("The table of `stored` that holds its rows")
    pieces: int | None = column(
        "It has this many of the pool's first pieces; if null, a table lists its pieces",
        sa_type=BigInteger,
    )


class Block(Catalog, table=True):
    """The blocks in otolith.toml at the last run, and their state"""

    __tablename__ = "blocks"
    name: str = column("The block", primary_key=True)
    stock: str = column("The stock")
    section: str = column("Its section of otolith.toml, such as sources or assessments")
    method: str = column("What kind of block it is")
    position: int = column("Its place in the order of work")
    description: str = column("The description from the settings")
    version: str | None = column("The version that the results and clean views show")
    latest_version: str | None = column("The last version tried, which may have failed")
    state: str = column(
        "current; failed; stale if it has not run on today's inputs; or idle if it runs on "
        "request and never has"
    )
    message: str | None = column("Why it is failed or stale")


class Release(Catalog, table=True):
    """Named releases, which never change, and the draft that awaits a name"""

    __tablename__ = "releases"
    release: str = column("Its name, or draft", primary_key=True)
    number: int | None = column("From 1, in the order named; the highest is the current release")
    created_at: datetime = column("When it was named, or drafted")
    note: str | None = column("What the person who named it wrote")
    settings: str = column("The text of otolith.toml")


class ReleaseBlock(Catalog, table=True):
    """The version of each block in each release"""

    __tablename__ = "release_blocks"
    release: str = column("The release", primary_key=True)
    name: str = column("The block", primary_key=True)
    version: str = column("Its version")
    stock: str = column("The stock")
    section: str = column("Its section of otolith.toml")
    method: str = column("What kind of block it is")
    position: int = column("Its place in the order of work")


class ReleaseFile(Catalog, table=True):
    """The files of each release"""

    __tablename__ = "release_files"
    release: str = column("The release", primary_key=True)
    pattern: str = column("The path or pattern in the settings", primary_key=True)
    source_file: str = column("Path within the project folder", primary_key=True)
    sha256: str = column("Hash of the file, and the name of its copy in .otolith/received")


class ReleaseColumn(Catalog, table=True):
    """The tables and columns of each named release, as they were when it was named"""

    __tablename__ = "release_columns"
    release: str = column("The release", primary_key=True)
    table_name: str = column("The table, as it is named under `releases`", primary_key=True)
    position: int = column("The column's place in it", primary_key=True)
    column_name: str = column("The column")
    data_type: str = column("Its type")
    comment: str | None = column("Its meaning")


class Verdict(Catalog, table=True):
    """Every test of each assessment and of its advice, with the thresholds of the last run"""

    __tablename__ = "verdicts"
    release: str | None = column("The release, or draft; none for the latest results")
    stock: str = column("The stock")
    assessment: str = column("The assessment that is judged")
    position: int = column("The order of the rows", primary_key=True, sa_column_kwargs=_NO_SEQUENCE)
    name: str = column(
        "The block that is tested: the assessment, a member of it, a retrospective or advice"
    )
    version: str = column("That block's version")
    check_name: str = column("The check, which may have several rows")
    measure: str = column("What is measured, in words")
    value: float | None = column("Its value")
    lower_threshold: float | None = column("The test fails below this")
    upper_threshold: float | None = column("The test fails above this")
    outcome: str = column("passed, failed or not tested")
    doubt: str | None = column("A failure in a few words; none if it only repeats others")
    message: str | None = column("What failed and what to do, or why it was not tested")


class ReportText(Catalog, table=True):
    """What the authors wrote for the reports, in the settings or in Markdown files"""

    __tablename__ = "report_texts"
    release: str | None = column("The release, or draft; none for the latest results")
    stock: str = column("The stock")
    position: int = column("The order of the rows", primary_key=True, sa_column_kwargs=_NO_SEQUENCE)
    setting: str = column("The key of [reports.NAME], such as adopted_rule, caveats or titles")
    key: str | None = column("The place, block or name within that, if it is a table")
    text: str = column("The value, or the contents of its file")


class Bridge(Catalog, table=True):
    """The steps of each bridge that `otolith diff --explain` has refitted"""

    __tablename__ = "bridges"
    name: str = column("The advice block or assessment")
    previous_version: str = column("Its version where the bridge starts")
    version: str = column("Its version where the bridge ends", primary_key=True)
    quantity: str = column("catch_t, uncapped_t, msy, b_over_bmsy or f_over_fmsy")
    rule: str | None = column("The rule, for a limit")
    in_year: int | None = column("The year, if it is the same in every step")
    step: int = column("From 0. The last step is the total")
    kind: str = column("start, software, revised history, new years, settings or total")
    change: str = column("The change, in words")
    subject: str | None = column("The source or the key that changed, if it is only one")
    year: int | None = column("The year that the value is for")
    value: float = column("The value after the step")
    effect: float | None = column("The change in the value")
    year_effect: float | None = column(
        "The part of a limit's effect that the later advice year would have had with no new data"
    )
    monte_carlo_se: float | None = column("The sampler's error in the effect")
