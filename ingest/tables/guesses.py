"""What a column is likely to hold, by its heading. Nothing is ever read on such a guess."""

import re
from collections.abc import Sequence

from ingest.tables.headings import key

SPECIES = (
    r"(species|spp?|taxon)( code| name| id)?|(common|scientific)( name)?|sid|esp[eè]ce|especie"
    r"|[魚鱼][種种]名?|[種种]名|어종|вид"
)
UNIT = r"((catch|effort|weight) ?)?units?|unidad|unité|einheit|[単單单]位|단위"
_DEGREES = r"( ?[0-9]{1,2}| ?dd| deg\w*| start| n| e)*"
# Each field's patterns, the likeliest first. A heading goes to the first field that wants it.
_PATTERNS = {
    "year": (r"year|yy|yyyy|yr|a[nñ]o|ann[ée]e|jahr|år|год|年|年度|年份|연도|년도", r"\w+ year"),
    "quarter": (r"quarter|qtr|qq|trimestre|квартал|四半期|季度|분기",),
    "month": (r"month|mm|mon|m[eê]s|mois|monat|месяц|月|月份|年月|월",),
    "day": (r"day|dd|d[ií]a|jour|日|일",),
    "date": (
        r"date ?(time)?|fecha|datum|дата|日付|日期|年月日|操業日|날짜|일자",
        r".*\bdate(time)?\b.*",
    ),
    "lat": (
        rf"(start |shoot ?)?lat(itude?)?c?{_DEGREES}|широта|緯度|纬度|위도",
        r".*\blat(itude)?\b.*",
    ),
    "lon": (
        rf"(start |shoot ?)?lon(g|gitude?)?c?{_DEGREES}|долгота|[経經经]度|경도",
        r".*\blon(g|gitude)?\b.*",
    ),
    "vessel": (r"(vessel|boat|ship)( ?id| name| no)?|buque|navire|судно|船名|[漁渔]船|선명",),
    "fleet": (r"(fleet|flag|country|member|nation)( code| id)?|flota|флот|[国國](名|家|籍)?|국가",),
    "season": (r"season|seas",),
    "pair": (r"pair( ?id| no)?",),
    "tow": (r"(trawl|haul|tow|event) ?(id|join)", r"(tow|haul)( ?no| number)?", r"station|stn"),
    "gear": (r"gear|net",),
    "stratum": (r"(stratum|strata)( ?id| name)?|estrato|strate",),
    "category": (SPECIES,),
    "swept_area": (r"(swept( area)?|area swept)( \w+)?", r".*(swept area|area swept).*"),
    "duration": (r"(haul |tow )?duration.*",),
    "cv_percent": (r".*\bcv (percent|pct)",),
    "cv": (r"(.* )?cv",),
    "rate": (r"w(g?t|eight) ?cpue|(cpue|density) kg.*|kg (per )?(km2|ha)", r"(num|n) ?cpue"),
    "value": (r"value|index|cpue", r".*\b(index|cpue|biomass|abundance)\b.*"),
    "effort": (
        r"effort\b.*|esfuerzo|усилие|努力量|[網网][数次]|操業回数|노력량"
        r"|(n|no|num|number)? ?(of )?(h?hooks|hauls|sets|(fishing )?(days|hours))",
    ),
    "length": (r"(fish |fork |total )?(length|len|fl|tl)( [a-z]{2})?|talla|[体體][長长]|체장",),
    "age": (r"age( years)?|edad|年[齢齡龄]|연령",),
    "sex": (r"sex[eo]?|性[別别]",),
    "weight": (r"(fish |body )?(weight|wt)( k?g)?|[体體]重|체중",),
    "count": (r"count|freq(uency)?|n|(n|no|num|number)( of)? ?fish|numbers?|[尾个個]体?数",),
    "catch": (
        r"catch( [a-z]+)?|[漁渔][獲获]量.*|captur[ae].*|landings.*|어획량.*|вылов.*",
        r".*\bcatch\b.*\b(wt|weight|kg|t|mt)\b.*",
        r".*catch(es|wt|kg)?\b.*|[a-z]{3} (c|n|mt)|[a-z]{3}(n|mt)",
    ),
    "area": (r"area( km2| ha| nmi2| m2)?|zone|region|海[区區域]",),
}


def words(heading: str) -> str:
    """Returns a heading as words in lower case, without punctuation."""
    return " ".join(re.findall(r"[^\W_]+", key(heading)))


def candidates(headings: Sequence[str], likeliest_only: bool = False) -> dict[str, list[str]]:
    """Returns the headings that may be each field's, the likeliest first."""
    found: dict[str, list[str]] = {}
    plain = {heading: words(heading) for heading in headings}
    for field, patterns in _PATTERNS.items():
        taken = {some[0] for some in found.values()}
        tried = patterns[:1] if likeliest_only else patterns
        matches = (h for pattern in tried for h in headings if re.fullmatch(pattern, plain[h]))
        if free := [heading for heading in dict.fromkeys(matches) if heading not in taken]:
            found[field] = free
    return found
