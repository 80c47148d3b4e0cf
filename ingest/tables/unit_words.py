"""What a heading, a title or a cell says about the unit of a catch.

The words below give the units that are understood. Whatever else stands where a unit would, such
as an unknown word before "t" or in brackets, is reported as ambiguous and never passed over.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple

POUND_KG = 0.45359237
TONNES_PER_MASS = {"g": 1e-6, "kg": 1e-3, "lb": 0.45359237e-3, "t": 1.0, "kt": 1e3}

_MASSES = {
    r"k(?:t|ilo ?ton(?:ne)?s?|ton(?:ne)?s?)|кт": "kt",
    r"kgs?|kilos?|kilogram\w*|кг|килограмм\w*|キログラム|キロ|公斤|千克|킬로그램": "kg",
    r"m?t|ton(?:ne)?s?|tonn(?:a|en|er|i|ia|ellate)?|toneladas?|tm|tấn|т|тонн\w*|тн"
    r"|トン|公?[吨噸]|屯|톤|ตัน": "t",
    r"lbs?|pounds?": "lb",
    r"g|grams?|グラム": "g",
}
_COUNTS = (
    r"numbers?|num|nos?|n|count|fish|ind|individuals?|individus|individuos|pieces|pcs|nombre"
    r"|n[uú]mero|anzahl|antall?|st[uü]ck|шт|штук|экз|尾数?|匹|個体数?|마리|미"
)
_SCALES = {
    r"millions?|mill?ones|milh[oõ]es|milioni|million(?:en|er)|miljoen|mio|mln|juta|triệu|млн"
    r"|миллион\w*|百[万萬]|백만|ล้าน": 1e6,
    r"[万萬]|만": 1e4,
    r"thousands?|thous|ths|milliers?|mille|miles de"
    r"|tuhat\w*|ezer|þús\w*|tis|тис|χιλ\w*|milhares|migliaia|mila|tausend|tsd|tusen|tusind"
    r"|duizend|tys|ribu|nghìn|ngàn|тыс|тысяч\w*|千|천|พัน": 1e3,
    r"hundreds?|百|백": 100.0,
}
_POWER = r"10 ?(?:\^|\*\*) ?[0-9]|1e\+?0?[0-9]|(?:10{0,2}|'|(?<![0-9]))(?:[, ']?000)+(?:'?s)?|100"
# These change the unit, by an amount that depends on the country or the writer.
_UNCLEAR = (
    r"[km]lbs?|miles|mil|mill|mn|mmt|mg|k|m|billions?|bn|lakhs?|crores?|short|long|cwt|quintal\w*|qtls?|ц"
    r"|центнер\w*|boxes|crates|baskets|barrels|bushels|hl|[億亿]|貫|箱"
)
_HARMLESS = (
    r"in|en|em|i|в|x|of|de|units?|metric|m[eé]tri\w+|live|round|wet|whole|fresh|weight|wt|lw|rw|ww"
    r"|nominal|total|all|annual|catch(?:es)?|landings|official"
    r"|limits?|tacs?|quotas?|reported|estimated|preliminary"
    r"|provisional|landed|retained|discards?|caught|commercial|mass|biomass|単位|单位|單位|단위"
)
_LETTER = "a-zà-ɏа-яёḁ-ỿ"  # of the scripts that put spaces between words  # noqa: RUF001
UNIT_LABEL = r"units?|unidad(?:es)?|unidade|unités?|einheit|enhet|単位|单位|單位|단위|ед\w* изм\w*"


def _word(pattern: str) -> str:
    return rf"(?:(?<![{_LETTER}])|(?![{_LETTER}]))(?:{pattern})(?:(?![{_LETTER}])|(?<![{_LETTER}]))"


_SCALE = rf"(?<![0-9^])(?:{_POWER})(?![0-9])|{_word('|'.join(_SCALES))}"
_UNIT = re.compile(
    rf"(?P<scales>(?:(?:{_SCALE}) ?(?:of |de |d')?(?:metric )?)*?)"
    rf"(?P<base>{_word('|'.join([*_MASSES, _COUNTS]))})"
)
_BRACKETS = re.compile(r"[(\[【〔<]([^()\[\]【】〔〕<>]*)[)\]】〕>]")  # noqa: RUF001
_YEARLY = r" ?(?:/ ?|per )(?:year|yr|y|a|an|annum|año|年|год)\b| (?:yr|y|year) ?\^?-1"
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹", "0123456789")


class Unit(NamedTuple):
    counted: bool
    factor: float  # to tonnes, or to fish

    def __str__(self) -> str:
        if not self.counted and self.factor < 1:
            per = {name: TONNES_PER_MASS[name] for name in ("kg", "g")}
        else:
            per = {"fish" if self.counted else "t": 1.0}
        per = {"lb": TONNES_PER_MASS["lb"]} | per
        base = next(b for b in per if _is_power_of_ten(self.factor / per[b]))
        times = round(self.factor / per[base])
        return ("number" if self.counted else base) if times == 1 else f"{times} {base}"


TONNES = Unit(False, 1.0)
Ambiguity = Literal["", "weak", "strong"]


class Reading(NamedTuple):
    """A strong ambiguity is surely about the unit, but not understood. A weak one may be."""

    unit: Unit | None = None
    ambiguity: Ambiguity = ""
    scale: float | None = None  # of words such as "thousands", which say not of what


def _is_power_of_ten(number: float) -> bool:
    power = math.log10(number)
    return power > -1e-9 and abs(power - round(power)) < 1e-9


def _plain(text: str) -> str:
    text = re.sub("(?<=10)[⁰¹²³⁴-⁹]", lambda power: "^" + power[0].translate(_RAISED), text)
    text = unicodedata.normalize("NFKC", re.sub("[⁰¹²³⁴-⁹†‡]", "", text))
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text).casefold()  # CatchKg
    text = re.sub(_YEARLY, "", text.replace("\u2019", "'").replace("\u2018", "'"))
    text = re.sub(r"(?<![a-z])m/t(?![a-z])", "t", text)  # The metric ton of Korean statistics.
    text = re.sub(r"(?<![a-z])x(?= ?[0-9])|[\u00d7_.-]|(?<!\*)\*(?!\*)", " ", text)
    return " ".join(text.split())


def _size(scale: str) -> float:
    if power := re.fullmatch(r"(?:10 ?(?:\^|\*\*) ?|1e\+?0?)([0-9])", scale):
        return 10.0 ** int(power[1])
    if "0" in scale:
        return 10.0 ** scale.count("0")
    return next((size for words, size in _SCALES.items() if re.fullmatch(words, scale)))


def _product(text: str) -> float:
    return math.prod(_size(scale[0]) for scale in re.finditer(_SCALE, text))


def _unit(match: re.Match[str], times: float = 1.0) -> Unit:
    masses = (name for words, name in _MASSES.items() if re.fullmatch(words, match["base"]))
    mass = next(masses, None)
    size = TONNES_PER_MASS[mass] if mass else 1.0
    return Unit(counted=mass is None, factor=_rounded(size * _product(match["scales"]) * times))


def _rounded(factor: float) -> float:
    """So that 1000 kg is exactly 1 t."""
    return float(f"{factor:.12g}")


def _unknown(text: str) -> bool:
    return bool(re.search(r"[^\W_]|[%$€£¥]", re.sub(_word(_HARMLESS), "", text)))


def _has_scale(text: str) -> bool:
    """Alone in a longer text, 千 or 만 is likelier part of a name, and 100 of an area's."""
    found = (match[0] for match in re.finditer(_SCALE, text))
    return any(len(scale) > 1 and scale != "100" for scale in found)


def _set_apart(text: str) -> Reading:
    """Text that stands where a unit would: in brackets, after a comma, or in a cell of its own."""
    matches = list(_UNIT.finditer(text))
    if masses := [match for match in matches if not _unit(match).counted]:
        matches = masses  # "tonnes of fish"
    if not matches:
        if re.search(_SCALE, text) and not _unknown(re.sub(_SCALE, "", text)):
            return Reading(scale=_product(text))
        if _has_scale(text) or re.fullmatch(_UNCLEAR, text):
            return Reading(ambiguity="strong")
        return Reading(ambiguity="weak" if _unknown(re.sub("[0-9]", "", text)) else "")
    first = matches[0]
    if first[0] == "fish" != text:
        return Reading(ambiguity="weak" if _unknown(text.replace("fish", "")) else "")
    before, after = text[: first.start()], text[first.end() :]
    if len({_unit(match).counted or _unit(match) for match in matches}) > 1:
        return Reading(ambiguity="strong")
    after = after if masses else re.sub(_word(_COUNTS), "", after)  # "number of fish"
    if _unknown(before) or re.match(r" ?(/|per\b)", after):
        return Reading(ambiguity="strong" if masses or first["scales"] else "weak")
    if not _unknown(re.sub(_SCALE, "", after)):
        return Reading(_unit(first, _product(after)))  # "t x 1000"
    if _has_scale(after) or re.search("[0-9]", after):
        return Reading(ambiguity="strong")
    return Reading(_unit(first), "weak") if masses else Reading(ambiguity="weak")


def _is_meant(match: re.Match[str], text: str, prose: bool) -> bool:
    """Whether a word among others is a unit, unlike the first of "Fish landed" or "No. 2 fleet"."""
    before, is_last = text[: match.start()], not text[match.end() :].strip()
    if match["scales"] or re.search(r"\b(in|en|em) (metric )?$", before):
        return not prose or len(match["base"]) > 1 or is_last or bool(match["scales"])
    if prose:
        return False
    if not _unit(match).counted:
        return len(match["base"]) > 1 or is_last
    if re.fullmatch("fish|ind|nos?|n|尾|匹|미", match["base"]):
        return is_last and bool(before) and match["base"] not in ("fish", "ind", "尾", "미")
    return True


def _running(text: str, prose: bool) -> Reading:
    """A name such as catch_kg, or a sentence, in which most words are about something else."""
    matches = [match for match in _UNIT.finditer(text) if _is_meant(match, text, prose)]
    if not matches:
        unclear = re.search(rf" (?:{_UNCLEAR})$", text) and not re.search(" (m|long|short)$", text)
        if _has_scale(text) or (unclear and not prose):
            return Reading(
                ambiguity="weak" if prose and not re.search(r"\bin ", text) else "strong"
            )
        return Reading()
    match = matches[-1]
    before, after = text[: match.start()], text[match.end() :]
    if prose and match["scales"][:1].isdigit() and not re.search(r"\b(in|en|em) $", before):
        return Reading(ambiguity="weak")  # "Vessels over 100 t"
    qualified = re.search(rf"(?:{_word(_UNCLEAR)}|\b10[ ^]?[0-9]?|[0-9]00) ?$", before)
    is_rate = re.match(r" ?(/|per\b)", after)
    differ = len({_unit(one) for one in matches}) > 1
    if qualified or is_rate or differ or _has_scale(before + after) or match["scales"] == "100 ":
        return Reading(ambiguity="weak" if prose and is_rate else "strong")
    if not prose and _unit(match) != TONNES and _unknown(re.sub(_word(_COUNTS), "", after)):
        return Reading(ambiguity="strong")  # "Number 1 fleet"
    # In "saalis tuhatta t", a word that is not known may be a multiplier.
    between = re.search(r"\S ([^\W\d]{4,}) $", before)
    return Reading(_unit(match), "weak" if between and not prose and _unknown(between[1]) else "")


def _parts(text: str, prose: bool) -> Iterator[Reading]:
    text = _plain(text)
    pieces = [_BRACKETS.sub(" ", text), *_BRACKETS.findall(text)]
    for index, piece in enumerate(pieces):
        labelled = False
        for order, part in enumerate(re.split(r"[;:]|(?<![0-9]),|,(?!000)", piece)):
            part = part.strip()
            apart = _set_apart(part)
            if labelled:  # "Unit: ..."
                yield Reading(ambiguity="strong") if apart == Reading(ambiguity="weak") else apart
            elif not prose:
                yield apart if index or order else _running(part, prose)
            elif apart.scale or (apart.unit and not apart.ambiguity and _is_stated(part, index)):
                yield apart
            elif index and apart.ambiguity and re.search(_word("|".join(_MASSES)), part):
                yield Reading(ambiguity="weak")
            else:
                yield _running(part, prose)
            labelled = bool(re.search(rf"(?<![{_LETTER}] ){_word(UNIT_LABEL)}$", part))


def _is_stated(part: str, in_brackets: int) -> bool:
    """A title's "(g)" or "No." may number the table."""
    return part not in ("g", "n", "no", "nos", "100", "fish") and (bool(in_brackets) or part != "t")


def combined(readings: list[Reading]) -> Reading:
    """Returns what several remarks on one column say together."""
    units = {reading.unit for reading in readings if reading.unit}
    scales = {reading.scale for reading in readings if reading.scale}
    ambiguities = {reading.ambiguity for reading in readings}
    if len(units) == 2 and Unit(True, 1) in units and all(unit.counted for unit in units):
        units.remove(Unit(True, 1))  # "Catch in numbers (1000 fish)"
    if "strong" in ambiguities or len(units) > 1 or len(scales) > 1:
        return Reading(ambiguity="strong")
    scale = next(iter(scales), None)
    if not units:
        if scale:
            return Reading(ambiguity="strong", scale=scale)
        return Reading(ambiguity="weak" if "weak" in ambiguities else "")
    (unit,) = units
    if scale and unit.factor > 1:
        return Reading(ambiguity="strong")
    qualified = any(reading.unit and reading.ambiguity for reading in readings)
    return Reading(
        Unit(unit.counted, _rounded(unit.factor * (scale or 1))), "weak" if qualified else ""
    )


def of_heading(text: str) -> Reading:
    """Returns what a heading says about the unit.

    N, NO, G and "pound" are ambiguous: they may be the north, Norway, a fleet and a net.
    """
    reading = combined(list(_parts(text, prose=False)))
    without = re.sub(_word("(?:n|no|g|pound)(?! of)"), "name", _plain(text))
    if reading.unit and reading.unit != combined(list(_parts(without, prose=False))).unit:
        return Reading(ambiguity="strong")
    return reading


def of_title(text: str) -> Reading:
    """Returns what a title or a note says about the unit."""
    # A few words in brackets may be an unknown unit. Names and sources have capitals or years.
    asides = _BRACKETS.findall(unicodedata.normalize("NFKC", text[:500]))
    brief = (one for one in asides if one == one.lower() and re.fullmatch(r"\D{2,}", one))
    ambiguities = [_set_apart(_plain(one)) for one in brief if one.count(" ") < 2]
    weak = [reading for reading in ambiguities if reading == Reading(ambiguity="weak")]
    readings = [*_parts(text[:500], prose=True), *weak]
    units = {reading.unit for reading in readings if reading.unit}
    if TONNES in units and len(units) > 1:  # "Catch (t) and biomass (1000 t)"
        return Reading(ambiguity="weak")
    return combined(readings)


def is_multiplier(text: str) -> bool:
    """Returns whether the text is such as "thousands" or "x1000", with no word of what."""
    return bool(_set_apart(_plain(text[:100]).strip("()[]")).scale)


def of_cell(text: str) -> Unit | None:
    """Returns the unit that is all of a cell or setting, as "Tonnes - live weight" is."""
    parts = re.split(r"[()\[\]:]", _plain(text[:100]))
    readings = [_set_apart(part.strip()) for part in parts]
    return None if any(reading.ambiguity for reading in readings) else combined(readings).unit


def is_scaled(text: str) -> bool:
    """Returns whether the words before a unit multiply it."""
    text = _plain(text)
    return _has_scale(text) or bool(re.search(_word("mil|mill|mn|bn|billions?") + "$", text))
