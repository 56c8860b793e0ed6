import pytest

from tests.radios.lab import Lab


@pytest.fixture(scope="session")
def booted_lab(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("guest"))
    try:
        lab.build_routers()
        yield lab
    finally:
        lab.close()


@pytest.fixture
def lab(booted_lab):
    """Four routers in a row, each hearing its neighbours only, with nothing set up."""
    booted_lab.set_air({(0, 1): -55, (1, 0): -58, (1, 2): -67, (2, 3): -61})
    yield booted_lab
    booted_lab.print_logs()
    booted_lab.clear()
