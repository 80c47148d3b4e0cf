"""Errors whose messages are written for the user."""


class WarehouseError(Exception):
    """The warehouse cannot be opened, queried or published."""


class DataError(Exception):
    """A source's files cannot be read. The message names the file, the row and the cause."""


class SettingsError(Exception):
    """The settings cannot be used. Each line of the message names a key and the cause."""
