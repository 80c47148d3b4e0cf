"""The naming of releases."""

from collections.abc import Sequence
from datetime import UTC, datetime

from warehouse import releases
from warehouse.errors import WarehouseError
from warehouse.releases import Frozen
from warehouse.report_texts import Text
from warehouse.store import Store
from warehouse.tables.catalog import DRAFT, Verdict

_LONGEST_NAME = 80


def require_free(store: Store, name: str) -> None:
    """Raises unless the name is valid and no release has it, in capitals or small letters."""
    if not (name == name.strip() and 0 < len(name) <= _LONGEST_NAME and name.isprintable()):
        raise WarehouseError(
            f"A release's name has 1 to {_LONGEST_NAME} printable characters, and no space at "
            "either end."
        )
    if name.casefold() == DRAFT:
        raise WarehouseError(f'"{DRAFT}" stands for the release that has no name yet.')
    if taken := [
        other for other in releases.names(store.duckdb) if other.casefold() == name.casefold()
    ]:
        raise WarehouseError(
            f'There is a release "{taken[0]}" already, and a release never changes. '
            "Choose another name."
        )


def name_release(
    store: Store,
    frozen: Frozen,
    judged: Sequence[Verdict],
    texts: Sequence[Text],
    name: str,
    note: str | None,
) -> None:
    """Stores results, with their verdicts and texts, as the next release, in place of the draft."""
    number = 1 + sum(other != DRAFT for other in releases.names(store.duckdb))
    store.replace_draft(
        frozen.records(release=name, number=number, note=note, created_at=datetime.now(UTC)),
        judged,
        texts,
        name,
    )
