import pytest

from jaxcp import study
from tests.study import tiny


@pytest.fixture
def config(tmp_path):
    return tiny.write(tmp_path)


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The tiny study, run once in this process without interruption."""
    folder = tmp_path_factory.mktemp("reference")
    return study.run(tiny.write(folder), out=folder / "out")
