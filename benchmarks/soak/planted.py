"""The `daq` command with bugs put in, to show that each of the soak's checks can fail.

python -m benchmarks.soak.planted BUG[,BUG...] run CONFIG
"""

import sys
from unittest.mock import patch


def _wrap(target, wrapper):
    """Puts `wrapper(original, *arguments)` in the place of a function, which must exist."""
    patcher = patch(target, lambda *arguments: wrapper(patcher.temp_original, *arguments))
    patcher.start()


def foreign_value():
    """A late RTU reply is taken for the next request's."""
    _wrap("daq.modbus.late_replies.LateReplies.marker_before", lambda *_: None)


def stale_value():
    """Now and then a scan repeats the values of the one before."""
    last = {}

    def report(original, station, outcome):
        before, last[outcome.layout] = last.get(outcome.layout, outcome), outcome
        original(station, before if station.diagnostics.counts["good"] % 101 == 0 else outcome)

    _wrap("daq.pollers.station.Station._report", report)


def spreading_nan():
    """One invalid point spoils its whole scan."""
    from daq.model import Quality

    def report(original, station, outcome):
        spoilt = Quality.INVALID in outcome.qualities
        original(station, station.device.blank(Quality.INVALID) if spoilt else outcome)

    _wrap("daq.pollers.station.Station._report", report)


def skipped_record():
    """The sinks skip one record in a thousand."""

    def add(original, delivery, record, sequence):
        if sequence % 1000:
            original(delivery, record, sequence)

    _wrap("daq.sinks.delivery.Delivery._add", add)


def rare_commits():
    patch("daq.store.store.COMMIT_INTERVAL", 2.0).start()


def forgotten_alarms():
    """No alarm's state survives a restart."""
    _wrap(
        "daq.alarms.engine.AlarmEngine.__init__", lambda original, engine, _: original(engine, {})
    )


def no_probes():
    _wrap("daq.pollers.schedule.probe_delay", lambda *_: 3600)


def leak():
    """Every scan and event is kept for ever."""
    kept = []

    def append(original, store, record):
        kept.append(record)
        original(store, record)

    _wrap("daq.store.store.Store.append", append)


def uncounted_drops():
    _wrap("daq.modbus.link.Link._drop", lambda *_: None)


def broken_chain():
    """Each commit begins the chain of seals afresh."""
    _wrap(
        "daq.store.seals.links.sealed_rows",
        lambda original, head, *rest: original(bytes(len(head)), *rest),
    )


def held_input():
    """A formula goes on with an input's last value."""

    def take(original, source, info, value, *rest):
        if value is not None:
            original(source, info, value, *rest)

    _wrap("daq.computed.inputs.Input.take", take)


def forgotten_count():
    """No sum survives a restart."""
    _wrap(
        "daq.computed.totals.Total.__init__",
        lambda original, total, rule, _, *times: original(total, rule, None, *times),
    )


def ignored_gaps():
    _wrap("daq.batches.verdict._is_whole", lambda *_: True)


def held_register():
    """The Modbus server goes on with a point's last value."""
    last = {}

    def read(original, served, *rest):
        value, quality, until = original(served, *rest)
        if value is not None:
            last[served.name] = value, quality
        return *last.get(served.name, (value, quality)), until

    _wrap("daq.modbus_server.maps.served.Served.read", read)


PLANTS = {
    plant.__name__: plant
    for plant in (
        *(foreign_value, stale_value, spreading_nan, skipped_record, rare_commits),
        *(forgotten_alarms, no_probes, leak, uncounted_drops, broken_chain),
        *(held_input, forgotten_count, ignored_gaps, held_register),
    )
}

if __name__ == "__main__":
    from daq.cli import main

    for name in sys.argv.pop(1).split(","):
        PLANTS[name]()
    main()
