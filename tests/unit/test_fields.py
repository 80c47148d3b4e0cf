"""Spatio-temporal models, against dense algebra, the Matern function and simulated truth."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special, stats
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from models.base import ModelError
from models.indices.spatial import matern
from models.indices.spatial.domain import Domain
from models.indices.spatial.mesh import Mesh, make_mesh
from models.indices.spatial.model import fit_spatial
from models.indices.spatial.parameters import field_parameters, field_warnings
from models.indices.spatial.projection import centred_projection, project
from models.indices.spatial.quantities import quantities
from models.indices.spatial.settings import SpatialSettings

pytestmark = pytest.mark.slow


def lattice(count, low=-1.0, high=101.0):
    points = np.column_stack([a.ravel() for a in np.meshgrid(*[np.linspace(low, high, count)] * 2)])
    return Mesh(points, Delaunay(points).simplices)


SMALL = lattice(4)
CELLS = np.column_stack([a.ravel() for a in np.meshgrid(*[np.arange(10, 100, 20.0)] * 2)])


def covariance(mesh, range_km, h=(1, 0, 1)):
    """Of a field with an SD of one, from the definition, triangle by triangle."""
    mass, stiffness = np.zeros((2, len(mesh.vertices), len(mesh.vertices)))
    for corners in mesh.triangles:
        plane = np.column_stack([np.ones(3), mesh.vertices[corners]])
        area, slopes = abs(np.linalg.det(plane)) / 2, np.linalg.inv(plane)[1:]
        mass[corners, corners] += area / 3
        stiffness[np.ix_(corners, corners)] += area * slopes.T @ [h[:2], h[1:]] @ slopes
    kappa2 = 8 / range_km**2
    spread = np.linalg.inv(kappa2 * mass + stiffness)
    return 4 * np.pi * kappa2 * spread @ mass @ spread


def simulate(seed, mesh, tows, years, categories=1, correlation=0.0, rho=0.0, range_km=60):
    """Records with `eta`. Every category is seen in every tow."""
    rng, root = np.random.default_rng(seed), np.linalg.cholesky(covariance(mesh, range_km))
    mixing = np.linalg.cholesky(np.eye(categories) * (1 - correlation) + correlation)
    spatial, *yearly = mixing @ rng.normal(size=(len(years) + 1, categories, len(root))) @ root.T
    for step in range(1, len(years)):
        yearly[step] = rho * yearly[step - 1] + np.sqrt(1 - rho**2) * yearly[step]
    points, step = rng.uniform(0, 100, (tows, 2)), np.arange(tows) % len(years)
    fields = 0.4 * spatial + 0.5 * np.array(yearly)
    eta = np.einsum("tv,tcv->ct", mesh.weights(points, "tows").toarray(), fields[step])
    tow = {
        "year": np.array(years)[step],
        "x": points[:, 0],
        "y": points[:, 1],
        "vessel": rng.integers(6, size=tows),
    }
    rows = pl.concat(
        pl.DataFrame(tow).with_columns(eta=own, category=pl.lit("ab"[c]))
        for c, own in enumerate(eta)
    )
    noise = rng.normal(0, 0.3, rows.height) + rng.normal(0, 0.3, 6)[rows["vessel"]]
    return rows.with_columns(
        lognormal=(pl.col("eta") + noise).exp(),
        delta=(pl.col("eta").exp() * rng.gamma(3, 1 / 3, rows.height))
        * (rng.random(rows.height) < special.expit(0.5 + 2 * rows["eta"].to_numpy())),
    )


def fitted(records, mesh=SMALL, **given):
    categories = records["category"].unique().sort().to_list()
    settings = SpatialSettings(source="", coordinates=["x", "y"], **given)
    years = pl.DataFrame({"year": np.arange(records["year"].min(), records["year"].max() + 1)})
    years = (
        years if settings.time_steps == "calendar" else records.select("year").unique().sort("year")
    )
    cells = pl.DataFrame(CELLS, ["x", "y"]).with_columns(km2=400.0, lat=0.0)
    domain = Domain(
        records,
        years.join(cells, how="cross", maintain_order="left_right"),
        settings,
        categories,
        mesh,
    )
    model = fit_spatial(domain)
    return model, quantities(
        model, CELLS[:, 0], pl.Series(np.where(CELLS[:, 0] < 40, "west", "east"))
    )


def estimates(model, part=0):
    rows = field_parameters(model.parts[part].fit, model.domain.categories, 0.95)
    return {row["parameter"]: row for row in rows.to_dicts()}


def test_the_field_is_materns_with_its_range_sd_and_stretch():
    mesh, structure = lattice(31, -150, 150), matern.FieldStructure(1, 1, True, "off", True)
    elements = matern.FiniteElements(mesh.mass, mesh.stiffness, mesh.neighbours)
    found = matern.precisions(structure, elements, np.array([np.log(80), 0.4, 0.3, np.log(2)]))
    precision = np.zeros((961, 961))
    precision[mesh.neighbours] = np.ravel(found.values["spatial"])
    assert found.half_log_det == pytest.approx(np.linalg.slogdet(precision)[1] / 2)
    xx, xy, yy = matern.anisotropy_matrix(np.array([0.4, 0.3]))
    distance = cdist(mesh.vertices, [[0, 0]], "mahalanobis", VI=np.linalg.inv([[xx, xy], [xy, yy]]))
    scaled, near = np.sqrt(8) / 80 * distance.ravel().clip(1e-9), distance.ravel() < 80
    assert_allclose(
        np.linalg.inv(precision)[480][near], (4 * scaled * special.k1(scaled))[near], atol=0.3
    )


@pytest.mark.parametrize("lon", [180, 0, -70])
def test_the_projection_has_no_seam_at_180_or_the_equator(lon):
    lat, east = np.array([-1, -1, 1.0]), (lon + np.array([-1, 1, 1.0])) % 360
    points = project(centred_projection(lat, east), lat, east)
    assert_allclose(np.diff(points, axis=0), [[222.6, 0], [0, 221.1]], atol=0.3)


def test_a_mesh_covers_every_point_whatever_their_order_or_shape():
    rng = np.random.default_rng(0)
    line = np.column_stack([np.arange(50.0), np.zeros(50)])
    for sites, others in ((rng.normal(size=(500, 2)), 6 + rng.normal(size=(50, 2))), (line, line)):
        covered = np.vstack([sites, others])
        mesh = make_mesh(sites, covered, 20, 1)
        assert_allclose(mesh.weights(covered, "points") @ mesh.vertices, covered, atol=1e-9)
        assert_allclose(make_mesh(sites[::-1], covered, 20, 1).vertices, mesh.vertices)
    with pytest.raises(ModelError, match="1 of the tows are outside the mesh, the first at 500, 0"):
        SMALL.weights(np.array([[1, 1], [500, 0.0]]), "tows")


@pytest.mark.parametrize(("yearly", "steps"), [("ar1", "calendar"), ("random_walk", "surveyed")])
def test_two_lognormal_categories_maximise_the_multivariate_normal(yearly, steps):
    records = simulate(1, SMALL, 120, [2001, 2002, 2004], 2, 0.6, 0.6)
    fields = {"yearly": yearly, "anisotropy": True}
    model, found = fitted(
        records, formula="log(lognormal) ~ year + (1 | vessel)", fields=fields, time_steps=steps
    )
    fit, weights = model.parts[0].fit, SMALL.weights(records["x", "y"].to_numpy(), "").toarray()
    year, vessel = records["year"].to_numpy(), records["vessel"].to_numpy()
    category, y = np.repeat([0, 1], 120), np.log(records["lognormal"].to_numpy())
    step = year if steps == "calendar" else np.searchsorted([2001, 2002, 2004], year)
    fixed = np.eye(6)[np.searchsorted([2001, 2002, 2004], year) + 3 * category]

    def log_lik(at):
        sd, log_range, h1, h2, *rest = at
        h = np.exp(h1), h2, (1 + h2**2) * np.exp(-h1)
        space = weights @ covariance(SMALL, np.exp(log_range), h) @ weights.T
        same = category[:, None] == category

        def between(a, b, c):
            sds = np.exp([a, b])[category]
            return np.outer(sds, sds) * np.where(same, 1, c / np.hypot(1, c))

        lags = np.abs(step[:, None] - step)
        time = np.tanh(rest[6]) ** lags if yearly == "ar1" else 1 + np.minimum(step[:, None], step)
        total = space * (between(*rest[:3]) + between(*rest[3:6]) * time)
        total += sd**2 * same * (vessel[:, None] == vessel) + np.diag(
            np.exp(2 * np.array(rest[-2:]))[category]
        )
        weighted = np.linalg.solve(total, fixed)
        mean = fixed @ np.linalg.solve(fixed.T @ weighted, weighted.T @ y)
        return stats.multivariate_normal(mean, total).logpdf(y) - y.sum()

    best = fit.mixed.optimum.position
    assert fit.mixed.converged
    assert fit.log_lik == pytest.approx(log_lik(best), abs=1e-5)
    assert max(abs(log_lik(best + s) - log_lik(best - s)) for s in 1e-3 * np.eye(best.size)) < 1e-5

    known = np.isfinite(found.plain[2, :, 0])
    assert known.sum() == 3
    assert_allclose(found.corrected[:2, :, 0].sum(0), found.corrected[2, :, 0])
    assert_allclose(found.corrected[..., 6:].sum(2), found.corrected[..., 0])
    (a, b, _), count = found.plain[:, 0, 0], known.size
    pair = found.log_covariance[np.ix_([0, count], [0, count])]
    assert found.se[2, 0, 0] == pytest.approx(np.sqrt([a, b] @ pair @ [a, b]))
    assert found.notes[0][2] == (
        None if steps == "surveyed" else "not estimable: there was no sampling"
    )


@cache
def delta():
    records = simulate(2, SMALL, 300, [2001, 2002, 2003])
    return records, *fitted(
        records, formula="delta ~ 0 + year", family="delta_gamma", fields={"spatial": False}
    )


def dense_laplace(part, at, epsilon=0.0):
    """Of a part of `delta`, with epsilon times the first year's index added to the joint.

    Returns the negative log likelihood, and the predictor on the cells by year.
    """
    records, model, _ = delta()
    rows = records if part == 0 else records.filter(pl.col("delta") > 0)
    year, y = rows["year"].to_numpy() - 2001, rows["delta"].to_numpy()
    local, cells = (SMALL.weights(p, "").toarray() for p in (rows["x", "y"].to_numpy(), CELLS))
    design = (np.eye(3)[year][:, :, None] * local[:, None]).reshape(y.size, -1)
    precision = np.kron(
        np.eye(3), np.linalg.inv(np.exp(2 * at[4]) * covariance(SMALL, np.exp(at[3])))
    )
    other = model.parts[1 - part].fit.mixed.effects
    other = other[48] + cells @ other[:16]
    scale, u = 400 * epsilon * (np.exp(other) if part == 0 else special.expit(other)), np.zeros(48)
    for _ in range(25):
        eta, first = at[year] + design @ u, at[0] + cells @ u[:16]
        if part == 0:
            p, q = special.expit(eta), special.expit(first)
            log_lik, slope, weight = stats.bernoulli.logpmf(y > 0, p), p - (y > 0), p * (1 - p)
            added = scale * [q, q * (1 - q), q * (1 - q) * (1 - 2 * q)]
        else:
            shape, ratio = np.exp(at[5]), y / np.exp(eta)
            log_lik = stats.gamma.logpdf(y, shape, scale=np.exp(eta) / shape)
            slope, weight, added = shape * (1 - ratio), shape * ratio, [scale * np.exp(first)] * 3
        curvature = precision + design.T @ (weight[:, None] * design)
        curvature[:16, :16] += cells.T @ (added[2][:, None] * cells)
        u -= np.linalg.solve(
            curvature, design.T @ slope + precision @ u + np.pad(added[1] @ cells, (0, 32))
        )
    value = u @ precision @ u / 2 - log_lik.sum() + added[0].sum()
    value += (np.linalg.slogdet(curvature)[1] - np.linalg.slogdet(precision)[1]) / 2
    return value, np.append(at[:3], u), np.linalg.inv(curvature)


def test_a_delta_model_has_the_dense_likelihood_bias_correction_and_errors():
    _, model, found = delta()
    cells, variance, correction, modes = SMALL.weights(CELLS, "").toarray(), 0, 0, []
    best = [
        np.append(one.fit.mixed.effects[48:], one.fit.mixed.optimum.position) for one in model.parts
    ]
    modes = [dense_laplace(part, at)[1] for part, at in enumerate(best)]

    def summaries(both):
        encounter, positive = (mode[0] + cells @ mode[3:19] for mode in both)
        mass = 400 * special.expit(encounter) * np.exp(positive)
        return np.array(
            [mass.sum(), *(mass @ CELLS / mass.sum()), 400 * mass.sum() ** 2 / (mass @ mass)]
        )

    for part, at in enumerate(best):
        value, mode, conditional = dense_laplace(part, at)
        assert -model.parts[part].fit.log_lik == pytest.approx(value, abs=1e-6)
        correction += (dense_laplace(part, at, 1e-8)[0] - dense_laplace(part, at, -1e-8)[0]) / 2e-8
        steps = 0.01 * np.eye(at.size)
        up, down = ([dense_laplace(part, at + sign * s) for s in steps] for sign in (1, -1))
        assert max(abs(a[0] - b[0]) for a, b in zip(up, down, strict=True)) < 1e-4
        curvature = np.diag([a[0] + b[0] - 2 * value for a, b in zip(up, down, strict=True)])
        for i, j in zip(*np.triu_indices(at.size, 1), strict=True):
            both = sum(
                dense_laplace(part, at + sign * (steps[i] + steps[j]))[0] for sign in (1, -1)
            )
            curvature[i, j] = curvature[j, i] = (
                both - 2 * value - curvature[i, i] - curvature[j, j]
            ) / 2
        moves = np.array([a[1] - b[1] for a, b in zip(up, down, strict=True)]) / 2
        whole = linalg.block_diag(np.zeros((3, 3)), conditional) + moves.T @ np.linalg.solve(
            curvature, moves
        )
        nudged = (
            [m + s * (p == part) for p, m in enumerate(modes)] for s in 1e-6 * np.eye(mode.size)
        )
        slopes = np.array([summaries(both) - summaries(modes) for both in nudged]) / 1e-6
        variance += np.diag(slopes.T @ whole @ slopes)
    assert_allclose(found.plain[0, 0, [0, 1, 2, 5]], summaries(modes), 1e-6)
    assert found.corrected[0, 0, 0] == pytest.approx(correction - found.plain[0, 0, 0], 1e-5)
    assert_allclose(found.se[0, 0, [0, 1, 2, 5]], np.sqrt(variance), 5e-3)


def test_simulated_correlations_and_ar1_coefficients_are_recovered():
    """With no year effects, which would take up the fields' widest scale and shorten the range."""
    mesh, years = lattice(6), list(range(2001, 2016))
    for seed, correlation, rho in ((3, 0.7, 0.6), (4, -0.5, -0.4)):
        records = simulate(seed, mesh, 1200, years, 2, correlation, rho, range_km=45)
        model, _ = fitted(
            records, mesh, formula="log(lognormal) ~ (1 | vessel)", fields={"yearly": "ar1"}
        )
        found = estimates(model)
        truth = {
            "correlation_yearly:a:b": correlation,
            "rho": rho,
            "range_km": 45,
            "sd_yearly:a": 0.5,
        }
        for name, value in truth.items():
            assert abs(found[name]["estimate"] - value) < 3 * found[name]["se"] < 0.5 * abs(value)


def test_a_field_that_is_not_there_is_named_with_its_remedy():
    records = simulate(5, SMALL, 100, [2001])
    twice = pl.concat([records, records.with_columns(year=pl.col("year") + 1)])
    model, _ = fitted(twice, formula="log(lognormal) ~ year")
    (doubt,) = field_warnings(model.parts[0].fit, ["a"], "fields")
    assert doubt.startswith("sd_yearly is") and doubt.endswith('Try fields.yearly = "off".')
