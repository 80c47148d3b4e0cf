"""Nothing accepted is ignored: each key of each model changes a result, or is named.

A case is a line of `key_cases.py`. A new key with no case fails here.
"""

import copy
import dataclasses
import re
import tomllib
from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np
import polars as pl
import pytest
from pydantic import BaseModel

from assets.engine.update import Update
from assets.loading.settings import load, project_of
from assets.registry import STEPS
from assets.step import Context
from ingest.files import received
from models.assessment.age_structured.idle import idle_settings
from models.assessment.production.arrays import to_arrays
from models.base import ModelError, silent
from models.biology.steepness import constants_of
from models.biology.steepness_simulation import variation_of
from models.management.settings import Rule
from tests.support.helpers import project_of as folder_of
from tests.support.key_cases import INDICES, MANAGEMENT, PRODUCTION
from tests.support.key_cases_by_age import AGE_STRUCTURED
from tests.support.key_project import SETTINGS, files
from warehouse.errors import SettingsError
from warehouse.folder import Folder
from warehouse.publication import updating

DOCUMENT = tomllib.loads(f'stock = "simulated"\n{SETTINGS}')
NOT_MODELS = ("sources", "grids", "records")
SHARED = {
    key for kind in STEPS if kind.section == "indices" for key in kind.settings_class.model_fields
}
# These act during or after a costly fit. For any other key, the problem to be fitted must differ.
AFTER_THE_PROBLEM = {
    "production": ("sampler", "interval", "seed"),
    "age_structured": ("reference", "interval", "seed", "francis_rounds", "limits"),
    "life_history": ("simulations", "populations", "individuals", "interval", "seed"),
}


@dataclasses.dataclass(frozen=True)
class Case:
    """`change ; settings that it needs first => what the warning says`"""

    block: str
    change: str
    given: tuple[str, ...]
    warning: str

    @property
    def path(self):
        table, path = tomllib.loads(self.change.partition(" = ")[0] + " = 0"), []
        while isinstance(table, dict):
            ((key, table),) = table.items()
            path.append(key)
        return path

    def __str__(self):
        return " ; ".join([f"{self.block}: {self.change}", *self.given])


def parsed(block, line):
    settings, _, warning = line.strip().partition(" => ")
    change, *given = settings.split(" ; ")
    return Case(block, change, tuple(given), warning)


EVERY = [
    parsed(block, line)
    for blocks, lines in (*INDICES, *PRODUCTION, *MANAGEMENT, *AGE_STRUCTURED)
    for block in blocks.split()
    for line in lines.strip().splitlines()
]


def pruned(document, block):
    """With only the blocks that this one names, and those that they name: it loads faster."""
    sections = {key: one for key, one in document.items() if key not in ("stock", "rules")}
    tables = {name: table for blocks in sections.values() for name, table in blocks.items()}
    texts = {name: repr(table) for name, table in (tables | document["rules"]).items()}
    kept = [block]
    for name in kept:
        named = re.findall(r"'(\w+)(?:\.\w+)?'(?!:)", texts[name])
        kept += sorted(set(named) & texts.keys() - set(kept))
    return document | {
        key: {name: table for name, table in blocks.items() if name in kept}
        for key, blocks in sections.items()
    }


def is_of_a_rule(path):
    return len(path) > 1 and path[0] == "rules"


@cache
def changed(block, lines):
    """The project with these lines in the block, and its settings. A value of `none` removes."""
    document = copy.deepcopy(DOCUMENT)
    (section,) = (one for one in document.values() if isinstance(one, dict) and block in one)
    for line in lines:
        *path, last = whole = Case(block, line, (), "").path
        table = document if is_of_a_rule(whole) else section[block]
        for key in path:
            table = table[int(key)] if isinstance(table, list) else table.setdefault(key, {})
        if (value := line.partition(" = ")[2]) == "none":
            table.pop(last, None)
        else:
            table[last] = tomllib.loads(f"value = {value}")["value"]
    return project_of(Folder(Path.cwd()), pruned(document, block), "settings"), document


def differ(one, other):
    """By more than rounding."""
    if dataclasses.is_dataclass(one) and type(one) is type(other):
        return differ(dataclasses.astuple(one), dataclasses.astuple(other))
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() != other.keys() or any(differ(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) != len(other) or any(map(differ, one, other))
    if (one is None) != (other is None):
        return True
    if isinstance(one, pl.DataFrame):
        return differ(*({c.name: c.sort().to_numpy() for c in rows} for rows in (one, other)))
    one, other = np.asarray(one), np.asarray(other)
    if one.shape == other.shape and one.dtype.kind == other.dtype.kind == "f":
        return not np.allclose(one, other, 1e-9, 1e-12, equal_nan=True)
    return not np.array_equal(one, other)


def problem_of(step, context):
    """What is to be fitted, and the warnings that its data give."""
    if step.method == "life_history":
        given = step.settings
        form = constants_of(given)
        return [form, [variation_of(form, given, s) for s in given.scenarios.values()]], []
    problem = step.problem(context)
    if step.method == "production":
        return to_arrays(problem), problem.prior_warnings()
    starts = [problem.parameters.column(key) for key in ("start", "estimated")]
    return [problem.structure, problem.data, starts], [
        *idle_settings(problem),
        *problem.dimensions.notes,
    ]


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    """Of a block with some lines changed: its results, and its warnings."""
    folder = folder_of(tmp_path_factory.mktemp("keys"), SETTINGS, **files())
    project = load(folder.root)
    assert project.warnings == ()
    with updating(project.folder, silent) as store:
        update = Update(project, store, silent)

        @cache
        def of(block, lines, in_full):
            own = changed(block, lines)[0]
            step = own.steps[block]
            for name in own.with_inputs([block])[:-1]:
                if update.blocks[name].state != "current":
                    update.execute(name, silent, None)
                    assert update.blocks[name].state == "current", update.blocks[name].message
            found = {p: received.in_place(project.folder, p) for p in step.file_patterns()}
            context = Context(found, update.latest, silent)
            if not in_full:
                results, warnings = problem_of(step, context)
                return results, [*own.warnings, *warnings]
            computed = step.compute(context)
            results = computed.tables | {"clean": computed.clean and list(computed.clean.frames)}
            checks = results.pop("checks", pl.DataFrame({"message": []}))
            if "fits" in results:
                results["fits"] = results["fits"].drop("seconds")
            return results, [*own.warnings, *checks["message"].drop_nulls()]

        yield of


@pytest.mark.long
@pytest.mark.parametrize("case", EVERY, ids=str)
def test_a_key_changes_the_result_or_is_named(outcome, case):
    sides = case.given, (*case.given, case.change)
    if case.warning.startswith("refused: "):
        with pytest.raises(
            (SettingsError, ModelError), match=case.warning.removeprefix("refused: ")
        ):
            outcome(case.block, sides[1], False)
        return
    steps = [changed(case.block, lines)[0].steps[case.block] for lines in sides]
    if case.warning == "another input":
        assert steps[0].inputs() != steps[1].inputs()
        return
    later = AFTER_THE_PROBLEM.get(steps[0].method)
    needs_a_fit = not case.warning or "limits" in case.path
    in_full = later is None or (needs_a_fit and not set(later).isdisjoint(case.path))
    (before, old), (after, new) = (outcome(case.block, lines, in_full) for lines in sides)
    fresh = "\n".join(set(new) - set(old))
    if case.warning:
        assert case.warning in fresh
    else:
        assert differ(before, after)
        assert f"{case.path[-1]} changes nothing" not in fresh


@pytest.mark.parametrize("block", sorted({case.block for case in EVERY}))
def test_a_description_changes_no_result(outcome, block):
    """So a result that differs above does so because of its key."""
    sides = (), ('description = "Another."',)
    assert not differ(*(outcome(block, lines, True)[0] for lines in sides))
    if changed(block, ())[0].steps[block].method in AFTER_THE_PROBLEM:
        assert not differ(*(outcome(block, lines, False)[0] for lines in sides))


def owner(model, key):
    """The first class to have the key, as those that inherit it use it alike."""
    return next(one for one in reversed(model.__mro__) if key in getattr(one, "model_fields", ()))


def keys_of(annotation):
    """Each key that leaves a choice, at any depth. Derived columns are tested with records."""
    is_table = isinstance(annotation, type) and issubclass(annotation, BaseModel)
    if is_table and not annotation.__module__.startswith("ingest"):
        for key, field in annotation.model_fields.items():
            if key != "dist" or len(get_args(field.annotation)) > 1:
                yield owner(annotation, key), key
            yield from keys_of(field.annotation)
    for argument in get_args(annotation):
        yield from keys_of(argument)


def keys_along(settings, path):
    for key in path:
        if isinstance(settings, BaseModel):
            yield owner(type(settings), key), key
            settings = getattr(settings, key)
        else:
            settings = settings[int(key) if isinstance(settings, list) else key]


def test_every_key_has_a_case():
    """A key that several methods of an index share needs a case for each."""
    wanted, covered = {("", *key) for key in keys_of(Rule)}, set()
    for kind in STEPS:
        if kind.section not in NOT_MODELS:
            method = kind.method if kind.section == "indices" else ""
            shared = (key for key in keys_of(kind.settings_class) if key[1] in SHARED)
            wanted |= {("", *key) for key in keys_of(kind.settings_class)}
            wanted |= {(method, *key) for key in shared}
    for case in EVERY:
        accepted = () if case.warning.startswith("refused") else (case.change,)
        project, document = changed(case.block, (*case.given, *accepted))
        step = project.steps[case.block]
        settings, path = step.settings, case.path if accepted else case.path[:1]
        if is_of_a_rule(path):
            settings, path = Rule(**document["rules"][path[1]]), path[2:]
        covered |= {(m, *key) for key in keys_along(settings, path) for m in ("", step.method)}
    assert sorted(f"{m} {model.__name__}.{key}" for m, model, key in wanted - covered) == []
