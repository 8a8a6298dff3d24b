"""Jobs and text inputs in a real `daq run`, with real ports, across kills and reloads."""

import os
import random
import socket
import threading
import time
import tty
from datetime import UTC, datetime, timedelta
from pathlib import Path

from daq.control.channel import call
from daq.history.reader import History
from daq.sim.generic import Generic
from tests.released.plant import clock_at
from tests.support.command import Service, daq
from tests.support.receivers import MailServer
from tests.support.servers import HOST, wait_until
from tests.writes.plant import Plant, intercept

PV, STOP, SETPOINT, FAN = range(4)


class Oven(Plant):
    def __init__(self, folder, limit="100 °C", **settings):
        super().__init__(folder)
        self.limit = {"above": limit}
        self.points = {
            "pv": {"register": PV, "unit": "°C", "invalid": [999], "alarms": {"hot": self.limit}},
            "stop": {"register": STOP, "writable": True},
            "setpoint": {"register": SETPOINT, "unit": "°C", "writable": True},
            "fan": {"register": FAN, "writable": True},
        }
        self.unit = self.add("oven", Generic(1, holding={0: 20, 1: 0, 2: 0, 3: 0}), self.points)
        groups = {"oven1": {"points": ["oven.pv"], "batch": {"fields": ["load", "part"]}}}
        self.save(groups=groups, reports={"at_batch_end": False}, **settings)
        self.service = Service(self.config)
        self.callback(lambda: self.service.process and self.service.kill())

    def written(self):
        pdus = [request.pdu for request in list(self.unit.writes)]
        return [(int.from_bytes(pdu[1:3]), int.from_bytes(pdu[3:5])) for pdu in pdus]

    def found(self, code):
        return [e for e in History(self.folder / "data", paced=False).events() if e.code == code]

    def await_events(self, code, count=1):
        wait_until(lambda: len(self.found(code)) >= count, what=f"{count} of {code}")
        return [event.message for event in self.found(code)]

    def alarms(self):
        rows = call(self.folder / "data", "alarms")
        return {row["code"]: row["message"] for row in rows if row["active"]}

    def await_scans(self):
        seen = len(self.unit.requests)
        wait_until(lambda: len(self.unit.requests) > seen + 4, what="scans")

    def reload(self, **settings):
        count = len(self.found("reloaded"))
        self.save(**settings)
        self.service.reload()
        self.await_events("reloaded", count + 1)

    def pty(self, name):
        master, slave = os.openpty()
        tty.setraw(slave)
        (self.folder / name).symlink_to(os.ttyname(slave))
        for each in (master, slave):
            self.callback(os.close, each)
        return master


def write(point, value):
    return {"write": f"oven.{point}", "value": value}


def test_an_alarm_writes_once_whatever_happens_to_daq(tmp_path):
    jobs = {
        "quench": {"when": {"raised": "oven.pv.hot"}, "do": write("stop", 1)},
        "resume": {"when": {"cleared": "oven.pv.hot"}, "do": write("stop", 0)},
        "fan": {"when": "startup", "do": write("fan", 1)},
    }
    with Oven(tmp_path, jobs=jobs) as oven:
        oven.service.start()
        oven.await_events("job_done")
        oven.unit.holding[PV] = 150
        oven.await_events("job_done", 2)
        audit = "oven.stop = 1 by job quench (alarm oven.pv.hot was raised) via job: written"
        assert oven.await_events("written", 2)[1].startswith(audit)
        oven.reload()
        oven.service.kill()
        oven.service.start()
        oven.await_events("job_done", 3)
        for enabled in (False, True):  # which clears the alarm, and raises it again
            oven.settings["devices"]["oven"]["enabled"] = enabled
            oven.reload()
        assert "already raised" in oven.await_events("job_missed")[0]
        assert oven.written() == [(FAN, 1), (STOP, 1), (FAN, 1)]

        oven.unit.holding[PV] = 20
        oven.await_events("job_done", 4)
        oven.unit.holding[PV] = 150
        oven.await_events("job_done", 5)
        oven.limit["above"] = "200 °C"
        oven.reload()
        assert "found cleared" in oven.await_events("job_missed", 2)[1]
        oven.await_scans()
        oven.unit.holding[PV] = 250
        oven.await_events("job_done", 6)
        oven.service.stop()
        oven.unit.holding[PV] = 20
        del jobs["fan"]
        oven.save()
        oven.service.start()
        assert "found cleared" in oven.await_events("job_missed", 3)[2]
        assert oven.written()[3:] == [(STOP, 0), (STOP, 1), (STOP, 1)]


def test_a_changed_unit_a_bad_source_and_loops_write_nothing_more(tmp_path):
    copy = {"write": "oven.setpoint", "from": "oven.pv"}
    jobs = {
        "quench": {"when": {"raised": "oven.pv.hot"}, "do": write("stop", 1)},
        "warm": {
            "when": {"batch_started": "oven1"},
            "do": [write("setpoint", 80), write("fan", 1)],
        },
    }
    with Oven(tmp_path, limit=100, jobs=jobs) as oven:
        oven.unit.holding[PV] = 50  # 122 °F
        oven.service.start()
        oven.reload(temperature_unit="F")
        daq("batch", "start", oven.config, "oven1")
        failures = " ".join(oven.await_events("job_failed", 2))
        assert "hot.above: 100' was written when temperature_unit was C" in failures
        assert "do.0.value: 80' was written" in failures
        assert oven.written() == []

        oven.points["fan"]["alarms"] = {"on": {"above": 0.5}}
        when = {"raised": "oven.pv.invalid"}
        jobs = {
            "copy": {"when": when, "do": copy},
            "on": {"when": {"cleared": "oven.fan.on"}, "do": write("fan", 1)},
            "off": {"when": {"raised": "oven.fan.on"}, "do": write("fan", 0)},
            "start": {"when": {"batch_stopped": "oven1"}, "do": {"start_batch": "oven1"}},
            "stop": {"when": {"batch_started": "oven1"}, "do": {"stop_batch": "oven1"}},
        }
        oven.reload(temperature_unit="C", jobs=jobs)
        oven.await_scans()
        oven.unit.holding[PV] = 999
        assert "oven.pv has no good value: invalid" in oven.await_events("job_failed", 3)[2]
        oven.unit.holding[FAN] = 1
        assert "off > on > off" in wait_until(lambda: oven.alarms().get("job_stopped.on"))
        call(tmp_path / "data", "batch_stop", group="oven1", by="QA")
        assert "start > stop > start" in wait_until(lambda: oven.alarms().get("job_stopped.stop"))
        oven.service.stop()
        oven.service.start()
        oven.await_scans()
        assert "job_stopped.off" in oven.alarms()
        assert oven.written() == [(FAN, 0), (FAN, 1)]
        assert len(oven.found("batch_started")) == 2

        daq("ack", oven.config, "daq.job_stopped.on", "--by", "QA")
        wait_until(lambda: "job_stopped.on" not in oven.alarms())
        oven.unit.holding[FAN] = 0
        wait_until(lambda: len(oven.written()) == 3)


def test_a_scan_starts_a_batch_whose_report_is_mailed_and_printed(tmp_path):
    with (
        Oven(tmp_path) as oven,
        MailServer() as mail,
        socket.create_server((HOST, 0)) as printer,
        socket.create_server((HOST, 0)) as gate,
    ):
        scanner, ticket = oven.pty("scanner"), oven.pty("ticket")
        printer.settimeout(60)
        gate.settimeout(60)
        total = {"total": "oven.pv", "per": "1s", "unit": "°C·s"}
        oven.settings["devices"]["calc"] = {"profile": "computed", "points": {"heat": total}}
        started = [
            {"start_batch": "oven1", "fields": {"part": "{text}"}},
            {"reset": "calc.heat"},
            {"note": "Loaded at {oven.pv}"},
            {"print": "ticket", "lines": ["Load {field:load}", "{oven.pv}"]},
            {"write": "oven.setpoint", "from": "oven.pv"},
        ]
        oven.service.start()
        oven.reload(
            text_inputs={
                "gate": {"host": HOST, "port": gate.getsockname()[1], "timeout": "50ms"},
                "scanner": {"serial": "scanner", "end": "\r", "groups": ["oven1"]}
                | {"fields": {"load": "LOAD-*"}},
            },
            printers={
                "office": {"host": HOST, "port": printer.getsockname()[1]},
                "ticket": {"serial": "ticket", "format": "7E1"},
            },
            sinks={"qa": {"type": "notify", "urls": [mail.url()], "severity": "critical"}},
            jobs={
                "load": {"when": {"text": "gate", "match": "p*"}, "do": started},
                "unload": {"when": {"text": "gate", "match": "END"}, "do": {"stop_batch": "oven1"}},
                "report": {
                    "when": {"batch_stopped": "oven1"},
                    "do": {"report": "oven1", "send": "qa", "print": "office"},
                },
            },
        )
        port = os.path.realpath(tmp_path / "scanner")
        held = Path(f"/proc/{oven.service.process.pid}/fd")
        wait_until(lambda: port in map(os.path.realpath, held.iterdir()))
        reader = oven.enter_context(gate.accept()[0])
        oven.await_scans()
        os.write(scanner, b"LOAD-")
        time.sleep(0.02)
        os.write(scanner, b"47\x0111\r")
        oven.await_events("text")
        assert [(e.value, e.group) for e in oven.found("text")] == [("LOAD-47?11", "oven1")]

        oven.reload()  # which keeps the connection
        reader.sendall(b"P{time}")
        oven.await_events("job_done")
        assert os.read(ticket, 100) == b"Load LOAD-47?11\r\n20 C\r\n"
        assert oven.await_events("note") == ["Note on oven1 by job load: Loaded at 20 °C"]
        assert (oven.written(), len(oven.found("reset"))) == ([(SETPOINT, 20)], 1)
        reader.sendall(b"END")
        with printer.accept()[0] as paper, paper.makefile("rb") as pages:
            printed = pages.read().decode("ascii")
        for expected in ("LOAD-47?11", "P{time}", "Loaded at 20 C"):
            assert expected in printed
        (sent,) = wait_until(lambda: mail.of("anna"))
        assert next(sent.iter_attachments()).get_content().startswith(b"%PDF")

        noise = random.Random(1)
        for _ in range(50):
            os.write(scanner, noise.randbytes(1000))
        assert "Texts dropped" in wait_until(
            lambda: oven.alarms().get("text_input_flooded.scanner")
        )
        oven.reload(text_inputs={}, jobs={})
        assert len(oven.found("text")) < 25
        assert reader.recv(1) == b""
        assert not oven.alarms()
        oven.service.stop()
        assert "Traceback" not in oven.service.log()


def test_a_time_that_passed_while_daq_was_down_gives_its_report_but_no_write(tmp_path):
    when = {"at": "06:00"}
    jobs = {
        "warm": {"when": when, "do": write("fan", 1)},
        "shift": {"when": when, "do": {"report": "oven1", "period": "8h"}},
        "tick": {"when": {"every": "1s"}, "do": {"note": "{cause}"}},
    }
    six = datetime(2025, 1, 6, 6, tzinfo=UTC)
    with Oven(tmp_path, jobs=jobs, timezone="UTC") as oven:
        with Service(oven.config, clock_at((six - timedelta(minutes=10)).isoformat())):
            assert "its time, 2025-01-06 05:5" in oven.await_events("note")[0]
        with Service(oven.config, clock_at((six + timedelta(minutes=10)).isoformat())):
            (report,) = wait_until(lambda: list(tmp_path.glob("data/reports/*.pdf")))
        assert report.name == "oven1-20250105-2200-to-20250106-0600.pdf"
        missed = "Job warm (its time, 2025-01-06 06:00:00) was not run: daq was not running"
        assert missed in [event.message for event in oven.found("job_missed")]
        assert oven.written() == []


def test_a_job_under_way_is_not_carried_on_after_a_reload_or_a_kill(tmp_path):
    jobs = {"warm": {"when": "startup", "do": [write("setpoint", 80), write("fan", 1)]}}
    with Oven(tmp_path, jobs=jobs) as oven:
        reached, go_on = [], threading.Event()
        intercept(oven.unit, lambda pdu, usual: (reached.append(pdu), go_on.wait(60), usual())[2])
        oven.callback(go_on.set)
        oven.service.start()
        wait_until(lambda: reached)
        oven.service.kill()
        go_on.set()
        wait_until(oven.written)
        go_on.clear()
        jobs["warm"]["when"] = {"batch_started": "oven1"}
        oven.settings["devices"]["oven"]["timeout"] = 60
        oven.save()
        oven.service.start()
        assert "daq stopped before it was finished" in oven.alarms()["job_failed.warm"]

        call(tmp_path / "data", "batch_start", group="oven1", fields={}, by="QA")
        wait_until(lambda: len(reached) == 2)
        oven.reload(jobs={})
        go_on.set()
        assert "a reload has changed the job" in oven.await_events("job_failed", 2)[1]
        assert oven.written() == [(SETPOINT, 80)] * 2
