"""Works out a text file's encoding, and reads it as UTF-8 in pieces that end with a line."""

import codecs
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from warehouse.errors import DataError
from warehouse.readers import limits
from warehouse.readers.headings import key

PIECE_BYTES = 1 << 25
UNDECODED = "\ufffd"
_SAMPLE_LINES = 5_000
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What people mean by these names is Windows's superset of each.
_SUPERSETS = {"shift_jis": "cp932", "big5": "cp950", "gb2312": "gb18030", "gbk": "gb18030"}
# The byte ranges of each script's punctuation, syllabary and common characters.
_EVERYDAY = {
    "shift_jis": [(b"\x81\x40", b"\x83\x96"), (b"\x87\x40", b"\x98\x72")],
    "big5": [(b"\xa1\x40", b"\xa2\xfe"), (b"\xa4\x40", b"\xc6\x7e")],
    "gb18030": [(b"\xa1\xa1", b"\xa3\xfe"), (b"\xb0\xa1", b"\xd7\xf9")],
}
_WESTERN = "windows-1252"
_WESTERN_MARKS = "\xa0°±µ²³·×£€©®½«»\u2013\u2014\u2018\u2019\u201c\u201d\u2026"  # noqa: RUF001


@dataclass(frozen=True)
class Encoding:
    name: str
    note: str = ""  # for the user, if it was judged from the text
    doubt: str = ""  # if it could not be told; then other bytes than UTF-8's read as UNDECODED


def _codec(name: str) -> str:
    canonical = codecs.lookup(name).name
    return _SUPERSETS.get(canonical, canonical)


def _blocks(path: Path, size: int = 0) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(size or PIECE_BYTES):
            yield block


def _decodes(path: Path, name: str) -> bool:
    decoder = codecs.getincrementaldecoder(_codec(name))()
    try:
        for block in _blocks(path):
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _foreign_cells(name: str, path: Path) -> bytes:
    """A sample of the cells that are not ASCII. No candidate uses these separators in a letter."""
    cells: dict[bytes, None] = {}
    for piece in _lines(name, _blocks(path)):
        if not piece.isascii():
            parts = re.split(rb'[,;\t\r\n"]', piece)
            cells |= dict.fromkeys(part for part in parts if not part.isascii())
        if len(cells) > _SAMPLE_LINES:
            break
    return b"\n".join(list(cells)[:_SAMPLE_LINES])


def _reads_naturally(text: str, name: str) -> bool:
    letters = [letter for letter in text if not letter.isascii()]
    if name == _WESTERN:
        usual = all(
            letter in _WESTERN_MARKS or unicodedata.category(letter) in ("Ll", "Lu", "Lo")
            for letter in letters
        )
        # Accents come singly, in words that have plain letters too.
        crowded = re.search(r"[^\0-\x7f]{4}|\u0192|(?<!\w)[^\W\0-\x7f]{2,}(?!\w)", text)
        return usual and not crowded
    if re.search(r"[A-Za-z][^\0-\x7f][a-z]|[a-z][^\0-\x7f]\b|\b[^\0-\x7f][a-z]{2}", text):
        return False  # A Western word, of which an accent has swallowed the next letter.
    codes = [letter.encode(_codec(name), "replace") for letter in letters]
    everyday = sum(
        len(code) == 2 and any(low <= code <= high for low, high in _EVERYDAY[name])
        for code in codes
    )
    return everyday >= 0.85 * len(codes)


def _legacy(file: str, path: Path, headings: Sequence[str]) -> Encoding:
    sample = _foreign_cells(file, path)
    readings = {
        name: sample.decode(_codec(name), "replace")
        for name in (_WESTERN, *_EVERYDAY)
        if _decodes(path, name)
    }
    if foreign := [key(heading) for heading in headings if not heading.isascii()]:
        named = [n for n, text in readings.items() if all(h in key(text) for h in foreign)]
        if len(named) == 1:
            return Encoding(named[0])
    natural = [name for name, text in readings.items() if _reads_naturally(text, name)]
    examples = {name: text.split("\n")[0][:30] for name, text in readings.items()}
    if len(natural) == 1:
        (name,) = natural
        note = (
            f'it is not UTF-8, and was read as {name}, which gives "{examples[name]}". '
            f'If that is right, set encoding = "{name}".'
        )
        return Encoding(name, note=note)
    choices = [f'"{name}" (giving "{examples[name]}")' for name in natural or readings]
    such = " or ".join(choices) or '"windows-1252", "shift_jis", "big5" or "gb18030"'
    return Encoding("utf-8", doubt=f"is not UTF-8. Set encoding, such as {such}.")


def detect(name: str, path: Path, declared: str | None, headings: Sequence[str] = ()) -> Encoding:
    """From the byte-order mark, the settings, the expected headings or the text, in that order."""
    start = next(_blocks(path, 4096), b"")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return Encoding(encoding)
    if declared:
        return Encoding(declared)
    if b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if min(even, odd) > 0.1 * max(even, odd) or max(even, odd) < 0.1 * len(start):
            raise DataError(f"{name} is not text, a workbook or Parquet: it has zero bytes")
        return Encoding("utf-16-be" if even > odd else "utf-16-le")
    _require_short_lines(name, next(_blocks(path, 2 * limits.LINE_BYTES), b""))
    return Encoding("utf-8") if _decodes(path, "utf-8") else _legacy(name, path, headings)


def _require_short_lines(name: str, text: bytes) -> None:
    start = 0
    while len(text) - start > limits.LINE_BYTES:
        stop = start + limits.LINE_BYTES + 1
        end = max(text.rfind(b"\n", start, stop), text.rfind(b"\r", start, stop))
        if end < 0:
            raise DataError(f"{name} has a line over the limit of {limits.LINE_BYTES:,} bytes")
        start = end + 1


def _lines(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    rest = b""
    for block in blocks:
        text = rest + block
        _require_short_lines(name, text)
        # A last \r waits, as the next block may start with its \n.
        end = max(text.rfind(b"\n"), text.rfind(b"\r", 0, len(text) - 1)) + 1
        if end:
            yield text[:end]
        rest = text[end:]
    if rest := rest.rstrip(b"\x1a"):
        yield rest if rest.endswith(b"\r") else rest + b"\n"


def _as_utf8(name: str, path: Path, encoding: Encoding) -> Iterator[bytes]:
    codec = _codec(encoding.name)
    decoder = codecs.getincrementaldecoder(codec)("replace" if encoding.doubt else "strict")
    wide, row = codec.startswith(("utf-16", "utf-32")), 1
    try:
        for block in _blocks(path):
            plain = not wide and block.isascii() and not decoder.getstate()[0]
            block = block if plain else decoder.decode(block).encode()
            row += block.count(b"\n")
            yield block
        yield decoder.decode(b"", final=True).encode()
    except UnicodeDecodeError as error:
        row += error.object[: error.start].count(b"\n")
        raise DataError(
            f"{name}, row {row}: it is not valid {encoding.name}. Check encoding."
        ) from error
    except UnicodeError as error:
        raise DataError(f"{name} is not valid {encoding.name}: {error}") from error


def pieces(name: str, path: Path, encoding: Encoding) -> Iterator[bytes]:
    """UTF-8, in whole lines that end in \\n."""
    for piece in _lines(name, _as_utf8(name, path, encoding)):
        if b"\0" in piece:
            raise DataError(f"{name} is not text in {encoding.name}: it has zero bytes")
        yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in piece else piece
