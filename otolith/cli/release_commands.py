"""The commands that name, compare, recompute, trace and export releases."""

from pathlib import Path

from otolith._errors import UsageError
from otolith.cli.console import get_ready_to_compute, published, say, warn
from warehouse import links
from warehouse.errors import DataError
from warehouse.folder import Folder


def _list(folder: Folder) -> None:
    from reports.plain_table import table

    with published(folder) as connection:
        rows = connection.execute(
            """SELECT release, strftime(make_timestamp(epoch_us(created_at)), '%Y-%m-%d %H:%M'),
                      if(number = max(number) OVER (), 'yes', ''), note
               FROM catalog.releases ORDER BY number NULLS LAST"""
        ).fetchall()
    say(table(["Release", "Made (UTC)", "Current", "Note"], rows) if rows else "No release yet.")


def release(directory: Path, name: str | None, note: str | None, as_drafted: bool) -> None:
    """Names the current results, or the last draft, as a release. With no name, lists them."""
    if name is None:
        return _list(Folder(directory))
    from assets.engine.update import Update
    from assets.loading.settings import load
    from assets.releases import naming
    from ingest.files import received
    from reports import writing
    from reports.freshness import refresh_report
    from warehouse import releases, report_texts, verdicts
    from warehouse.publication import updating
    from warehouse.tables.catalog import DRAFT

    folder = Folder(directory.resolve())
    report_copy = writing.release_page(folder, name)
    if not (folder.published.exists() or folder.working.exists()):
        raise UsageError("There is nothing to release yet. `otolith run` comes first.")
    project = None if as_drafted else load(directory)
    warn(project.warnings if project else ())
    links.require_own_page(folder, report_copy)

    def keep_report() -> None:
        refresh_report(folder, say)
        writing.write_site(folder, name, say)

    with updating(folder, say, after=keep_report) as store:
        naming.require_free(store, name)
        if project:
            update = Update(project, store, say)
            frozen, judged, texts = update.frozen(), update.current_verdicts, list(project.texts)
        else:
            frozen = releases.find(store.duckdb, DRAFT)
            judged = verdicts.stored(store.duckdb, DRAFT)
            texts = report_texts.stored(store.duckdb, DRAFT)
        if not frozen or not frozen.blocks:
            behind = [b for b in store.blocks().values() if b.state in ("stale", "failed")]
            lines = [f"  {block.name} is {block.state}: {block.message}" for block in behind]
            remedy = "Run `otolith run` first"
            if DRAFT in releases.names(store.duckdb):
                remedy += ", or name the last draft as it was with --draft"
            problem = "Nothing was released, as not every block is current:"
            raise UsageError("\n".join([problem, *lines, f"{remedy}."]))
        for file in frozen.files:
            try:
                received.sound_copy(folder, file.source_file, file.sha256, say)
            except DataError:
                warn([f"the copy of {file.source_file} is lost, so `reproduce` will not work."])
        naming.name_release(store, frozen, judged, texts, name, note)
    say(f'Released "{name}": {len(frozen.blocks)} blocks. Its report: {report_copy}')
    return None


def reproduce(directory: Path, name: str, tolerance: float) -> None:
    """Recomputes a release from its kept files. Raises if it differs by more than `tolerance`."""
    get_ready_to_compute()
    from assets.engine.rerun import scratch
    from assets.engine.versions import software
    from assets.releases.changes import StoredRelease
    from assets.releases.comparison import software_of
    from reports.plain_table import table
    from warehouse import releases
    from warehouse.differences import differences

    folder = Folder(directory.resolve())
    rows = []
    differing = set()
    with published(folder) as connection, scratch() as work:
        stored = StoredRelease(folder, connection, releases.find(connection, name))
        rerun = work.run(stored.steps, stored.steps, {}, stored.files(with_sources=True), say)
        for block, old in stored.readers.items():
            if block not in rerun.readers:
                differing.add(block)
                rows.append((block, "NOT COMPUTED", rerun.failures.get(block, "an input failed")))
                continue
            gaps = differences(old, rerun.readers[block])
            beyond = [gap for gap in gaps if gap.relative > tolerance]
            rows += [(block, "DIFFERS", f"{gap.table}: {gap.what}") for gap in beyond]
            if beyond:
                differing.add(block)
            else:
                largest = max((gap.relative for gap in gaps), default=0)
                rows.append((block, "the same", f"to {largest:.0e}" if largest else "exactly"))
        released_software = software_of(stored)
    say("\n" + table(["Block", "Recomputed", "Detail"], rows))
    for package, now in software().items():
        if released_software.get(package, now) != now:
            say(f"Note: {package} was {released_software[package]}, and is now {now}.")
    if differing:
        raise UsageError(
            f'{len(differing)} of {len(stored.readers)} blocks of "{name}" differ by more than '
            f"{tolerance:g}. The release itself is unchanged."
        )
    say(f'"{name}" is reproduced.')


def diff(directory: Path, first: str, second: str | None, explain: bool) -> None:
    """Prints what differs between two releases. With `explain`, also refits their bridge."""
    get_ready_to_compute()
    from assets.releases import bridge
    from assets.releases.changes import StoredRelease, bridge_steps
    from assets.releases.comparison import tables
    from reports import advice_changes, comparison
    from reports.freshness import refresh_report
    from warehouse import releases
    from warehouse.publication import updating

    folder = Folder(directory.resolve())
    with published(folder) as connection:
        old, new = (
            StoredRelease(folder, connection, releases.find(connection, n)) for n in (first, second)
        )
        title = f'From "{old.frozen.name}" to "{new.frozen.name}"'
        differences = tables(old, new)
        say(f"{title}\n\n{comparison.as_text(differences, [])}\n")
        warn(warnings := advice_changes.between(connection, old.frozen, new.frozen))
        if not explain:
            return
        if not bridge.targets(old.steps, new.steps):
            raise UsageError(
                "There is nothing to bridge: they share no advice or assessment block."
            )
        start = bridge.BridgeStep("start", f'as in "{old.frozen.name}"', old.steps, old.readers)
        end = bridge.BridgeStep(
            "software", f'the software of "{new.frozen.name}"', new.steps, new.readers
        )
        steps, notes = bridge.bridge(connection, start, list(bridge_steps(old, new)), end, say)
        stored = bridge.with_versions(steps, start, end) if steps.height else None
    say(f"\n{comparison.as_text(list(comparison.bridge_tables(steps)), notes)}")
    if stored is not None:
        with updating(folder, say, after=lambda: refresh_report(folder, say)) as store:
            store.add_bridges(stored)
    from reports.changes_page import write_changes  # Matplotlib is slow to import.

    names = old.frozen.name, new.frozen.name
    page, why = write_changes(folder, names, title, differences, steps, [*warnings, *notes])
    say("\n".join(["", *why, f"Waterfalls: {page}", f"The same steps: {page.with_suffix('.csv')}"]))


def lineage(directory: Path, block: str | None, release_name: str | None) -> None:
    """Prints the tree from a block back to its files. By default the blocks are the advice."""
    from assets.loading.messages import nearest
    from reports.headlines import standing
    from reports.lineage import tree
    from warehouse import releases

    with published(Folder(directory)) as connection:
        sql = "SELECT name, section, version FROM catalog.blocks WHERE version NOTNULL"
        blocks = connection.execute(f"{sql} ORDER BY position").fetchall()
        if release_name is not None:
            blocks = [
                (b.name, b.section, b.version)
                for b in releases.find(connection, release_name).blocks
            ]
        sections = {section for _, section, _ in blocks}
        leading = next(
            (s for s in ("advice", "assessments", "indices") if s in sections), "sources"
        )
        if block:
            wanted = {name: version for name, _, version in blocks if name == block}
        else:
            wanted = {name: version for name, section, version in blocks if section == leading}
        if not wanted:
            hint = nearest(block or "", (name for name, *_ in blocks))
            of_block = f" of {block}" if block else ""
            raise UsageError(f"There is no result{of_block}. {hint}".strip())
        say(tree(connection, wanted))
        if release_name is None:
            say(f"\n{standing(connection)}")


def export(
    directory: Path, name: str | None, kind: str, target: Path | None, records: bool, draws: bool
) -> None:
    """Writes a release, by default the current one, as CSV, Parquet or a workbook."""
    from ingest.progress import now_and_then
    from reports.release_files import write_release
    from reports.wording import file_name
    from warehouse import releases

    with published(Folder(directory)) as connection:
        frozen = releases.find(connection, name or releases.current(connection))
        suffix = ".xlsx" if kind == "xlsx" else f"-{kind}"
        target = target or directory / "exports" / f"{file_name(frozen.name)}{suffix}"
        left_out = write_release(
            connection, frozen, kind, target, now_and_then(say), records, draws
        )
        hidden = connection.execute(
            "SELECT name, max(records_share) FROM releases.hidden_cells "
            "WHERE release = ? AND hidden_cells > 0 GROUP BY 1 ORDER BY 1",
            [frozen.name],
        ).fetchall()
    say(f'Wrote "{frozen.name}" to {target}')
    if left_out:
        say(f"Left out: {', '.join(left_out)}. --records and --draws add them.")
    for block, share in hidden:
        say(f"{block}: cells of too few vessels are hidden, with up to {share:.1%} of records.")
