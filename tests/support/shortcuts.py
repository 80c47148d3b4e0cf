"""Work that the unit and pipeline tiers would repeat hundreds of times, done once.

Each shortcut gives what the real code gave the first time. The other tiers take none.
"""

import contextlib
import shutil

import pytest

from expectations import engine
from warehouse import query
from warehouse.store import Store

_MOST_VALUES = 100


def _copy_empty_warehouses(patch, folder):
    open_store = Store.__init__

    def from_a_copy(store, path, create=False, views=True):
        if create:
            empty = folder / f"{query.FORMAT_VERSION}-{views}" / path.name
            if not empty.exists():
                empty.parent.mkdir(exist_ok=True)
                open_store(store, empty, create, views)
                store.__exit__()
            shutil.copyfile(empty, path)
        open_store(store, path)

    patch.setattr(Store, "__init__", from_a_copy)


def _remember_verdicts(patch):
    """Most checks pass on the same few values, such as a column that is all true."""
    ask, verdicts = engine._unexpected, {}

    def remembered(check, values):
        if values.len() > _MOST_VALUES:
            return ask(check, values)
        key = repr(
            (check.expectation, check.arguments, values.name, values.dtype, values.to_list())
        )
        if key not in verdicts:
            verdicts[key] = ask(check, values)
        return verdicts[key]

    patch.setattr(engine, "_unexpected", remembered)


@contextlib.contextmanager
def taken(folder):
    with pytest.MonkeyPatch.context() as patch:
        _copy_empty_warehouses(patch, folder)
        _remember_verdicts(patch)
        yield
