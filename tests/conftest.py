import pytest

from tests.support.servers import Mosquitto


def pytest_collection_modifyitems(items):
    """The longest test starts first, so that the suite does not end by waiting for it."""
    items.sort(key=lambda item: item.path.name != "test_clean_install.py")


@pytest.fixture
def broker():
    with Mosquitto() as server:
        yield server
