"""What the tests of the seals share."""

from daq.history.verify.outcome import verify
from daq.model import Event
from daq.store.config import HistorySettings
from daq.store.seals.outside import seal_covering


def check(folder, *seals, **limits):
    return verify(folder, HistorySettings(**limits), seals)


def assert_intact(folder, *seals, **limits):
    outcome = check(folder, *seals, **limits)
    assert outcome.findings == [], outcome.findings
    assert outcome.is_sealed
    return outcome


def seal(folder, time=None):
    return seal_covering(folder, time).digest


def batch_entry(time, load="4711"):
    details = {"fields": {"load": load}}
    return Event(time, "batch", "started", "Started", group="oven1", batch="b1", details=details)
