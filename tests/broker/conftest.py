import pytest

from tests.broker.mosquitto import Mosquitto
from tests.broker.site import Site


@pytest.fixture
def mosquitto(tmp_path):
    broker = Mosquitto(tmp_path)
    try:
        broker.start()
        yield broker
    finally:
        broker.stop()


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path) as site:
        yield site
