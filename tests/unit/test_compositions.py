"""The bins of compositions and the ages of sizes, however they are labelled."""

import pytest

from ingest.sources.compositions import one_row_a_bin
from tests.support.yearly import checked, unchecked
from warehouse.errors import DataError

COUNTS = [10, 20, 30, 45]
CM = {"of": "length", "units": {"bin": "cm"}}


def bins(file, content, **settings):
    read = unchecked("composition", file(content), **{"of": "age"} | settings)
    assert read.kept["_fault"].null_count() == read.kept.height
    return one_row_a_bin(read.kept)["bin", "value"].rows(), "\n".join(read.notes)


def wide(headings):
    return f"year,{headings}\n2001,{','.join(map(str, COUNTS))}\n"


@pytest.mark.parametrize(
    ("headings", "prefix", "settings", "edges"),
    [
        ("age1,age2,age3,age4plus", "age", {}, [1, 2, 3, 4]),
        ("Age 1,Age 2,Age 3,Age 4 and older", "age", {}, [1, 2, 3, 4]),
        ("a1,a2,a3,plusgroup", "a", {}, [1, 2, 3, 4]),
        ("1,2,3,+gp", "", {}, [1, 2, 3, 4]),
        ("<1,1,2,>2", "", {}, [0, 1, 2, 3]),
        ("0歳,1歳,2歳,3歳以上", "", {}, [0, 1, 2, 3]),
        ("X1,X2,X3,X4.", "X", {}, [1, 2, 3, 4]),
        ("1,2,3,vanhat", "", {"bins": {"vanhat": 4}}, [1, 2, 3, 4]),
        ("<20,20,22,>=24", "", CM, [18, 20, 22, 24]),
        ("X.20,X20,X22,X..24", "X", CM, [18, 20, 22, 24]),
        ("X10.12,X12.14,X14.16,X16.", "X", CM, [10, 12, 14, 16]),
        ("L10.5,L11,L11.5,L12+", "L", CM, [10.5, 11, 11.5, 12]),
        ('"[10,15)","[15,20)","[20,25)","[25,Inf)"', "", CM, [10, 15, 20, 25]),
        ("100mm,110mm,120mm,130mm+", "", {"of": "length"}, [10, 11, 12, 13]),
    ],
)
def test_a_wide_file_keeps_every_bin(file, headings, prefix, settings, edges):
    expected = list(zip(edges, COUNTS, strict=True))
    assert bins(file, wide(headings), bin_prefix=prefix, **settings) == (expected, "")


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("year,age,value\n2001,1,10\n2001,2,20\n2001,3+,30\n2001,Total,60\n", {}),
        ("year,age,value\n2001,1,10\n2001,2,20\n2001,old,30\n", {"bins": {"old": 3}}),
        ("year,Age,,\n,1,2,3+\n2001,10,20,30\n", {"bin_prefix": ""}),
        ("Catch at age\n1 2\n2001 2001\n1 3\n1\n10 20 30\n", {"bin_prefix": ""}),
        ("year,1,2,3,Total\n2001*,10,20,30,60\n", {"bin_prefix": ""}),
        (
            "year,sp,1,2,3\n2001,a,10,20,30\n2001,b,1,1,1\n",
            {"bin_prefix": "", "select": {"sp": "a"}},
        ),
    ],
)
def test_every_layout_gives_the_same_composition(file, content, settings):
    assert bins(file, content, **settings) == ([(1, 10), (2, 20), (3, 30)], "")


def test_years_may_run_across(file):
    rows, failures = checked("composition", file("age,2001,2002\n0,1,6\n1+,3,2\n"), of="age")
    assert not failures
    assert sorted(rows["year", "bin", "proportion"].rows()) == [
        (2001, 0, 0.25),
        (2001, 1, 0.75),
        (2002, 0, 0.75),
        (2002, 1, 0.25),
    ]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (wide("1,2,3,4 ja yli"), {"bin_prefix": ""}, 'bins = { "4 ja yli"'),
        ("year,1,2,old\n2001,.2,.3,.5\n2002,.1,.6,.3\n", {"bin_prefix": ""}, '"old" looks like'),
        (wide("1,2,3,3+"), {"bin_prefix": ""}, "both start at 3"),
        (wide("X1,X2,X1.1,X2.1"), {"bin_prefix": "X"}, "second column of the same bin"),
        (wide("L1,L2,L3,L4"), {}, 'set bin_prefix = "L"'),
        (wide("1,2,3,4"), {"bin_prefix": "", "bins": {"old": 5}}, 'no bin "old"'),
    ],
)
def test_a_bin_that_is_not_clear_is_asked_about(file, content, settings, message):
    with pytest.raises(DataError, match=message):
        bins(file, content, **settings)


@pytest.mark.parametrize("column", ["vanhat", "Nsamp"])
def test_a_column_of_numbers_beside_the_bins_is_named(file, column):
    content = wide(f"1,2,3,{column}")
    assert f'"{column}" is not used' in bins(file, content, bin_prefix="")[1]
    assert bins(file, content, bin_prefix="", ignore=[column])[1] == ""


def test_a_sum_of_sexes_and_a_respelt_fleet_are_warned_of(file):
    content = "year,fleet,sex,1,2,3\n2001,Net,F,11,25,37\n2001,Net,M,14,22,31\n"
    content += "2001,Net,X,25,47,68\n2002,NET,F,1,2,3\n"
    failures = checked("composition", file(content), of="age", bin_prefix="").failures
    assert list(failures) == ["no_likely_totals", "one_spelling_of_fleet"]
    assert "row 4: it equals F + M" in failures["no_likely_totals"]


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("year,age,weight_kg\n2001,1,0.1\n2001,2+,1.5\n", {}),
        ("year,age,weight,unit\n2001,1,100,g\n2001,2,1.5,kg\n", {}),
        ("year,a1,a2+\n2001,100,1500\n", {"bin_prefix": "a", "units": {"value": "g"}}),
    ],
)
def test_every_layout_gives_the_same_weights(file, content, settings):
    read = unchecked("size_at_age", file(content), of="weight", **settings)
    assert read.kept["year", "age", "value"].rows() == [(2001, 1, 0.1), (2001, 2, 1.5)]
    assert not read.notes


def test_a_row_of_units_that_contradicts_the_heading_is_warned_of(file):
    (warning,) = unchecked("size_at_age", file("age,weight_kg\n,g\n1,100\n"), of="weight").notes
    assert 'the header gives "g" for "weight_kg"' in warning
