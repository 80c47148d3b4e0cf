"""A simulated stock, and a project folder driven as a user would."""

import contextlib
import io
import shutil
import socket
import subprocess
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from assets.engine.update import Update
from assets.loading.settings import load
from ingest.progress import quiet
from otolith.cli import main
from warehouse.publication import updating

K, R, TAU = 100_000.0, 0.4, 0.08
YEARS = np.arange(1991, 2021)

SETTINGS = """
stock = "simulated"

[sources.catch]
kind = "catch"
path = "data/catch.csv"

[sources.cpue]
kind = "index"
path = "data/cpue.csv"

[assessments.north]
model = "production"
indices = ["cpue.north"]
shape = "schaefer"
sampler = { warmup = 150, draws = 300, min_ess = 50, max_rhat = 1.2, max_divergent_share = 0.05 }
priors.k = { dist = "lognormal", median = 120_000, sd_log = 0.6 }
priors.r = { dist = "lognormal", median = 0.35, sd_log = 0.4 }

[assessments.south]
based_on = "north"
indices = ["cpue.south"]

[rules.fmsy]
shape = "constant_f"

[advice.limit]
assessment = "north"
rules = ["fmsy"]
"""


def simulate(seed=3):
    """Catch, true biomass and two indices of a Schaefer stock fished down and then rested."""
    rng = np.random.default_rng(seed)
    rates = np.interp(YEARS, [1991, 2005, 2012, 2020], [0.03, 0.38, 0.1, 0.12])
    biomass = [0.9 * K]
    for rate in rates:
        b = biomass[-1]
        biomass.append((b + R * b * (1 - b / K) - rate * b) * np.exp(rng.normal(0, TAU)))
    biomass = np.array(biomass[:-1])
    indices = {
        name: q * biomass * np.exp(rng.normal(0, 0.15, YEARS.size))
        for name, q in (("north", 1e-4), ("south", 3e-5))
    }
    return rates * biomass, biomass, indices


def otolith(*arguments):
    """The command, in this process: its exit code, output and errors."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return code, out.getvalue(), err.getvalue()


@dataclass
class Project:
    root: Path

    @property
    def warehouse(self):
        return self.root / "warehouse.duckdb"

    def run(self, *names):
        code, out, err = otolith("run", "-C", self.root, *names)
        assert code == 0, err
        return out

    def ingest(self, only=""):
        """Computes blocks without Dagster or the report. Returns why any is not current.

        `only` is what their names start with.
        """
        project = load(self.root)
        names = project.with_inputs(name for name in project.steps if name.startswith(only))
        with updating(project.folder, quiet) as store:
            update = Update(project, store, quiet)
            for name in names:
                update.execute(name, quiet, None)
        return {n: update.blocks[n].message for n in names if update.blocks[n].state != "current"}

    def write(self, **files):
        for name, content in files.items():
            (self.root / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        return self

    def rejected(self, name):
        """The check that rejected each row."""
        return dict(
            self.sql(f"SELECT source_row, check_name FROM quality.rejected WHERE name = '{name}'")
        )

    def failed_checks(self, name):
        query = (
            f"SELECT check_name, message FROM quality.checks WHERE name = '{name}' AND NOT passed"
        )
        return dict(self.sql(query))

    def fail(self, *names):
        code, _, err = otolith("run", "-C", self.root, *names)
        assert code == 1
        assert "Traceback" not in err
        return err

    def start(self, *arguments):
        command = [sys.executable, "-m", "otolith", *map(str, arguments), "-C", str(self.root)]
        return subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
        )

    def sql(self, query):
        with duckdb.connect(self.warehouse, read_only=True) as connection:
            return connection.execute(query).fetchall()

    def frame(self, view, name, schema="results", **equal):
        with duckdb.connect(self.warehouse, read_only=True) as connection:
            rows = connection.sql(f"FROM {schema}.{view} WHERE name = '{name}'").pl()
        return rows.filter(True, *(pl.col(key).eq_missing(value) for key, value in equal.items()))

    def value(self, query):
        ((value,),) = self.sql(query)
        return value

    def versions(self):
        return dict(self.sql("SELECT name, version FROM catalog.blocks"))

    def replace(self, file, old, new):
        text = (self.root / file).read_text()
        assert old in text
        (self.root / file).write_text(text.replace(old, new, 1))

    def append_settings(self, text):
        with (self.root / "otolith.toml").open("a") as file:
            file.write(text)

    def set_line(self, file, start, new):
        """Replaces the line that starts so, and returns its number."""
        lines = (self.root / file).read_text().splitlines(keepends=True)
        place = next(i for i, line in enumerate(lines) if line.startswith(start))
        lines[place] = new and new + "\n"
        (self.root / file).write_text("".join(lines))
        return place + 1


@contextlib.contextmanager
def serving(project):
    """`otolith ui`, with its address."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    server = project.start("ui", "--port", port)
    try:
        assert any("Serving dagster-webserver on" in line for line in server.stdout)
        threading.Thread(target=server.stdout.read, daemon=True).start()
        yield f"http://127.0.0.1:{port}"
    finally:
        server.terminate()
        server.wait(timeout=90)


def project_of(root, settings, **files):
    return Project(root).write(**{"otolith.toml": f'stock = "simulated"\n{settings}'}, **files)


def ingested(root, settings, **files):
    project = project_of(root, settings, **files)
    assert project.ingest() == {}
    return project


def ingest_reference(reference, name, root, more="", only=""):
    (root / "data").symlink_to(reference / name)
    shutil.copyfile(Path(__file__).parents[1] / "reference" / f"{name}.toml", root / "otolith.toml")
    project = Project(root)
    project.append_settings(more)
    assert project.ingest(only) == {}
    return project


def write_simulated_project(root):
    catch, _, indices = simulate()
    (root / "data").mkdir()
    (root / "otolith.toml").write_text(SETTINGS)
    rows = [f"{year},{tonnes:.1f}\n" for year, tonnes in zip(YEARS, catch, strict=True)]
    (root / "data/catch.csv").write_text("year,catch\n" + "".join(rows))
    rows = [
        f"{name},{year},{value:.4f},0.1\n"
        for name, values in indices.items()
        for year, value in zip(YEARS, values, strict=True)
    ]
    (root / "data/cpue.csv").write_text("series,year,value,cv\n" + "".join(rows))
    return Project(root)


def estimates(project, name):
    """Medians by quantity, or by quantity and year."""
    rows = project.sql(
        f"""SELECT quantity, estimate FROM results.reference_points WHERE name = '{name}'
            UNION ALL SELECT parameter, estimate FROM results.parameters WHERE name = '{name}'
            UNION ALL SELECT quantity || year, estimate FROM results.trajectories
            WHERE name = '{name}'"""
    )
    return dict(rows)
