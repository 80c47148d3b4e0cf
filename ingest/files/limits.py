"""The most that an input may be. Each is checked before the work that it bounds."""

FILE_BYTES = 4_000_000_000  # of a table, before and after decompression
WORKBOOK_BYTES = 1_000_000_000  # decompressed
WORKBOOK_CELLS = 30_000_000  # in the rectangle from A1 to a sheet's last cell
PARQUET_CELLS = 1_000_000_000
SMALL_FILE_BYTES = 100_000_000  # of a climate table or GeoJSON, which are read whole
LINE_BYTES = 1_000_000
COLUMNS = 2_000
# Real tables compress about 5 to 50 times.
EXPANSION, FREE_EXPANSION_BYTES = 200, 50_000_000
GRID_CELLS = 50_000_000  # of one field within the region
GRID_FIELDS = 1_000_000  # in one file
FILLED_ROWS = 50_000_000  # tows times categories


def expanded_bytes(packed: int, most: int) -> int:
    """Returns the most bytes to which a compressed file of this size may expand."""
    return min(most, max(EXPANSION * packed, FREE_EXPANSION_BYTES))


def megabytes(count: int) -> str:
    """Returns a number of bytes as text, such as "1,200 MB"."""
    return f"{count / 1e6:,.0f} MB"
