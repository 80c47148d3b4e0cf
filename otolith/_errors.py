"""The errors and warnings of the public API and the command line."""

from collections.abc import Iterator
from contextlib import contextmanager

from warehouse.errors import DataError, SettingsError, WarehouseError


class OtolithError(Exception):
    """Settings or data that cannot be used, or a fit that failed. The message names the cause."""


class OtolithWarning(UserWarning):
    """A check that warns of a result, or that set rows aside."""


class UsageError(OtolithError):
    """A command that cannot be carried out as it was given."""


@contextmanager
def as_public_error() -> Iterator[None]:
    """Within it, errors of data, settings and the warehouse are raised as `OtolithError`."""
    try:
        yield
    except (DataError, SettingsError, WarehouseError) as error:
        raise OtolithError(str(error)) from None
