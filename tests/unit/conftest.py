import pytest

from tests.support import shortcuts


@pytest.fixture(scope="package", autouse=True)
def with_shortcuts(tmp_path_factory):
    with shortcuts.taken(tmp_path_factory.mktemp("shortcuts")):
        yield
