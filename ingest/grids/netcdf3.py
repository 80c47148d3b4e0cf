"""The length that a classic NetCDF file must have. The library reads a missing end as zeros."""

import math
import os
from pathlib import Path

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def _padded(size: int) -> int:
    return size + -size % 4


def is_cut_short(path: Path) -> bool:
    """Returns whether a classic NetCDF file is shorter than its header says.

    The library must already have opened it, so that the header is sound.
    """
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return False
        version = file.read(1)[0]

        def integer(size: int = 8 if version == 5 else 4) -> int:
            return int.from_bytes(file.read(size))

        def listed() -> range:
            integer(4)
            return range(integer())

        def skip(each: int = 1) -> None:
            file.seek(_padded(each * integer()), os.SEEK_CUR)

        def skip_attributes() -> None:
            for _ in listed():
                skip()
                skip(_TYPE_BYTES[integer(4)])

        records, lengths = integer(), []
        for _ in listed():
            skip()
            lengths.append(integer())
        skip_attributes()
        ends, by_record = [0], []
        for _ in listed():
            skip()
            shape = [lengths[integer()] for _ in range(integer())]
            skip_attributes()
            size = _TYPE_BYTES[integer(4)] * math.prod(filter(None, shape))
            integer()
            end = integer(4 if version == 1 else 8) + size
            if 0 in shape:  # The record dimension has a length of 0.
                by_record.append((end, size))
            else:
                ends.append(end)
    streamed = records in (2**32 - 1, 2**64 - 1)  # Its length then says how many records it has.
    if records and by_record and not streamed:
        stride = sum(_padded(size) if len(by_record) > 1 else size for _, size in by_record)
        ends += [end + (records - 1) * stride for end, _ in by_record]
    return path.stat().st_size < max(ends)
