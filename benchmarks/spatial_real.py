"""Two checks on real pollock that are too slow for the tests: Otolith's own mesh, and two ages."""

import time

import numpy as np
import spatial_cases as cases
from peers import require

from models.indices.spatial.model import fit_spatial
from models.indices.spatial.parameters import field_parameters, field_warnings
from models.indices.spatial.quantities import quantities

CASE = "ebs_pollock_survey"


def own_mesh() -> None:
    model = fit_spatial(domain := cases.survey(CASE, own_mesh=True))
    ours = quantities(model, domain.cells["lon360"].to_numpy(), None).corrected[0, :, 0]
    theirs = cases.read(CASE, "expected/delta_gamma_iid/index")["index_bias_corrected"].to_numpy()
    correlation = np.corrcoef(np.log(ours), np.log(theirs))[0, 1]
    print(f"own mesh: correlation {correlation:.4f}, mean ratio {np.mean(ours / theirs):.3f}")


def two_ages() -> None:
    tows = cases.read(CASE, "pollock_at_age").unpivot(
        ["age_1", "age_2"], index=["year", "lat", "lon360"], variable_name="category"
    )
    given = {"formula": "value ~ year", "family": "delta_gamma", "mesh": {"knots": 60}}
    domain, started = cases.domain(tows, cases.read(CASE, "grid"), **given), time.perf_counter()
    for one in fit_spatial(domain).parts:
        mixed, warnings = one.fit.mixed, field_warnings(one.fit, domain.categories, "fields")
        print(
            f"{one.prefix}converged {mixed.converged}, gradient {mixed.max_gradient:.0e}", *warnings
        )
        for row in field_parameters(one.fit, domain.categories, 0.95).to_dicts():
            print("  {parameter} {estimate:.3g} ({lower:.3g}-{upper:.3g})".format(**row))
    print(f"two ages, {tows.height:,} rows: {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    require()
    own_mesh()
    two_ages()
