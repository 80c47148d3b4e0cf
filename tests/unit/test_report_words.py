"""Rounding, titles, priors, the authors' Markdown and the causes of a change."""

from types import SimpleNamespace

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reports.content.authors import from_markdown
from reports.content.causes import YEAR_MOVES, causes
from reports.content.changes import with_years_apart
from reports.content.elements import Items, Section, Span, Table, maths, plain, table
from reports.content.limits import Limit
from reports.content.methods.priors import prior_in_words
from reports.content.titles import Titles
from reports.render import layout, tables
from reports.wording import file_name


def limit(tonnes, lower=None, upper=None, previous=None, decided_by="rule", **rule):
    row = {"rule": "r", "catch_t": tonnes, "lower": lower, "upper": upper, "previous_t": previous}
    advice = SimpleNamespace(settings={"rule_settings": {"r": rule}})
    return Limit(advice, row | {"decided_by": decided_by})


@pytest.mark.parametrize(
    ("one", "printed"),
    [
        (limit(90_920, 29_400, 312_000), "91,000"),
        (limit(186_140, 180_000, 192_000), "186,100"),
        (limit(186_140, 150_000, 230_000), "186,000"),
        (limit(186_140), "186,000"),
        (limit(12.345, 5, 30), "12"),
        (limit(0.4321, 0.1, 0.9), "0.43"),
        (limit(0, 0, 10), "0"),
        (limit(202_500, 202_500, 247_500, 225_000, "cap", max_change=0.1), "202,500"),
        # A release of format 3 does not say what decided it.
        (limit(202_500, 202_500, 247_500, 225_000, None, max_change=0.1), "202,500"),
        (limit(202_900, 10_000, 900_000, 225_000, max_change=0.1), "203,000"),
        (limit(99_400, 10_000, 900_000, ceiling_t=99_450, floor_t=99_300), "99,400"),
    ],
)
def test_a_limit_is_rounded_as_its_uncertainty_warrants(one, printed):
    assert one.printed == printed


@given(st.floats(100, 1e7), st.floats(-1, 1), st.floats(0.01, 0.5), st.floats(1.001, 30))
def test_rounding_never_carries_a_limit_past_its_cap(previous, share, cap, spread):
    tonnes = previous * (1 + share * cap)
    rounded = limit(tonnes, tonnes / spread, tonnes * spread, previous, max_change=cap).tonnes
    assert abs(rounded - previous) <= cap * previous + 0.5
    assert rounded == pytest.approx(tonnes, rel=0.05)


def test_titles_take_the_place_of_identifiers_and_keep_names_apart():
    titles = Titles({"chn": "CPUE", "kor": "CPUE", "spelt_wrongly": "X"})
    assert [titles(name) for name in ("b1_peels", "at_fmsy", "さんま")] == [
        "B1 peels",
        "At FMSY",
        "さんま",
    ]
    assert titles.distinct(["cpue.chn", "kor"]) == {
        "cpue.chn": "CPUE (cpue.chn)",
        "kor": "CPUE (kor)",
    }
    assert titles.unused() == ["spelt_wrongly"]


def test_names_that_a_disk_would_confuse_get_different_files():
    names = ("a b", "a_b", "A_b", "a/b", "../a_b", "a" * 300, "a" * 301)
    files = {file_name(name, lower_case=True).casefold() for name in names}
    assert len(files) == len(names) and all("/" not in one and len(one) < 70 for one in files)


@pytest.mark.parametrize(
    ("stored", "words"),
    [
        ("uniform(upper=1)", "Uniform from 0 to 1"),
        ("log_uniform()", "Flat on the log scale"),
        ("lognormal(median=2.5e+06, sd_log=0.83)", "Lognormal (median 2,500,000, log SD 0.83)"),
        ("normal(lower=0.2, upper=1, mean=-1, sd=2)", "Normal (mean -1, SD 2), from 0.2 to 1"),
        ("as simulated", "as simulated"),
    ],
)
def test_a_prior_is_stated_in_words(stored, words):
    assert prior_in_words(stored) == words


def test_symbols_are_italic_and_words_are_not():
    assert maths("F_{MSY} exp(u)")[:2] == (Span("F", italic=True), Span("MSY", script="sub"))
    assert [span.text for span in maths("exp(u)") if span.italic] == ["u"]


def test_markdown_gives_structure_and_nothing_else():
    text = (
        "<b>raw</b> *one*\n[a link](https://example.org) ![](x.png)\n\n# Top\n\n3. c\n4. d\n\n"
        "## Under\n\n- a\n  - b\n\n| x | y |\n|---|---|\n| 1 |\n\n# Next"
    )
    first, top, following = from_markdown(text)
    assert plain(first.text) == "<b>raw</b> one a link (https://example.org)  (x.png)"
    numbered, under = top.parts
    assert [plain(item) for item in numbered.items] == ["3. c", "4. d"]
    assert isinstance(under.parts[0], Items) and plain(under.parts[0].items[1]) == "– b"
    assert under.parts[1] == Table("", "", ["x", "y"], [["1", ""]])
    assert following == Section("Next", [])


def test_a_table_is_written_as_it_is_printed_and_runs_nothing():
    rows = [["=1+1", "1,200", "+10%"], ["007", "-0.50", "<1%"], ["さんま", "3", None]]
    printed = table("t", "", ["Name", "Catch", "Change"], rows)
    assert tables.as_csv(printed).decode("utf-8-sig").splitlines()[1:] == [
        "'=1+1,1200,+10%",
        "007,-0.50,<1%",
        "さんま,3,",
    ]


@given(st.lists(st.lists(st.text(max_size=200), min_size=12, max_size=12), min_size=1, max_size=3))
def test_any_table_fits_the_page(rows):
    widths, size = layout.fitted(table("t", "", rows[0], rows[1:]), 490, 8)
    assert sum(widths) <= 490.001 and min(widths) > 0 and 5 <= size <= 8


def test_the_year_moving_on_is_no_effect_of_the_data():
    columns = ["kind", "change", "subject", "year", "value", "effect", "year_effect"]
    steps = pl.DataFrame(
        [
            ("start", "as it was", None, 2022, 100.0, None, None),
            ("new years", "catch: 2022 added", "catch", 2023, 130.0, 30.0, 29.0),
            ("new years", "cpue: 2023 added", "cpue", 2024, 90.0, -40.0, 10.0),
            ("total", "all changes", None, 2024, 90.0, -10.0, None),
        ],
        columns,
        orient="row",
    ).with_columns(monte_carlo_se=0.0)
    effects = {cause.words: cause.effect for cause in causes(steps, Titles({}))}
    assert effects == {YEAR_MOVES: 39, "new catch data": 1, "new CPUE data": -50}
    apart = with_years_apart(steps, Titles({}))
    assert apart["value"].to_list() == [100, 129, 130, 140, 90, 90]
    assert apart["effect"][1:-1].sum() == apart["effect"][-1]
