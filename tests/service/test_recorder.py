from types import SimpleNamespace

from daq.model import Condition, Layout, Scan
from daq.profiles.contract import Notice
from daq.service.recorder import Recorder


def test_an_acknowledgement_at_the_instrument_counts_once_and_only_for_a_raised_alarm():
    events = []
    store = SimpleNamespace(append=events.append, state=lambda _: {}, put_state=lambda *_: None)
    recorder = Recorder(store)
    recorder.alarms.configure({"d": {}}, 0)
    acknowledged = Notice("alarm", "alarm_1", "At the panel", "input_1", state="acknowledged")

    recorder.noticed("d", [acknowledged], {})
    recorder.observed(
        Scan(Layout("d", ()), 0, [], b""), [Condition("input_1", "alarm_1", True, "")]
    )
    recorder.noticed("d", [acknowledged, acknowledged], {})

    assert [(event.kind, event.state) for event in events] == [
        ("message", None),
        ("alarm", "raised"),
        ("alarm", "acknowledged"),
        ("message", None),
    ]
    assert recorder.alarms.listing()[0]["acknowledged"]
