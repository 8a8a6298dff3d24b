import pytest

from daq.sinks.notify import courier, sink
from tests.sinks.notify.site import Site
from tests.support.receivers import Hook, MailServer


@pytest.fixture(autouse=True)
def quick_couriers(monkeypatch):
    monkeypatch.setattr(courier, "FIRST_PAUSE", 0.01)
    monkeypatch.setattr(courier, "LONGEST_PAUSE", 0.05)
    monkeypatch.setattr(courier, "LONGEST_PAUSE_IF_REFUSED", 0.05)
    monkeypatch.setattr(sink, "REVIEW_EVERY", 0.02)


@pytest.fixture
def hook():
    with Hook() as server:
        yield server


@pytest.fixture
def other():
    with Hook() as server:
        yield server


@pytest.fixture
def mail():
    with MailServer() as server:
        yield server


@pytest.fixture
def site(tmp_path, monkeypatch):
    return lambda **settings: Site(tmp_path, monkeypatch, **settings)
