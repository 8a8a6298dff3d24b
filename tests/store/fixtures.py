import tempfile
import time
from pathlib import Path

import pytest
from structlog.testing import capture_logs


@pytest.fixture
def folder():
    """A data folder that other users can reach, which tmp_path is not."""
    with tempfile.TemporaryDirectory() as parent:
        Path(parent).chmod(0o755)
        yield Path(parent) / "data"


@pytest.fixture(autouse=True)
def logs():
    with capture_logs() as entries:
        yield entries


@pytest.fixture
def uptime(monkeypatch):
    """The store's monotonic clock. Add to `skipped` to let seconds pass."""

    class Uptime:
        skipped = 0

        def monotonic(self):
            return time.monotonic() + self.skipped

    monkeypatch.setattr("daq.store.disk.time", clock := Uptime())
    return clock


@pytest.fixture
def berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()
