"""What strata and prediction grids must satisfy. A lost row would shrink an index."""

from expectations import common, repeats, sums
from expectations.positions import position_checks
from expectations.suite import Check, Suite, suite_of
from ingest.sources.cells import PredictionGridSettings


def _areas() -> list[Check]:
    return [
        *repeats.delivered_once(),
        common.readable("stop"),
        *common.dated("stop"),
        common.given("area_km2", "area", "stop"),
        common.positive("area_km2", "area", "stop"),
    ]


STRATA = suite_of(
    "strata",
    *_areas(),
    common.given("stratum", "stratum", "stop"),
    repeats.once_each("unique_strata", "stratum", ["stratum", "year"]),
    common.one_spelling("stratum"),
    sums.OF_STRATA,
)


def prediction_grid(settings: PredictionGridSettings) -> Suite:
    """Returns the checks of a prediction grid."""
    return suite_of(
        "prediction grid",
        *_areas(),
        *position_checks(settings.region, settings.cell, "stop", ashore="warn"),
        repeats.once_each("unique_cells", "position", ["lat", "lon", "year", "stratum"]),
    )
