import pytest
import structlog

from tests.support.servers import Mosquitto


def pytest_collection_modifyitems(items):
    """The longest test starts first, so that the suite does not end by waiting for it."""
    items.sort(key=lambda item: item.path.name != "test_clean_install.py")


@pytest.fixture(autouse=True)
def _log_level_is_restored():
    """A reload or a command that runs in process would set it for all later tests."""
    before = structlog.get_config()["wrapper_class"]
    yield
    structlog.configure(wrapper_class=before)


@pytest.fixture
def broker():
    with Mosquitto() as server:
        yield server
