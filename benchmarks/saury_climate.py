"""The effects of three climate indices on saury, each added alone to the example's fit B1.

The set was chosen before any was fitted, and all of it is printed. A series that acts in the year t
changes the biomass of the year t + 1. Saury spawn mostly in winter, so the seasons are the winter
between those two years, the winter before it, and the whole of the year t.
"""

import shutil
import tempfile
import tomllib
import warnings
from contextlib import chdir
from itertools import product
from pathlib import Path

import otolith
from otolith.cli.examples import EXAMPLES

CLIMATE = Path(__file__).resolve().parents[2] / "shared" / "reference" / "environment"
FILES = {"pdo": "ersst.v5.pdo.dat", "soi": "soi.txt", "nino": "nina34.data"}
SOURCES = {
    "pdo": {"source": "pdo"},
    "soi": {"source": "soi.standardized_data"},
    # This file ends in March 2022, so a season that it lacks is taken as average.
    "nino": {"source": "nino", "missing": "mean"},
}
SEASONS = {
    "winter": {"months": [12, 2]},
    "winter_before": {"months": [12, 2], "lag": 1},
    "year": {"months": [1, 12]},
}
PROCESSES = ("productivity", "recruitment")


def settings() -> dict[str, object]:
    example = tomllib.loads((EXAMPLES / "saury" / "otolith.toml").read_text())
    sources = {name: example["sources"][name] for name in ("catch", "survey", "cpue")}
    sources |= {name: {"kind": "climate_index", "path": file} for name, file in FILES.items()}
    b1 = example["assessments"]["b1"] | {"interval": 0.95}
    assessments = {"b1": b1}
    for source, season, on in product(SOURCES, SEASONS, PROCESSES):
        effect = SOURCES[source] | SEASONS[season] | {"on": on}
        assessments[f"{source}_{season}_{on}"] = b1 | {"effects": {source: effect}}
    return {"stock": "pacific_saury", "sources": sources, "assessments": assessments}


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(EXAMPLES / "saury" / "data", "data")
        for file in FILES.values():
            shutil.copyfile(CLIMATE / file, file)
        with warnings.catch_warnings(action="ignore", category=otolith.OtolithWarning):
            results = otolith.run(settings(), progress=None)
    for name, result in results.items():
        if "trajectories" not in result:
            continue
        tau = result["parameters"].filter(parameter="tau")["estimate"].item()
        status = result["trajectories"].filter(quantity="b_over_bmsy", year=2023)["estimate"].item()
        line = f"{name}: tau {tau:.3f}, B/BMSY in 2023 {status:.2f}"
        if "effects" in result:
            beta = result["effects"].row(0, named=True)
            line += (
                f", coefficient {beta['estimate']:.2f} ({beta['lower']:.2f} to {beta['upper']:.2f})"
                f", P(> 0) {beta['p_positive']:.4f}, {result['effect_series'].height} years"
            )
        print(line)


if __name__ == "__main__":
    main()
