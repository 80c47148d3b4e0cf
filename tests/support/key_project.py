"""A small simulated project with a block of every model, for `test_every_key.py` to vary."""

from itertools import product

import numpy as np
import polars as pl

from tests.support import age_stock
from tests.support.helpers import YEARS, simulate

SETTINGS = f"""
{age_stock.SOURCES}
[sources]
landings = {{ kind = "catch", path = "landings.csv" }}
cpue = {{ kind = "index", path = "cpue.csv" }}
counts = {{ kind = "index", path = "survey.csv", units.value = "number/haul" }}
longer = {{ kind = "index", path = "longer.csv" }}
means = {{ kind = "size_at_age", of = "length", path = "means.csv" }}
sexed = {{ kind = "composition", of = "age", path = "sexed.csv" }}
weights = {{ kind = "size_at_age", of = "weight", path = "weights.csv" }}
tows = {{ kind = "survey", path = "tows.csv", catches = {{ cod = "cod_t", hake = "hake_t" }} }}
cod = {{ kind = "survey", path = "tows.csv", columns.catch = "cod_t" }}
nowhere = {{ kind = "survey", path = "nowhere.csv", columns.catch = "cod_t" }}
fish = {{ kind = "samples", path = "fish.csv" }}
otoliths = {{ kind = "samples", path = "fish.csv" }}
pairs = {{ kind = "paired_tows", path = "pairs.csv", units.catch = "t" }}
more_pairs = {{ kind = "paired_tows", path = "pairs.csv", units.catch = "kg" }}
grid = {{ kind = "prediction_grid", path = "grid.csv" }}
pdo = {{ kind = "climate_index", path = "pdo.csv" }}
sst = {{ kind = "environment", path = "sst.csv", period = "month" }}
enso = {{ kind = "climate_index", path = "pdo.csv" }}

[calibrations.nets]
source = "pairs"
reference = "old"

[ages.by_age]
source = "tows"
category = "cod"
lengths = "fish"

[strata.clusters]
method = "kmedoids"
source = "tows"
category = "cod"
cell_size = 0.5
max_strata = 3

[strata.cuts]
method = "binary"
source = "cod"
formula = "log(cpue) ~ year + area + depth"
cell_size = 0.5
max_strata = 2

[indices.glm]
method = "glm"
source = "tows"
category = "cod"
formula = "density ~ year + stratum + depth"
family = "lognormal"
bootstrap = 20

[indices.glmm]
method = "glmm"
source = "tows"
category = "cod"
formula = "density ~ year + stratum + depth + (1 | vessel)"
family = "lognormal"

[indices.swept]
method = "swept_area"
source = "tows"
areas = {{ north = 20_000, south = 30_000 }}

[indices.fields]
method = "spatiotemporal"
source = "tows"
category = "cod"
grid = "grid"
formula = "density ~ year + depth"
family = "lognormal"
fields.yearly = "off"
mesh.knots = 6

[indices.both]
method = "spatiotemporal"
source = "tows"
categories = ["cod", "hake"]
grid = "grid"
formula = "density ~ year + depth"
family = "lognormal"
fields = {{ spatial = false, yearly = "off" }}

[simulations.treatments]
truth = "both"
category = "cod"
replicates = 1
samples = 15
knots = 4
max_strata = 2

[steepness.life]
curve = "gompertz"
l_inf_cm = 30
k_per_day = 0.012
t0_days = 110
weight_a = 2e-3
weight_b = 3.2
maturity_cm = 26
maturity_slope = -0.7
days_between_batches = 4
eggs_per_g = 300
spawning_months = 5
natural_mortality = [6.8, 1.9]
early_days = 120
egg_dry_g = 1.3e-4
oldest_days = 730
scenarios = {{ prevailing = {{}}, good = {{ change = 0.05 }} }}
simulations = 1
populations = 40
individuals = 20

[steepness.other_life]
based_on = "life"

[assessments.north]
model = "production"
catch = "landings"
indices = ["cpue.north", "cpue.south"]
sampler = {{ chains = 2, warmup = 50, draws = 20, retries = 0 }}
priors.k = {{ dist = "lognormal", median = 120_000, sd_log = 0.3 }}
priors.r = {{ dist = "lognormal", median = 0.35, sd_log = 0.3 }}
accept_failed = true

[assessments.south]
based_on = "north"
seed = 2
accept_failed = true

[assessments.stale]
based_on = "north"
indices = ["cpue.north"]
index.cpue.exclude_years = [2020]
accept_failed = true

[assessments.late]
based_on = "north"
index.cpue.exclude_years = [2020]
accept_failed = true

[assessments.driven]
based_on = "north"
effects.pdo = {{ source = "pdo", missing = "mean" }}
accept_failed = true

[assessments.pool]
model = "pool"
members = ["north", "south"]

[assessments.aged]
model = "age_structured"
catch = "catch"
{age_stock.MODEL.replace("[growth]", "[assessments.aged.growth]")}
[assessments.twin]
based_on = "aged"

[retrospectives]
peels = {{ assessment = "north", peels = 1, sampler = {{ warmup = 50, draws = 20, retries = 0 }} }}
chain = {{ method = "full_chain", assessment = "north", peels = 1 }}

[diagnostics.jitter]
method = "jitter"
assessment = "aged"
runs = 1

[diagnostics.profile]
method = "profile"
assessment = "aged"
parameter = "recruitment.steepness"
values = [0.6]

[rules]
stick = {{ shape = "hockey_stick", breakpoint = 3 }}
flat = {{ shape = "constant_f" }}
trend = {{ shape = "index_trend", index = "cpue.north" }}

[advice]
limit = {{ assessment = "north", rules = ["stick", "flat", "trend"] }}

[projections]
outlook = {{ assessment = "north", years = 3, scenarios.one.catch_t = 5000 }}
aged_outlook = {{ assessment = "aged", years = 2, refits = 0, paths = 9, scenarios.one.f = 0.2 }}

[mse.loop]
assessment = "north"
replicates = 4
years = 4
procedures.one.rule = "stick"
"""


def survey():
    """Three of four years are surveyed, and the south not in the last."""
    rng, count = np.random.default_rng(0), 120
    year = np.repeat([2001, 2002, 2004], 40)
    lat, lon = rng.uniform(np.where(year == 2004, 0, -1), 1), rng.uniform(-1, 1, count)
    vessel, depth = rng.integers(4, size=count), rng.integers(1, 4, count)
    mean = np.exp(np.sin(2 * lat) + np.cos(2 * lon) + 0.3 * vessel + 0.3 * depth) / 100
    columns = {
        "tow": np.arange(count),
        "year": year,
        "lat": lat,
        "lon": lon - 29,
        "x_km": 100 * lon,
        "y_km": 100 * lat,
        "stratum": np.where(lat > 0, "north", "south"),
        "side": np.where(lon > 0, "east", "west"),
        "vessel": vessel,
        "gear": rng.choice(["old", "new"], count),
        "depth": depth,
        "noise": rng.normal(size=count),
        "swept_area_km2": rng.uniform(0.02, 0.06, count),
    }
    catches = {name: mean * rng.lognormal(0, 0.3, count) for name in ("cod_t", "hake_t")}
    catches["hake_t"] += 0.01
    return pl.DataFrame(columns | catches | {"some_t": catches["cod_t"] * (depth + lon > 1.5)})


def files():
    rng, tows = np.random.default_rng(1), survey()
    catch, _, indices = simulate()
    ages = rng.integers(1, 5, 240)
    lengths = rng.normal(10 * ages + 10, 4)
    fish = {"tow": np.arange(240) // 2, "year": tows["year"].to_numpy().repeat(2), "age": ages}
    fish |= {"length_cm": lengths, "weight_kg": 1e-5 * lengths**3 * rng.lognormal(0, 0.1, 240)}
    paired = rng.lognormal(0, 1, 20).repeat(2) * rng.gamma(3, 1, 40) * (rng.random(40) < 0.8)
    cells = tows.head(40).drop("year", "tow", "vessel", "gear", "cod_t", "hake_t", "some_t")
    by_age = age_stock.frames(size=200, cv=0.1, rng=rng)
    frames = by_age | {
        "longer": by_age["survey"].with_columns(pl.col("year") + 1),
        "sexed": pl.concat(by_age["ages"].with_columns(sex=pl.lit(sex)) for sex in "fm"),
        "means": {"year": 2000, "fleet": "survey", "age": [1, 2], "length_cm": [30, 40]}
        | {"count": 20},
        "weights": {"year": [1996, 1996, 2020, 2020], "age": [0, 1] * 2, "weight_kg": [1, 2, 2, 3]},
        "landings": {"year": YEARS, "catch": catch},
        "cpue": pl.concat(
            pl.DataFrame(
                {"series": name, "year": YEARS, "value": values, "cv": YEARS % 7 / 50 + 0.1}
            )
            for name, values in indices.items()
        ),
        "tows": tows,
        "nowhere": tows.drop("lat", "lon"),
        "fish": fish,
        "pairs": {"pair": np.arange(40) // 2, "gear": ["old", "new"] * 20, "catch": paired},
        "grid": cells.drop("swept_area_km2").with_columns(area_km2=1200),
        "pdo": {"year": YEARS.repeat(12), "month": list(range(1, 13)) * YEARS.size}
        | {"value": np.sin(YEARS.repeat(12))},
        "sst": [
            {
                "time (UTC)": f"{year}-{month:02}-15T00:00:00Z",
                "latitude (degrees_north)": lat,
                "longitude (degrees_east)": lon,
                "sst (degree_C)": 15 + np.sin(year * month + lat * lon),
            }
            for year, month, lat, lon in product(YEARS, range(1, 13), (40, 41), (150, 151))
        ],
        "square": {"x_km": [-150, 150, 150, -150], "y_km": [-150, -150, 150, 150]},
        "wider": {"x_km": [-250, 250, 250, -250], "y_km": [-150, -150, 150, 150]},
        "rising": {"v0": [0, 0], "v1": [1, 2], "v2": [2, 3]},
        "falling": {"v0": [0, 1], "v1": [1, 2], "v2": [3, 3]},
    }
    return {f"{name}.csv": pl.DataFrame(rows).write_csv() for name, rows in frames.items()}
