# ruff: noqa: RUF001
import pytest

from ingest.tables.eras import era_year


@pytest.mark.parametrize(
    ("text", "year"),
    [
        ("令和2年", 2020),
        ("令和元年", 2019),
        ("平成元年度", 1989),
        ("平成 31 年", 2019),
        ("平成二十三年", 2011),
        ("昭和６３年", 1988),
        ("㍻30", 2018),
        ("R2", 2020),
        ("Ｈ３０", 2018),
        ("H.30", 2018),
        ("S45", 1970),
        ("Heisei 12", 2000),
        ("令和2(2020)年", 2020),
        ("令和2年（2020年）", 2020),
        ("民國109年", 2020),
        ("民國一〇九年", 2020),
    ],
)
def test_a_year_of_an_era_is_its_gregorian_year(text, year):
    assert era_year(text) == year


@pytest.mark.parametrize(
    "text", ["", "2020", "2年", "R0", "H2020", "T40", "令和2年9月", "令和2(2019)年", "Total", "R2²"]
)
def test_other_text_is_no_year(text):
    assert era_year(text) is None
