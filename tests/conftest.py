import gc
import logging

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """numba leaves so many objects that collecting them again and again takes a quarter of a simulation."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def restore_log_level():
    """Commands that run in the test's process set the level, which would hide later tests' warnings."""
    yield
    logging.getLogger("meshtune").setLevel(logging.NOTSET)
