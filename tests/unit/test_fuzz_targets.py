"""The fuzzer's seeds are sound inputs, and what it has found stays mended."""

import runpy
from pathlib import Path

import pytest

from warehouse.errors import DataError

FUZZ = Path(__file__).parents[2] / "fuzz"
TARGETS = runpy.run_path(str(FUZZ / "targets.py"))["TARGETS"]


@pytest.mark.parametrize("name", TARGETS)
def test_no_seed_is_refused(name, tmp_path_factory):
    """From a seed that is refused, the fuzzer would reach little of the parser."""
    seeds = list((FUZZ / "seeds" / name).iterdir())
    assert seeds
    for seed in seeds:
        TARGETS[name](seed.read_bytes(), tmp_path_factory.mktemp(name))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2001 2003 1 12 2 1 1", "999999999 2003 1 12 2 1 1", "cannot be the first year"),
        ("2001 2003 1 12 2 1 1", "2001 999999999 1 12 2 1 1", "cannot be the last year"),
        ("2001 2003 1 12 2 1 1", "2001 2003 1 12 999999999 1 1", "number of sub-seasons"),
        ("2001 2003 1 12 2 1 1", "2001 2003 1 12 2 1 0", "the number of sexes is 0"),
        ("0 0 0 0 0 1 2", "0 0 0 0 0 1 1e999", "too large to be"),
        ("-1.2 0.3 3", "1000 0.3 3", "not on the log scale"),
        ("-1 0.001 0 0 1 1 1", "-1 0.001 0 0 -1 1 1", "gives -1 as the error"),
        ("1 2001 2002 2\n1 -1", "1 2009 2002 2\n1 0", "end before they start"),
        ("17 0 0 0", "17 0 0 999999999", "past the oldest"),
        ("-1 9 1 0 1", "-1 9 99 0 1", "starts at bin 99"),
    ],
)
def test_an_impossible_number_in_a_stock_synthesis_file_is_named(tmp_path, old, new, message):
    model = (FUZZ / "seeds/ss3/growth").read_text().replace(old, new, 1)
    with pytest.raises(DataError, match=message):
        TARGETS["ss3"](model.encode(), tmp_path)


def test_a_folder_is_not_taken_for_a_stock_synthesis_file(tmp_path):
    model = (FUZZ / "seeds/ss3/growth").read_text().replace("\nd c\n", "\n. c\n")
    with pytest.raises(DataError, match=r"There is no \. in"):
        TARGETS["ss3"](model.encode(), tmp_path)
