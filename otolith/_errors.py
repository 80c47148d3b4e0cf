"""The front door's error."""


class UsageError(Exception):
    """A wrong command or wrong settings. The message is for the user."""
