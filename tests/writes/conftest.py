import pytest

from tests.support.servers import Mosquitto
from tests.writes.plant import Plant


@pytest.fixture
def plant(tmp_path):
    with Plant(tmp_path) as plant:
        yield plant


@pytest.fixture
def broker():
    with Mosquitto() as broker:
        yield broker
