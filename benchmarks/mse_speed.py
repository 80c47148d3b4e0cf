"""1,000 replicates of 30 years under ten rule-based procedures, on saury's pooled posterior.

Compilation is counted, and so are the tables. Fitting the assessment is not.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb

from models.assessment.pool import Pool
from models.assessment.production.assessment import ProductionPosterior
from models.assessment.production.posterior import from_frames
from models.management.calendar import timing_of
from models.management.calendar_settings import CalendarSettings
from models.management.mse.evaluation import evaluate
from models.management.mse.settings import MseSettings
from models.management.mse.study import Study, Truth
from models.management.observations import ObservedIndex
from models.management.settings import Rule
from warehouse.reader import VersionReader

HOCKEY = {"shape": "hockey_stick"}
RULES = {
    "fmsy": {"shape": "constant_f"},
    "half": {"shape": "constant_f", "f_fraction": 0.5},
    "steady": {"shape": "constant_f", "max_change": 0.2},
    "hockey": HOCKEY,
    "limit": HOCKEY | {"biomass_limit": 0.3},
    "capped": HOCKEY | {"biomass_limit": 0.2, "max_change": 0.4},
    "dynamic": HOCKEY | {"dynamic_b0": True},
    "dynamic_capped": HOCKEY | {"dynamic_b0": True, "max_change": 0.4},
    "trend": {"shape": "index_trend", "index": "survey"},
    "trend_capped": {"shape": "index_trend", "index": "survey", "max_change": 0.2},
}


def timed(warehouse: Path) -> None:
    connection = duckdb.connect(warehouse, read_only=True)
    versions = dict(connection.execute("SELECT name, version FROM catalog.blocks").fetchall())
    read = {name: VersionReader(connection, versions[name]) for name in ("b1", "b2", "survey")}
    members = {
        name: ProductionPosterior(from_frames(read[name]("draws"), read[name]("trajectories")))
        for name in ("b1", "b2")
    }
    pool, calendar = Pool(members, [1, 1]), CalendarSettings()
    timing, survey = timing_of(calendar, pool.history), read["survey"]("indices")
    values, cv = (dict(survey["year", column].rows()) for column in ("estimate", "cv"))
    indices = {"survey": ObservedIndex(f"survey.{survey['category'][0]}", values, cv)}
    rules = {name: Rule(**given) for name, given in RULES.items()}
    refit = {"refit": {"rule": "hockey", "refit": {"index": "survey"}}}
    for words, procedures in (
        ("ten rules", {name: {"rule": name} for name in rules}),
        ("one procedure that refits", refit),
    ):
        settings = MseSettings(assessment="pooled", procedures=procedures)
        for state in ("cold", "warm"):
            started = time.perf_counter()
            truths = {"pooled": Truth(pool, pool.operating_models(settings))}
            evaluate(Study(settings, calendar, timing, truths, rules, indices)).tables()
            print(f"{words}, {state}: {time.perf_counter() - started:.1f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for command in (["init", "--example", "saury"], ["run", "pooled"]):
            otolith = [sys.executable, "-m", "otolith", *command, "-C", scratch]
            subprocess.run(otolith, check=True, stdout=subprocess.DEVNULL)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{scratch}/cache"
        subprocess.run([sys.executable, __file__, f"{scratch}/warehouse.duckdb"], check=True)
    print("target: ten rules in under 10 s")


if __name__ == "__main__":
    timed(Path(sys.argv[1])) if sys.argv[1:] else main()
