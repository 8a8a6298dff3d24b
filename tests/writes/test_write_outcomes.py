"""What is sent, said and recorded when a write goes wrong."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from daq.errors import DaqError
from daq.sim import create
from daq.store.format.database import DiskTrouble
from daq.store.writer import Writer
from daq.writes import audit
from tests.support.command import Service, daq, json_lines, write_config
from tests.support.servers import wait_until
from tests.writes.plant import intercept, lose_replies, sent, writable

LEVEL = {"level": {"register": 0, "type": "int16", "scale": 0.1, "writable": True, "max": 50}}


def add_meter(plant, **settings):
    return plant.add("meter", create("generic", holding={0: 0}), LEVEL, **settings)


def test_the_command_writes_and_exports_who_did_what(plant):
    meter = add_meter(plant)
    dry = daq("write", plant.config, "meter.level", "18.7", "--dry-run")
    assert "would write 18.7, with the request 06 00 00 00 bb" in dry.stdout
    assert "'max' of 50" in daq("write", plant.config, "meter.level", "51", code=1).stderr
    assert not meter.writes

    done = daq("write", plant.config, "meter.level", "-18.7", "--json", "--by", "QA")
    assert json_lines(done.stdout)[0].items() >= {"outcome": "written", "value": -18.7}.items()
    assert sent(meter) == ["06 00 00 ff 45"]
    refused, _, last = Service(plant.config).events()
    assert (refused["kind"], refused["code"]) == ("write", "refused")
    assert last.items() >= {"device": "meter", "point": "level", "value": -18.7}.items()
    assert last["message"].startswith("meter.level = -18.7 by QA (")
    assert "via cli: written" in last["message"]


def test_a_point_that_is_not_polled_is_not_read_back(plant):
    point = {"register": 0, "type": "uint64", "writable": True, "enabled": False}
    meter = plant.add("meter", create("generic", holding=dict.fromkeys(range(4), 0)), {"n": point})
    assert plant.write("meter.n", 2**64 - 1)["outcome"] == "written"
    assert [request.function for request in meter.requests] == [3, 16]
    assert str(2**64 - 1) in plant.events()[-1].message


def test_the_event_is_on_disk_when_the_write_arrives(plant):
    seen = []
    intercept(add_meter(plant), lambda pdu, usual: seen.extend(plant.codes()) or usual())
    assert plant.write("meter.level", 1)["outcome"] == "written"
    assert seen == ["sending"]


def test_nothing_is_sent_while_the_history_cannot_be_written(plant, monkeypatch):
    def full(*_):
        raise DiskTrouble("the disk is full")

    meter = add_meter(plant)
    monkeypatch.setattr(Writer, "commit", full)
    monkeypatch.setattr(audit, "COMMIT_PATIENCE", 0.1)
    reply = plant.write("meter.level", 1)
    assert reply["outcome"] == "refused"
    assert "no record" in reply["message"]
    assert not meter.writes


def test_the_state_is_checked_again_after_the_event_is_stored(plant, monkeypatch):
    oven = plant.add("oven", create("despatch", running=False), writable("run"))

    async def someone_presses_run(audit):
        oven.oven.state = 1
        await asyncio.sleep(0)
        return True

    monkeypatch.setattr(audit.Audit, "is_stored", someone_presses_run)
    assert plant.write("oven.run", 1)["outcome"] == "refused"
    assert not oven.writes


def test_an_exception_reply_is_a_failure(plant):
    plant.add("oven", create("despatch"), writable("manual_setpoint"))
    reply = plant.write("oven.manual_setpoint", 900)
    assert reply["outcome"] == "failed"
    assert "exception 03" in reply["message"]


def test_a_value_that_is_not_kept_is_a_mismatch(plant):
    intercept(add_meter(plant), lambda pdu, usual: pdu)
    reply = plant.write("meter.level", 1)
    assert reply["outcome"] == "mismatch"
    assert "reads back as 0" in reply["message"]


@pytest.mark.parametrize(
    ("kind", "point", "outcome", "tries"),
    [
        ("despatch", "run_hold", "unknown", 1),
        ("despatch", "segment_advance", "unknown", 1),
        ("despatch", "hold", "written", 1),
        ("despatch", "stop", "written", 2),
        ("eurotherm", "batch_1_start", "written", 1),
        ("eurotherm", "acknowledge", "unknown", 1),
    ],
)
def test_only_what_is_safe_to_repeat_is_retried(plant, kind, point, outcome, tries):
    instrument = plant.add("dev", create(kind), writable(point), timeout=0.5, retries=1)
    lose_replies(instrument)
    assert plant.write(f"dev.{point}", 1)["outcome"] == outcome
    assert len(instrument.writes) == tries


def test_a_key_is_not_pressed_again_on_a_new_connection(plant):
    oven = plant.add("oven", create("despatch"), writable("run_hold"))
    handle = oven.handle

    def hang_up_on_a_write(pdu, session):
        reply, session.closing = handle(pdu, session), pdu[0] == 6
        return None if session.closing else reply

    oven.handle = hang_up_on_a_write
    assert plant.write("oven.run_hold", 1)["outcome"] == "unknown"
    assert len(oven.writes) == 1


def test_a_write_that_the_service_does_not_outlive_is_unknown_and_not_repeated(plant):
    oven = plant.add("oven", create("despatch"), writable("run_hold"), timeout=60)
    lose_replies(oven)
    with Service(plant.config) as service, ThreadPoolExecutor() as pool:
        killed = pool.submit(plant.write, "oven.run_hold", 1)
        wait_until(lambda: oven.writes)
        service.kill()
        with pytest.raises(DaqError, match="not known"):
            killed.result()
        assert plant.codes() == ["sending"]

        service.start()
        stopped = pool.submit(plant.write, "oven.run_hold", 1)
        wait_until(lambda: len(oven.writes) > 1)
        service.stop()
        assert stopped.result()["outcome"] == "unknown"
    assert plant.codes() == ["sending", "unknown"] * 2
    assert len(oven.writes) == 2


def test_a_running_service_stays_the_only_master(plant, tmp_path):
    oven = plant.add("oven", create("despatch", running=False), writable("run", "stop"))
    meter, together = add_meter(plant), threading.Barrier(4)

    def press_run(_):
        together.wait()
        return plant.write("oven.run", 1)["outcome"]

    with Service(plant.config) as service, ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(press_run, range(4))) == ["refused"] * 3 + ["written"]

        (tmp_path / "other").mkdir()
        other = write_config(tmp_path / "other", **plant.settings)
        assert "second master" in daq("write", other, "oven.stop", 1, code=1).stderr
        assert (sent(oven), plant.servers["oven"].connection_count) == (["06 01 92 00 01"], 1)

        plant.settings["devices"]["meter"]["points"] = {"level": LEVEL["level"] | {"max": 5}}
        plant.save()
        service.reload()
        wait_until(lambda: service.logged("the config was reloaded"))
        assert "'max' of 5" in plant.write("meter.level", 6)["message"]
        assert plant.write("meter.level", 5)["outcome"] == "written"
        assert sent(meter) == ["06 00 00 00 32"]


def test_the_service_writes_in_the_unit_that_the_instrument_has_now(plant):
    recorder = create("eurotherm")
    recorder.configure("input_1", unit="°C", writable=True)
    plant.add("rec", recorder, writable("input_1"))
    plant.save(intervals={"high": 3600, "medium": 3600, "low": 3600})
    with Service(plant.config):
        plant.write("rec.input_1", 100)
        assert recorder.channels["input_1"].written == 100
        recorder.configure("input_1", unit="°F", writable=True)
        plant.write("rec.input_1", 100)
        assert recorder.channels["input_1"].written == 212
