"""The command that writes the site, the advice sheets and the working papers."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from otolith._errors import UsageError
from otolith.cli.console import get_ready_to_compute, published, say, warn
from warehouse.errors import SettingsError
from warehouse.folder import Folder

if TYPE_CHECKING:
    from reports.content.edition import Edition

FORMATS = ("html", "single-html", "docx", "pdf")


def _take_in_texts(folder: Folder) -> None:
    """Stores what the authors have written since the last run, and says if results are behind."""
    from assets.engine.review import Review
    from assets.loading.settings import load
    from ingest.files import received
    from warehouse import report_texts
    from warehouse.publication import updating

    try:
        project = load(folder.root)
    except SettingsError as error:
        warn(
            [f"The reports have the text of the last run, as the settings cannot be used.\n{error}"]
        )
        return
    warn(warning for warning in project.warnings if warning.startswith("reports."))
    with published(folder) as connection:
        is_stored = list(project.texts) == report_texts.stored(connection)
        current = connection.execute(
            "SELECT name FROM catalog.blocks WHERE state = 'current'"
        ).fetchall()
        review = Review(project, connection, lambda pattern: received.in_place(folder, pattern))
    if behind := [
        n for (n,) in current if n in review.blocks and review.blocks[n].state != "current"
    ]:
        warn(
            [
                f"The files or settings of {', '.join(behind)} have changed since the last run, "
                "whose results these reports show. `otolith run` brings them up to date."
            ]
        )
    if not is_stored:
        with updating(folder, say) as store:
            store.set_texts(project.texts)


def _hints(edition: "Edition") -> Iterator[str]:
    """Yields what would complete the documents. It is for their authors, and not their readers."""
    from reports.content import causes
    from reports.content.limits import advised, candidates

    for stock in edition.stocks:
        limit = advised(stock)
        if (
            not limit
            and candidates(stock)
            and not (edition.release or stock.setting("adopted_rule"))
        ):
            yield f"{stock.name} has several limits. Name one as adopted_rule in [reports.NAME]."
        old = limit and edition.earlier and causes.earlier_limit(limit, edition.earlier[-1])
        if not (limit and old) or old.advice.version == limit.advice.version:
            continue
        if causes.bridge_of(old.advice, limit.advice, "catch_t", limit.rule).is_empty():
            names = [edition.earlier[-1].name, *([edition.release.name] if edition.release else [])]
            quoted = " ".join(f'"{name}"' for name in names)
            yield f"`otolith diff {quoted} --explain` adds the bridge to {stock.name}'s reports."


def report(
    directory: Path,
    formats: list[str],
    release: str | None,
    indices: list[str],
    template: Path | None,
) -> None:
    """Writes reports from the warehouse, computing no result."""
    documents = [kind for kind in dict.fromkeys(formats) if kind in ("docx", "pdf")]
    if indices and not documents:
        raise UsageError("--index needs --format docx or pdf. The site has a page for each index.")
    if template and "docx" not in documents:
        raise UsageError("--template gives the styles of a Word file, and needs --format docx.")
    get_ready_to_compute()
    from reports.writing import reports_of

    folder = Folder(directory.resolve())
    with published(folder):  # It is there, and in today's format.
        pass
    if release is None and (folder.root / "otolith.toml").is_file():
        _take_in_texts(folder)
    with reports_of(folder, release, say) as reports:
        if documents:
            for path in reports.write_documents(documents, indices, template):
                say(f"Wrote {path}")
        # The site shares its figures with the documents, so it must be of the same results.
        entry, *single = reports.write_site(in_one_file="single-html" in formats)
        say(f"Report: {entry}")
        for path in single:
            say(f"In one file: {path}")
        for hint in _hints(reports.edition):
            say(f"Note: {hint}")
        for stock in reports.edition.stocks:
            blocks = {block.name for block in stock.blocks}
            if unused := [name for name in stock.titles.unused() if name not in blocks]:
                warn([f"These titles name nothing in {stock.name}: {', '.join(unused)}."])
