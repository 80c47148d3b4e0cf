"""Wording that several messages share."""

from collections.abc import Sequence


def shortened(names: Sequence[str], most: int, rest: str = ", ...", separator: str = ", ") -> str:
    """Returns the first `most` names as text, followed by `rest` if there are more.

    `rest` may have a field for the number left out, as in " and {:,} more".
    """
    shown = separator.join(names[:most])
    if len(names) <= most:
        return shown
    return shown + rest.format(len(names) - most)
