"""Absurd settings are refused as they load."""

import re

import pytest

from assets.loading.settings import load
from assets.registry import STEPS
from models.indices.formula import parse
from models.management.settings import Rule
from tests.support.helpers import SETTINGS, project_of
from warehouse.errors import SettingsError
from warehouse.rows import CLEAN_SECTIONS

INDEX = """
[sources.sets]
kind = "logbook"
path = "sets.csv"
[indices.glm]
method = "glm"
source = "sets"
formula = "log(cpue) ~ year + x"
"""
MANY = " * ".join(f"x{number}" for number in range(30))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("draws = 300", "draws = 1000000000", "sampler.draws: this must be less than"),
        ("draws = 300", "draws = 9000000", "chains x draws must be at most"),
        ("warmup = 150", "warmup = 1000000000", "sampler.warmup: this must be less than"),
        ("year + x", "(year+vessel+depth+trip+effort+catch)^12", "the power ^12 of 6 terms"),
        ("year + x", "year + (1 | (a + b + c)^40)", "the power ^40 of 3 terms"),
        ("year + x", "year + x^1000000000", "is too high to expand"),
        ("year + x", "(year + x)^(2^50)", "must be a whole number"),
        ("year + x", f"year + {MANY}", "expands to over 8,000 terms"),
        ("+ x", "+ poly(x, 100000000, raw=TRUE)", "its degree must be a number from 1 to 50"),
        ("+ x", "+ poly(x, degree=10^9)", "its degree must be a number from 1 to 50"),
        ("+ x", "+ poly(x, depth)", "its degree must be a number"),
        ("+ x", "+ bs(x, 1000000000)", "its df must be a number from 1 to 50"),
        ("+ x", "+ offset(ns(x, df=1e300))", "its df must be a number from 1 to 50"),
        ("+ x", "+ bs(bs(bs(x, 50), 50), 50)", "cannot be inside another"),
        ('+ x"', '+ x"\nselection.alternatives.x = ["ns(x, 5000)"]', "its df must be"),
        ('+ x"', '+ x"\ncell_size = 1e-300', "cell_size: this must be greater than"),
    ],
)
def test_an_absurd_setting_names_its_cause(tmp_path, old, new, message):
    text = (SETTINGS + INDEX).replace('stock = "simulated"', "")
    assert old in text
    with pytest.raises(SettingsError, match=re.escape(message)):
        load(project_of(tmp_path, text.replace(old, new)).root)


def test_large_formulas_that_can_be_fitted_are_not_refused():
    assert len(parse("y ~ (a + b + c + d + e + f)^6").terms) == 2**6
    assert len(parse("y ~ (a + b + c)^5").terms) == 2**3
    assert len(parse("y ~ poly(x, 50) + bs(x, 50) + ns(x, df=2*25)").terms) == 4


def unbounded(schema):
    if isinstance(schema, list):
        return any(map(unbounded, schema))
    if not isinstance(schema, dict):
        return False
    if schema.get("type") == "integer":
        return not {"maximum", "enum"} & schema.keys()
    return unbounded(list(schema.values()))


def test_every_whole_number_of_every_model_but_a_seed_has_a_limit():
    read = (*set(CLEAN_SECTIONS) - {"ages"}, "grids")
    for model in (Rule, *(step.settings_class for step in STEPS if step.section not in read)):
        schema = model.model_json_schema()
        for table in (schema, *schema.get("$defs", {}).values()):
            if not table["title"].endswith("Column"):
                keys = {key for key, one in table["properties"].items() if unbounded(one)}
                assert keys <= {"seed"}, table["title"]
