"""A small project that computes in a second: a catch source, a logbook and a GLM. Simulated."""

import re

import numpy as np
import polars as pl

from tests.support.helpers import otolith, project_of

SETTINGS = """
[sources.catch]
kind = "catch"
path = "catch.csv"

[sources.log]
kind = "logbook"
path = "log*.csv"
units.catch = "t"

[indices.cpue]
method = "glm"
source = "log"
formula = "cpue ~ year + vessel"
family = "lognormal"
"""
HEADINGS = "year,month,vessel,effort,catch,depth\n"


def trips(year, count=40, seed=0):
    rng = np.random.default_rng([year, seed])
    return "".join(
        f"{year},{rng.integers(1, 13)},v{n % 5},{rng.integers(1, 9)},{rng.lognormal():.4f},"
        f"{rng.integers(20, 300)}\n"
        for n in range(count)
    )


def command(project, *arguments, code=0):
    found, out, err = otolith(*arguments, "-C", project.root)
    assert found == code, out + err
    return out + err


def write(root):
    catch = "year,catch\n" + "".join(f"{2016 + n},{1100 + 25 * n}\n" for n in range(5))
    log = HEADINGS + "".join(map(trips, range(2016, 2021)))
    return project_of(root, SETTINGS, **{"catch.csv": catch, "log.csv": log})


def exported(project, release, kind="csv"):
    """The bytes of each file."""
    target = project.root / "exports" / f"{len(list(project.root.glob('exports/*')))}.{kind}"
    command(project, "export", release, "--records", "--format", kind, "--to", target)
    return {p.name: p.read_bytes() for p in target.glob("*")} or {"": target.read_bytes()}


def bridge(project, first, second):
    text = command(project, "diff", first, second, "--explain")
    rows = pl.read_csv(re.search(r"The same steps: (.*)", text)[1])
    return text, rows.filter(quantity="catch_t")
