from pathlib import Path

import pytest

from tests.radios.lab import Lab


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Each worker boots a guest. The whole loop takes about as long as the others, and radar mostly waits."""
    for item in items:
        guest = item.path.stem if item.path.stem in ("test_whole_loop", "test_radar") else "others"
        if item.path.parent == Path(__file__).parent:
            item.add_marker(pytest.mark.xdist_group(guest))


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
