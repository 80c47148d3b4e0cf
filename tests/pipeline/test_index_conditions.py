"""The report says what each index is standardised to."""

import json

from reports.content.indices.conditions import conditions
from tests.support import small
from warehouse.query import reading
from warehouse.reader import VersionReader


def test_the_conditions_of_an_index_follow_its_settings(tmp_path):
    project = small.write(tmp_path)
    project.replace("otolith.toml", "year + vessel", "year + vessel + log(depth)")
    project.append_settings(
        '[indices.deep]\nbased_on = "cpue"\nat = { depth = 200, vessel = "v1" }\n'
        "bias_correction = true\n"
    )
    assert project.ingest() == {}
    stored = project.sql(
        "SELECT name, version, settings FROM catalog.versions WHERE method = 'glm'"
    )
    with reading(project.warehouse) as connection:
        words = {
            name: conditions(VersionReader(connection, version), json.loads(settings), False)
            for name, version, settings in stored
        }
    assert (
        "conditions: vessel (all levels counted equally); log(depth) (the records' mean). Its "
        "positive rate is a median"
    ) in words["cpue"]
    assert (
        "vessel (held at vessel = v1); log(depth) (held at depth = 200.0). Other" in words["deep"]
    )
