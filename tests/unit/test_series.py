"""Files as people save them, and the checks on what they hold."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from expectations import catch, index
from expectations.suite import Check, Suite, between
from expectations.validation import validate
from ingest.sources.index_series import read_index
from ingest.sources.series import as_stored, read_catch
from ingest.sources.series_settings import CatchSettings, IndexSourceSettings
from ingest.tables import numbers
from warehouse.errors import DataError


def catches(files, **settings):
    return read_catch(files, CatchSettings(path="data/f.csv", **settings))


def indices(files, **settings):
    return read_index("cpue", files, IndexSourceSettings(path="data/f.csv", **settings))


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("year,catch\n2001,1234.5\n2002,20\n", {}),
        ("\ufeffYear , CATCH \r\n2001, 1234.5\r\n\r\n2002.0,2e1", {}),
        ("year\tcatch\n2001\t1234.5\n2002\t20\n".encode("utf-16"), {}),
        ("year,catch\n\uff12\uff10\uff10\uff11,1234\uff0e5\n2002,\uff12\uff10\n", {}),
        ("year;catch\n2001;1.234,5\n2002;20\n", {}),
        ("year;catch\r2001;1\u00a0234,5\r2002;20\r", {}),
        ('Landings, by year\n\nyear,catch,\n2001,"1,234.5",\n2002,20,\n,,\nTotal,"1,254.5"\n', {}),
        ("year,catch,note\n2001,1234.5,été\n2002,20,\n".encode("cp1252"), {}),
        (
            "年,漁獲量\n2001,1234.5\n2002,20\n".encode("shift_jis"),
            {"encoding": "shift_jis", "columns": {"year": "年", "catch": "漁獲量"}},
        ),
        (
            "year,Catch (kg)\n2001,1234500\n2002,20000\n",
            {"columns": {"catch": "catch (kg)"}, "units": {"catch": "kg"}},
        ),
        ("year,catch\n2000,NA\n2001,1234.5\n2002,20\n2003,-999.0\n", {"missing": [-999]}),
    ],
)
def test_a_catch_file_reads_the_same_however_it_was_saved(file, content, settings):
    assert as_stored(catches(file(content), **settings).kept)["year", "catch_t"].rows() == [
        (2001, 1234.5),
        (2002, 20),
    ]


def test_every_row_is_kept_or_set_aside_under_its_line_number(file):
    rows = catches(file('Title\nyear,catch,note\n2001,1,"two\nlines"\n\n2002,2\n2003,\nTotal,3\n'))
    assert rows.kept["source_row"].to_list() == [3, 6]
    assert sorted(rows.set_aside.select("source_row", "reason").rows()) == [
        (7, "no catch is given"),
        (8, "a totals row"),
    ]


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (
            'year,catch\n2001,"1,234"\n',
            {},
            'row 2: catch is "1,234", which reads two ways. Set decimal',
        ),
        ("year;catch\n2001;1.234\n", {}, "reads two ways"),
        ("year,catch\n2001,1,234\n", {}, "row 2: it has more cells"),
        ("year,catch\n2001,12 t\n", {}, 'row 2: catch is "12 t", not a number'),
        ("year,catch\n2001,1e999\n", {}, "not a number"),
        ("year,catch\n2001/02,5\n", {}, "Set split_years"),
        ("year,catch\n2001/03,5\n", {}, "not a year"),
        ("year,catches\n2001,5\n", {}, 'no column "catch". Did you mean "catches"'),
        ("year,catch,Catch\n2001,5,6\n", {}, "2 columns"),
        ("year,catch_k\n2001,5\n", {"columns": {"catch": "catch_k"}}, "may name a unit"),
        (
            "year,fleet,catch\n2001,北京,5\n".encode("gb18030"),
            {},
            "row 2: fleet is not UTF-8. Set encoding",
        ),
        ('year,catch,note\n2001,5,"open\n2002,6,\n2003,7,\n', {}, "quote"),
        ("year,catch\n2001,5\n,6\n", {}, "fill_down"),
        ("year,catch\n2001,\n2002,\n,6\n", {}, "row 4: year is"),
        ("year,catch\n", {}, "no rows"),
        ("year,catch\n2001,\n", {}, "no value"),
        ("", {}, "empty"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused_with_the_cause(file, content, settings, message):
    with pytest.raises(DataError, match=f"data/f.csv.*{message}"):
        catches(file(content), **settings)


@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_a_number_survives_any_marks(cents, marks):
    text = f"{cents / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
    assert numbers.decimal_marks_shown(pl.Series([text])) == {marks[1]}
    assert numbers.parse(pl.Series([text]), marks[1])[0] == cents / 100


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("year,value,cv\n2001,2000,0.25\n", {}),
        ("year,value,cv_percent\n2001,2000,25\n", {}),
        ("year,value,se\n2001,2,0.5\n", {"columns": {"se": "se"}, "units": {"value": "kt"}}),
        ("year,value,se\n2001,2000,0.25\n", {"columns": {"se_log": "se"}}),
        (
            "year,a,a_cv\n2001,2,0.25\n2002,,\n",
            {"series": {"cpue": {"value": "a", "cv": "a_cv", "unit": "kt"}}},
        ),
    ],
)
def test_every_way_to_state_an_index_gives_one_cv(file, content, settings):
    assert indices(file(content), **settings).kept.select(
        "series", "year", "value", "cv"
    ).rows() == [("cpue", 2001, 2000, 0.25)]


def test_long_and_wide_files_agree(file):
    long = indices(file("series,year,value\n007,2001,1\n007,2002,2\nb,2002,3\n")).kept
    wide = indices(file("year,x,y\n2001,1,\n2002,2,3\n"), series={"007": "x", "b": "y"}).kept
    assert long.drop("source_row").equals(wide.drop("source_row"))


def test_the_scale_of_an_se_is_never_guessed(file):
    with pytest.raises(DataError, match="se_log"):
        indices(file("year,value,se\n2001,2,0.5\n"))


def failures(suite, rows):
    checks = validate(suite, rows).checks.filter(passed=False)
    return {name: (action, message) for name, _, action, message in checks.rows()}


@pytest.mark.parametrize(
    ("rows", "name", "action", "message"),
    [
        (
            "2001,a,5\n2004,a,5",
            "no_gaps",
            "stop",
            "row 3: a gap in the catch years: 2002 is missing",
        ),
        ("2001,a,5\n2002,a,\n2003,a,5", "no_blank_catch", "stop", "row 3: a gap"),
        ("2001,a,5\n2001,b,", "no_blank_catch", "stop", "year 2001, fleet b"),
        (
            "2001,a,5\n2002,a,-5",
            "no_negative_catch",
            "stop",
            "row 3: the catch for year 2002, fleet a is negative",
        ),
        (
            "2001,a,5\n2001,b,5\n2001,a,6",
            "no_repeated_years",
            "stop",
            "row 4: year 2001, fleet a is repeated",
        ),
        ("2001,a,5\n2001,Total,5", "no_totals_among_parts", "stop", "row 3"),
        ("2001,a,5\n2001,Total Japan,5", "no_totals_among_parts", "stop", "row 3"),
        ("2001,a,5\n2001,japan_total,5", "no_totals_among_parts", "stop", "row 3"),
        ("2001,a,5\n2001,日本合計,5", "no_totals_among_parts", "stop", "row 3"),
        ("2001,1,5\n2001,1.0,5", "no_repeated_years", "stop", "row 3"),
        ("2001,Japan,5\n2002,JAPAN,5", "one_spelling_of_fleet", "warn", "row 3"),
        ("1,a,5", "plausible_years", "stop", "row 2"),
        ("2001,a,5\n2002,a,5000", "steady_units", "warn", "row 3"),
        ("2001,a,5\n2001,b,5\n2002,a,5", "last_year_complete", "warn", "row 4"),
    ],
)
def test_each_catch_check_names_file_row_and_cause(file, rows, name, action, message):
    ((failed, verdict),) = failures(
        catch.SUITE, catches(file(f"year,fleet,catch\n{rows}\n"))
    ).items()
    assert (failed, verdict[0]) == (name, action)
    assert "data/f.csv" in verdict[1]
    assert message in verdict[1]


@pytest.mark.parametrize(
    ("rows", "name"),
    [
        ("a,2001,1,.2\na,2001,2,.2", "no_repeated_years"),
        ("a,2001,1,.2\na,2002,0,.2\na,2003,1,.2", "positive_values"),
        ("a,2001,1,.2\na,2002,1,-.2\na,2003,1,.2", "no_negative_cv"),
        ("a,2001,1,20\na,2002,1,25", "cv_is_a_fraction"),
        ("a,2001,1,.002", "cv_not_tiny"),
        (",2001,1,.2", "series_named"),
        ("a,2001,1,.2\nA,2002,1,.2", "one_spelling"),
        ("a,2001,1,.2\n\uff41,2002,1,.2", "one_spelling"),
        ("a b,2001,1,.2\na_b,2002,1,.2", "alike_names"),
        ("a,2001,1,\na,2002,1,\na,2003,1000,", "steady_units"),
    ],
)
def test_each_index_check(file, rows, name):
    assert list(failures(index.SUITE, indices(file(f"series,year,value,cv\n{rows}\n")))) == [name]


def test_a_year_is_repeated_however_its_fleet_is_spelt(file):
    rows = catches(file("year,fleet,catch\n2001,Japan,5\n2001,\uff2aAPAN,5\n"))
    assert "row 3" in failures(catch.SUITE, rows)["no_repeated_years"][1]


def test_good_rows_in_any_order_pass(file):
    assert not failures(
        catch.SUITE, catches(file("year,season,catch\n2002,1,0\n2001,2,5\n2002,2,7\n2001,1,3\n"))
    )
    assert not failures(index.SUITE, indices(file("year,value\n2005,1\n2001,2\n")))


def test_a_check_that_crashes_is_not_taken_for_bad_data(file):
    broken = Suite(
        "broken", lambda rows: rows, (Check("c", "", cause="", **between("absent", min_value=0)),)
    )
    with pytest.raises(RuntimeError, match="could not run"):
        validate(broken, catches(file("year,catch\n2001,1\n")))


def test_a_file_cut_off_in_its_last_row_is_not_read_as_a_smaller_catch(file):
    whole = "year,catch,fleet\n2001,1200,a\n2002,1300,a"
    assert as_stored(catches(file(whole)).kept)["catch_t"].to_list() == [1200, 1300]
    with pytest.raises(DataError, match=r"row 3: .* cut short"):
        catches(file(whole[:-4]))
