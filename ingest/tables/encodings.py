"""Works out a text file's encoding, and reads it as UTF-8 in pieces that end with a line."""

import codecs
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ingest.files import limits
from ingest.tables.headings import key, levels
from warehouse.errors import DataError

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
_SUPERSETS["euc_kr"] = "cp949"
# The byte ranges of each script's punctuation, syllabary and common characters.
_EVERYDAY = {
    "shift_jis": [(b"\x81\x40", b"\x83\x96"), (b"\x87\x40", b"\x98\x72")],
    "big5": [(b"\xa1\x40", b"\xa2\xfe"), (b"\xa4\x40", b"\xc6\x7e")],
    "gb18030": [(b"\xa1\xa1", b"\xa3\xfe"), (b"\xb0\xa1", b"\xd7\xf9")],
}
_WESTERN, _KOREAN, _RUSSIAN = "windows-1252", "cp949", "windows-1251"
# Korean's bytes are everyday Chinese too. But most Korean is written with these few syllables,
# on which Chinese bytes fall about one time in ten.
_COMMON_HANGUL = frozenset(
    "가각간갈감갑강개거건검것게격견결경계고곡골공과관광괴교구국군권귀규그근금급기길김꽁나낙난날남"
    "내낸냉너넙년노농는능늬니다단달담당대더덕데도독돔동두드들등디따때라락란람랑래랭량러렁레력련령"
    "로록론롤료루류률른를름리릭린림립마만말망매맹먹멸면명모목무문물미민바박반발방배백번범법베변별"
    "병보복본봄봉부북분불붕비빙사산살삼상새색생서석선설성세소속송수순술쉬스승시식신실심쌍아안알암"
    "압애야약양어억언업없에여역연열염영예오온올와완외요용우운울원월위유육율으은을음의이인일임입있"
    "자작잔잠잡장재저적전절점정제조족종주준중즈증지직진질집징차참창채척천철청체초총최추축출충측치"
    "카코크키타탁태터테토톤통투트특티파판패퍼페편평포폭표푸품풍프피필하학한할함합항해했행향허험현"
    "협형호홍화확환활황회획효후휴흥히겨끌망울름쪽콩랍롱칭캐탈룰뉴질랜핀필둥넷셋둘"
)
_WESTERN_MARKS = "\xa0°±µ²³·×£€©®½«»\u2013\u2014\u2018\u2019\u201c\u201d\u2026"


@dataclass(frozen=True)
class Encoding:
    name: str
    note: str = ""  # for the user, if it was judged from the text
    warning: str = ""  # if it could not be told; then other bytes than UTF-8's read as UNDECODED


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


def _is_utf8_beyond_ascii(path: Path) -> bool:
    """Of the file's start. A few bytes of any encoding may be valid UTF-8 by chance."""
    text = next(_blocks(path, 1 << 16), b"").decode(errors="replace")[:-1]
    return UNDECODED not in text and len(re.findall(r"[^\0-\x7f]", text)) > 3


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


def _is_russian(text: str) -> bool:
    """Whole words of Cyrillic, with capitals where a writer would put them."""
    words = [word for word in re.findall(r"[^\W\d_]+", text) if not word.isascii()]
    marks = {letter for letter in text if not (letter.isascii() or letter.isalpha())}
    return (
        any(len(word) > 2 for word in words)
        and marks <= {*_WESTERN_MARKS, "№"}
        and all(re.fullmatch("[\u0410-\u044f\u0401\u0451]+", word) for word in words)
        and all(word.islower() or word.isupper() or word.istitle() for word in words)
    )


def _reads_naturally(text: str, name: str) -> bool:
    letters = [letter for letter in text if not letter.isascii()]
    if name == _RUSSIAN:
        return _is_russian(text)
    if name == _WESTERN:
        plausible = all(
            letter in _WESTERN_MARKS or unicodedata.category(letter) in ("Ll", "Lu", "Lo")
            for letter in letters
        )
        # Accents come singly, in words that have plain letters too.
        crowded = re.search(r"[^\0-\x7f]{4}|\u0192|(?<!\w)[^\W\0-\x7f]{2,}(?!\w)", text)
        return plausible and not crowded
    if re.search(r"[A-Za-z][^\0-\x7f][a-z]|[a-z][^\0-\x7f]\b|\b[^\0-\x7f][a-z]{2}", text):
        return False  # A Western word, of which an accent has swallowed the next letter.
    if name == _KOREAN:
        syllables = [letter for letter in letters if letter.isalpha()]
        common = sum(letter in _COMMON_HANGUL for letter in syllables)
        return len(syllables) > 1 and common >= 0.75 * len(syllables)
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
        for name in (_WESTERN, *_EVERYDAY, _KOREAN, _RUSSIAN)
        if _decodes(path, name)
    }
    if foreign := [label for one in headings for label in levels(one) if not label.isascii()]:
        named = [n for n, text in readings.items() if all(h in key(text) for h in foreign)]
        if len(named) == 1:
            return Encoding(named[0])
    natural = [name for name, text in readings.items() if _reads_naturally(text, name)]
    examples = {name: text.split("\n")[0][:30] for name, text in readings.items()}
    # Common Hangul is the strongest sign, and a few capitals of Cyrillic the weakest.
    likeliest = [_KOREAN] if _KOREAN in natural else [n for n in natural if n != _RUSSIAN]
    if len(likeliest := likeliest or natural) == 1:
        (name,) = likeliest
        others = [f'"{other}" gives "{examples[other]}"' for other in readings if other != name]
        note = (
            f'it is not UTF-8, and was read as {name}, which gives "{examples[name]}". '
            f'If that is right, set encoding = "{name}".'
        )
        return Encoding(name, note=f"{note} If not, {', '.join(others)}." if others else note)
    choices = [f'"{name}" (giving "{examples[name]}")' for name in natural or readings]
    such = " or ".join(choices) or '"windows-1252", "shift_jis", "gb18030" or "cp949"'
    return Encoding("utf-8", warning=f"is not UTF-8. Set encoding, such as {such}.")


def detect(name: str, path: Path, declared: str | None, headings: Sequence[str] = ()) -> Encoding:
    """Returns a file's encoding.

    It comes from the byte-order mark, the settings, the expected headings or the text, in that
    order.
    """
    start = next(_blocks(path, 4096), b"")
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            family = encoding.removesuffix("-sig")
            if declared and not _codec(declared).startswith(family):
                note = f"encoding changes nothing, as the file's first bytes say {family}."
                return Encoding(encoding, note=note)
            return Encoding(encoding)
    if declared:
        if not _codec(declared).startswith("utf") and _is_utf8_beyond_ascii(path):
            note = f"it looks like UTF-8, but was read as {declared}, as encoding says."
            return Encoding(declared, note=note)
        return Encoding(declared)
    if b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if min(even, odd) > 0.1 * max(even, odd) or max(even, odd) < 0.1 * len(start):
            raise DataError(f"{name} is not text, a workbook or Parquet: it holds NUL bytes")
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
    decoder = codecs.getincrementaldecoder(codec)("replace" if encoding.warning else "strict")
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
    """Yields the file as UTF-8, in whole lines that each end in a line feed."""
    for piece in _lines(name, _as_utf8(name, path, encoding)):
        if b"\0" in piece:
            raise DataError(f"{name} is not text in {encoding.name}: it holds NUL bytes")
        yield piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in piece else piece
