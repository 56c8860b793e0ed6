import contextlib

import pytest

from tests.served import Served, small_world
from tests.unit.daemon.worlds import proposed


@pytest.fixture
def serve():
    with contextlib.ExitStack() as stack:
        yield lambda world, token=None: stack.enter_context(Served(world, token))


@pytest.fixture
def served(serve):
    """Five routers on one channel, and a plan proposed."""
    return serve(proposed(small_world()))
