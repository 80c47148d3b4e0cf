"""Order, files, labels, units and unused columns change no series. The data are simulated."""

import random

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ingest.files.received import SourceFile
from tests.support.yearly import checked

# Each kind's label, its other columns, its settings, and what is compared.
KINDS = {
    "catch": ("fleet", {}, {}, ["catch_t"]),
    "index": ("series", {}, {}, ["value", "unit"]),
    "composition": ("fleet", {"age": [1, 2, 3]}, {"of": "age"}, ["bin", "proportion"]),
    "size_at_age": ("fleet", {"age": [1, 2, 3]}, {"of": "weight"}, ["age", "value"]),
}
# The key of the unit, with a unit and one that is a thousandth of it.
UNITS = {"catch": ("catch", "t", "kg"), "index": ("value", "t", "kg")}
UNITS["size_at_age"] = ("value", "kg", "g")
NAMES = ["a", "b", "NA", "007", "서해", "São Tomé", "x, y", "t", "2001", "千葉"]


def result(kind, folder, frames, names, small):
    label, _, given_settings, compared = KINDS[kind]
    files = []
    for place, frame in enumerate(frames):
        frame.with_columns(pl.col(label).replace_strict(names)).write_csv(folder / str(place))
        files.append(SourceFile(f"data/{place}.csv", folder / str(place), ""))
    if kind in UNITS:
        key, *units = UNITS[kind]
        given_settings = given_settings | {"units": {key: units[small]}}
    rows = checked(kind, files, **given_settings).rows
    numbered = pl.col(label).replace_strict({name: number for number, name in names.items()})
    return sorted(rows.select("year", numbered, *compared).rows())


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), names=st.permutations(NAMES), extra=st.sampled_from(NAMES))
def test_what_should_not_matter_does_not(tmp_path, kind, seed, names, extra):
    rng, (label, within, *_) = random.Random(seed), KINDS[kind]
    rows = pl.DataFrame({"year": range(2001, 2005)})
    for column, values in {label: [0, 1, 2], **within}.items():
        rows = rows.join(pl.DataFrame({column: values}), how="cross")
    value = "catch" if kind == "catch" else "value"
    quarters = pl.Series([rng.randint(4_000, 40_000) for _ in range(rows.height)]) / 4
    rows = rows.with_columns(quarters.alias(value))
    plain = result(kind, tmp_path, [rows], dict(enumerate("pqr")), small=False)

    other = rows.sample(fraction=1, shuffle=True, seed=seed).with_columns(remark=pl.lit(extra))
    other = other.with_columns(pl.col(value) * (1000 if kind in UNITS else 1))
    other = other.select(rng.sample(other.columns, other.width))
    cut = rng.randint(1, rows.height - 1)
    changed = result(kind, tmp_path, [other[cut:], other[:cut]], dict(enumerate(names[:3])), True)
    assert changed == plain
    assert len(plain) == rows.height
