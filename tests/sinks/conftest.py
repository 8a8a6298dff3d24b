import logging
import traceback
import uuid

import pytest
from structlog.testing import capture_logs

from daq.sinks import delivery
from tests.support.servers import Certificates, Influxd


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_PAUSE", 0.01)
    monkeypatch.setattr(delivery, "LONGEST_PAUSE", 0.05)


class Logs:
    def __init__(self, entries, libraries):
        self.entries, self._libraries = entries, libraries

    @property
    def sentences(self):
        return [entry["event"] for entry in self.entries]

    @property
    def text(self):
        """All that we and the libraries logged, with the tracebacks."""
        errors = [entry.get("exc_info") for entry in self.entries]
        traces = [traceback.format_exception(e) for e in errors if isinstance(e, BaseException)]
        return f"{self.entries} {traces} {self._libraries.text}"


@pytest.fixture
def logs(caplog):
    caplog.set_level(logging.INFO)
    with capture_logs() as entries:
        yield Logs(entries, caplog)


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return Certificates.create(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="session")
def influx():
    with Influxd() as server:
        yield server


@pytest.fixture
def db():
    return f"db_{uuid.uuid4().hex}"
