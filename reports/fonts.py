"""The font for Chinese, Japanese and Korean names, which many machines lack."""

import io
import re
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from noto_cjk_sans_jp_regular import FONT_PATH

if TYPE_CHECKING:
    import typst

EAST_ASIAN, EAST_ASIAN_FILE = "Noto Sans CJK JP", Path(str(FONT_PATH))
# Hangul, kana, ideographs, their punctuation, and full-width forms.
_LETTERS = re.compile(
    "[\u1100-\u11ff\u2e80-\u9fff\ua960-\ua97f\uac00-\ud7ff\uf900-\ufaff\ufe30-\ufe4f\uff00-\uffef"
    "\U00020000-\U0003ffff]"
)


def east_asian(text: str) -> str:
    """Returns each East Asian character of a text, once and in order."""
    return "" if text.isascii() else "".join(sorted(set(_LETTERS.findall(text))))


@cache
def subset(letters: str) -> bytes:
    """Returns a small web font that has just these characters."""
    from fontTools import subset as subsetting

    options = subsetting.Options(flavor="woff", layout_features=[], hinting=False)
    font = subsetting.load_font(EAST_ASIAN_FILE, options, dontLoadGlyphNames=True)
    subsetter = subsetting.Subsetter(options)
    subsetter.populate(text=letters)
    subsetter.subset(font)
    subsetting.save_font(font, buffer := io.BytesIO(), options)
    return buffer.getvalue()


@cache
def for_typst() -> "typst.Fonts":
    """Returns the fonts of the figures and of East Asian names, with those of the machine."""
    import matplotlib
    import typst

    ours = [Path(matplotlib.get_data_path(), "fonts", "ttf"), EAST_ASIAN_FILE.parent]
    return typst.Fonts(font_paths=ours)
