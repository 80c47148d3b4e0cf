"""What should not matter to an index does not, from the files on. The data are simulated."""

import json
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from tests.support.helpers import ingested

TONNES = {"t": 1.0, "kg": 1e-3, "lb": 0.45359237e-3}
KM2 = {"km2": 1.0, "ha": 0.01, "m2": 1e-6, "nmi2": 1.852**2}
LABELS = ("vessel", "stratum", "gear", "species", "pair")
PLAIN = {
    "catch": "t",
    "area": "km2",
    "effort": 1,
    "labels": None,
    "order": None,
    "files": 1,
    "unit": None,
    "unused": False,
}


def simulated():
    """Stations and efforts repeat and many catches are zero, so that records tie."""
    rng, count = np.random.default_rng(0), 300
    lat, lon = rng.choice(np.arange(-0.9, 1, 0.2), (2, count))
    tows = pl.DataFrame(
        {
            "year": 2001 + np.arange(count) % 3,
            "tow": np.arange(count),
            "lat": lat,
            "lon": lon - 29,
            "vessel": np.char.add("v", (np.arange(count) // 3 % 4).astype(str)),
            "stratum": np.where(lat > 0, "north", "south"),
            "gear": rng.choice(["old", "new"], count),
            "effort": rng.choice([1.0, 2.0, 4.0], count),
        }
    ).with_columns(swept=pl.col("effort") / 50)
    mean = tows["effort"] * np.exp(np.sin(3 * lat) + np.cos(2 * lon))
    mean *= 1 + np.arange(count) // 3 % 4 / 3
    fish = pl.concat(
        tows.with_columns(
            species=pl.lit(name), catch=mean * rng.gamma(3, 0.1, count) * (rng.random(count) < 0.7)
        )
        for name in ("cod", "hake")
    )
    pairs = pl.DataFrame({"pair": np.arange(60) // 2, "gear": ["old", "new"] * 30})
    catch = rng.lognormal(0, 1, 30).repeat(2) * np.tile([1, 1.5], 30) * rng.gamma(2, 0.01, 60)
    grid = tows.select("lat", "lon").unique().sort("lat", "lon").with_columns(area=494.0)
    return {
        "sets": fish.filter(species="cod").drop("swept", "species", "tow"),
        "tows": fish.drop("effort"),
        "pairs": pairs.with_columns(catch=catch * (catch > 0.008)),
        "grid": grid,
    }


def blocks(variant, name):
    catch, area = variant["catch"], variant["area"]
    label = {"unit": variant["unit"]} if variant["unit"] else {}
    delta = {"family": "delta_gamma", "cross_validation": {"folds": 2, "repeats": 1}}
    sizes = {name("north"): 20_000, name("south"): 30_000}
    sources = {
        "sets": {"kind": "logbook", "units": {"catch": catch, "effort": "haul"}},
        "tows": {
            "kind": "survey",
            "columns": {"swept_area": "swept", "category": "species"},
            "units": {"catch": catch, "swept_area": area},
        },
        "pairs": {"kind": "paired_tows", "units": {"catch": catch}},
        "grid": {"kind": "prediction_grid", "units": {"area": area}},
    }
    for key, source in sources.items():
        source["path"] = f"{key}_*.csv"
    sources["sets"]["checks"] = {"no_duplicates": "off"}
    indices = {
        "glm": {
            "method": "glm",
            "source": "sets",
            "formula": "catch ~ year + vessel + stratum + offset(log(effort))",
            "encounter_formula": "~ year + vessel + offset(log(effort))",
            "area": "stratum",
            "areas": sizes,
            "bootstrap": 50,
            **delta,
            **label,
        },
        "glmm": {
            "method": "glmm",
            "source": "sets",
            "formula": "cpue ~ year + area + (1 | vessel)",
            "encounter_formula": "~ year",
            "areas": "clusters",
            **delta,
        },
        "swept": {"method": "swept_area", "source": "tows", "areas": sizes, "calibration": "nets"},
        "fields": {
            "method": "spatiotemporal",
            "source": "tows",
            "category": name("hake"),
            "grid": "grid",
            "formula": "density ~ year + vessel",
            "catchability": ["vessel"],
            "fields": {"yearly": "off"},
            "encounter_fields": {"spatial": False},
            "mesh": {"knots": 10},
            **delta,
            **label,
        },
    }
    return {
        "sources": sources,
        "calibrations": {"nets": {"source": "pairs", "reference": name("old")}},
        "strata": {"clusters": {"method": "kmedoids", "source": "sets", "k": 3, "cell_size": 0.4}},
        "indices": indices,
    }


def as_toml(table, rng, path=()):
    """A line for each key."""
    lines = []
    for key, value in table.items():
        keys = (*path, json.dumps(key, ensure_ascii=False))
        line = f"{'.'.join(keys)} = {json.dumps(value, ensure_ascii=False)}"
        lines += as_toml(value, rng, keys) if isinstance(value, dict) else [line]
    return rng.permutation(lines).tolist() if rng else lines


def results(variant):
    frames = simulated()
    rng = variant["order"] and np.random.default_rng(variant["order"])
    labels = [
        f"{value}"
        for rows in frames.values()
        for key in LABELS
        if key in rows.columns
        for value in rows[key]
    ]
    labels = sorted(set(labels))
    places = np.random.default_rng(variant["labels"]).permutation(len(labels))
    names = {
        label: f"{'海x'[place % 2]}{place}" if variant["labels"] else label
        for label, place in zip(labels, places, strict=True)
    }
    per = {"catch": TONNES[variant["catch"]], "effort": variant["effort"]}
    per |= dict.fromkeys(("swept", "area"), KM2[variant["area"]])
    files = {}
    for source, rows in frames.items():
        rows = rows.with_columns(
            *(pl.col(key) / size for key, size in per.items() if key in rows.columns),
            *(pl.col(key).cast(pl.String).replace(names) for key in LABELS if key in rows.columns),
        )
        if variant["unused"]:
            rows = rows.insert_column(0, pl.Series("wind", np.sin(np.arange(rows.height))))
        if rng:
            rows = rows[rng.permutation(rows.height)].select(rng.permutation(rows.columns))
        for number in range(variant["files"]):
            files[f"{source}_{number}.csv"] = rows[number :: variant["files"]].write_csv()
    text = "\n".join(as_toml(blocks(variant, names.get), rng))
    with tempfile.TemporaryDirectory() as folder:
        project = ingested(Path(folder), text, **files)
        found = {}
        for name in ("glm", "glmm", "swept", "fields"):
            rows = project.frame("indices", name)
            rows = rows.with_columns(pl.col("category").replace({v: k for k, v in names.items()}))
            rows = rows.sort("category", "year")["estimate", "se", "lower", "upper", "nominal"]
            found[name] = rows.to_numpy() / (variant["effort"] if name.startswith("glm") else 1)
            folds = project.frame("cross_validation", name).sort("part", "fold")
            found[f"folds of {name}"] = folds["correlation"].to_numpy()
        return found


@pytest.fixture(scope="module")
def plain():
    return results(PLAIN)


SEEDS = st.integers(1, 1000)


@pytest.mark.long
@settings(max_examples=2)
@given(
    st.fixed_dictionaries(
        {
            "catch": st.sampled_from(list(TONNES)[::-1]),
            "area": st.sampled_from(list(KM2)[::-1]),
            "effort": st.sampled_from([1000, 1 / 60, 1]),
            "labels": SEEDS,
            "order": SEEDS,
            "files": st.integers(1, 3),
            "unit": st.sampled_from(["t", "kg/km2", "my index", None]),
            "unused": st.booleans(),
        }
    )
)
@example(PLAIN | {"catch": "kg", "area": "m2", "order": 7, "files": 3, "unused": True})
def test_units_labels_order_and_an_unused_column_change_no_index(plain, variant):
    for name, values in results(variant).items():
        assert_allclose(values, plain[name], 1e-3, 1e-4 * name.startswith("folds"), err_msg=name)
    assert all(np.isfinite(values).all() for values in plain.values())
