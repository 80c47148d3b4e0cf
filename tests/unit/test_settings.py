import re
import subprocess
import sys
from pathlib import Path

import pytest

from assets.loading.settings import load
from tests.support.helpers import SETTINGS, otolith
from warehouse.errors import SettingsError


def loaded(tmp_path, text):
    (tmp_path / "otolith.toml").write_text(text)
    return load(tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('stock = "simulated"', 'stok = "x"', 'stok: unknown key. Did you mean "stock"?'),
        ('stock = "simulated"', "", "stock: this key is required"),
        ("[advice.limit]", "[advise.limit]", 'advise: unknown key. Did you mean "advice"?'),
        (
            'kind = "catch"',
            'kind = "cach"',
            'sources.catch.kind: there is no "cach". Did you mean "catch"?',
        ),
        (
            'kind = "catch"',
            'kind = "catch"\nunits = { catch = "stone" }',
            'sources.catch.units.catch: "stone" is not a unit',
        ),
        ('kind = "catch"', 'kind = "catch"\ndescripton = ""', 'Did you mean "description"?'),
        (
            "min_ess",
            "miness",
            'assessments.north.sampler.miness: unknown key. Did you mean "min_ess"?',
        ),
        (
            "median = 0.35",
            "medain = 0.35",
            'assessments.north.priors.r.medain: unknown key. Did you mean "median"?',
        ),
        ('"lognormal", median = 0.35', '"log_normal", median = 0.35', 'Did you mean "lognormal"?'),
        ('dist = "lognormal", median = 0.35', "median = 0.35", "priors.r: a prior needs a dist"),
        (
            '"lognormal", median = 0.35, sd_log = 0.4',
            '"uniform"',
            "priors.r: this prior needs an upper bound",
        ),
        ("sd_log = 0.4", "sd_log = -1", "priors.r.sd_log: this must be greater than 0"),
        ("sd_log = 0.4", "sd_log = nan", "priors.r.sd_log: this must be a finite number"),
        ("priors.r =", "priors.z =", 'shape = "schaefer" fixes z'),
        (
            'shape = "schaefer"',
            "index.cpue.cv.meanof = 1",
            'index.cpue.cv.meanof: unknown key. Did you mean "mean_of"?',
        ),
        (
            'shape = "schaefer"',
            "index.cpeu.fixed_sd = 1",
            'index.cpeu: this is not one of the block\'s indices. Did you mean "cpue"?',
        ),
        (
            '["cpue.south"]',
            '["cpu"]',
            'south.indices: there is no index "cpu". Did you mean "cpue"?',
        ),
        ('["cpue.south"]', '["cpue.south", "cpue"]', "fitted twice"),
        ('kind = "index"', 'kind = "index"\nstock = "other"', "cpue is of the stock other"),
        ('based_on = "north"', 'based_on = "south"', "based on each other"),
        ('rules = ["fmsy"]', 'rules = ["fmys"]', 'there is no [rules.fmys]. Did you mean "fmsy"?'),
        ("[advice.limit]", "[advice.North]", "[assessments.north] has this name"),
        ("[advice.limit]", '[advice."a b"]', "a block's name is"),
        (
            "[advice.limit]",
            '[assessments.p]\nmodel = "pool"\nmembers = ["p", "north"]\n[advice.limit]',
            "need each other",
        ),
        ("[advice.limit]", "[advice.limit", "not valid TOML"),
    ],
)
def test_a_mistake_gets_the_file_the_key_and_the_nearest_right_one(tmp_path, old, new, message):
    assert old in SETTINGS
    with pytest.raises(SettingsError, match=f"otolith.toml.*{re.escape(message)}"):
        loaded(tmp_path, SETTINGS.replace(old, new))


def test_based_on_merges_tables_and_replaces_priors_whole(tmp_path):
    changes = 'priors.r = { dist = "uniform", upper = 2 }\nsampler.draws = 99\n[rules.fmsy]'
    south = loaded(tmp_path, SETTINGS.replace("[rules.fmsy]", changes)).steps["south"].settings
    assert (south.priors.r.dist, south.priors.k.median) == ("uniform", 120_000)
    assert (south.sampler.draws, south.sampler.warmup) == (99, 150)


def test_the_comments_that_init_writes_are_valid_settings(tmp_path):
    assert otolith("init", tmp_path)[0] == 0
    assert "no blocks yet" in otolith("run", "-C", tmp_path)[2]
    text = (tmp_path / "otolith.toml").read_text().partition("\n")[2]
    assert list(loaded(tmp_path, re.sub(r"(?m)^# ", "", text)).steps) == [
        "catch",
        "cpue",
        "logbooks",
        "survey",
        "sst",
        "fishing",
        "standardised",
        "survey_index",
        "base",
        "catch_limit",
    ]


def test_init_replaces_nothing(tmp_path):
    (tmp_path / "otolith.toml").write_text("mine")
    code, _, err = otolith("init", tmp_path, "--example", "saury")
    assert (code, "would replace" in err) == (1, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_manual_names_every_key():
    from assets.assessments.verdict.thresholds import Thresholds
    from assets.engine.settings import ClusterSettings, UpdateSettings
    from assets.loading.report_settings import ReportSettings
    from assets.registry import STEPS
    from models.management.calendar_settings import CalendarSettings
    from models.management.settings import Rule

    pages = (Path(__file__).parents[2] / "docs").glob("*.md")
    manual = "".join(page.read_text() for page in pages if page.name != "dictionary.md")
    for model in (
        Rule,
        CalendarSettings,
        Thresholds,
        ReportSettings,
        UpdateSettings,
        ClusterSettings,
        *(step.settings_class for step in STEPS),
    ):
        schema = model.model_json_schema()
        for table in (schema, *schema.get("$defs", {}).values()):
            assert [
                key for key in table["properties"] if not re.search(rf"[`.]{key}[`.]", manual)
            ] == []


def test_loading_settings_imports_no_heavy_library():
    """A run with nothing to compute would take twice as long."""
    heavy = {"jax", "dagster", "great_expectations", "matplotlib"}
    code = f"import sys, assets.loading.settings; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
