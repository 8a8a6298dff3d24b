"""Each profile's writes, against its simulator. Addresses are those of the manuals."""

import pytest

from daq.errors import UsageError
from daq.sim import PtyServer, create
from tests.support.command import Service
from tests.support.servers import wait_until
from tests.writes.plant import sent, writable


def written(plant, name, value):
    reply = plant.write(name, value)
    assert reply["outcome"] == "written", reply
    return reply


def test_the_despatch_is_set_up_run_held_and_stopped(plant):
    names = ("mode", "setpoint", "hi_limit_setpoint", "run", "hold", "stop", "acknowledge")
    oven = create("despatch", running=False)
    plant.add("oven", oven, writable(*names), server=PtyServer([oven], baud=38400))

    assert "needs it in manual mode" in plant.write("oven.setpoint", 100)["message"]
    written(plant, "oven.mode", 1)
    reply = written(plant, "oven.setpoint", 100.1)
    assert (reply["value"], reply["unit"]) == (100, "°C")
    assert "nearest to 100.1" in reply["message"]
    written(plant, "oven.hi_limit_setpoint", 150)
    written(plant, "oven.run", 1)
    # The same key again would put the oven on hold.
    assert plant.write("oven.run", 1)["outcome"] == "refused"
    for name in ("hold", "stop", "acknowledge"):
        written(plant, f"oven.{name}", 1)

    assert sent(oven) == [
        *("06 00 06 00 01", "06 00 10 00 d4", "06 00 11 01 2e"),
        *("06 01 92 00 01", "06 01 92 00 02", "06 01 92 00 00", "06 00 07 00 01"),
    ]
    assert plant.codes()[:3] == ["refused", "sending", "written"]


def test_the_despatch_time_scale_is_learned_and_not_taken_from_the_config(plant):
    oven = create("despatch", running=False, security_code=77, hours=True)
    plant.add("oven", oven, writable("timer_time"), time_scale="mm:ss")
    written(plant, "oven.timer_time", 90 * 60)
    assert oven.holding[67] == 0x011E
    assert not any("77" in event.message for event in plant.events())


@pytest.mark.parametrize(
    ("input_range", "value", "unit", "count"), [(1, 176, "°F", 800), (8, 80, "mV", 16000)]
)
def test_an_acromag_limit_follows_the_range_of_the_module(plant, input_range, value, unit, count):
    module = create("acromag924", input_range=input_range)
    plant.add("rack", module, writable("input_1_high_limit", "output_2"))
    plant.save(temperature_unit="F")
    reply = plant.write("rack.input_1_high_limit", value)
    assert (reply["outcome"], reply["unit"]) == ("pending", unit)
    written(plant, "rack.output_2", "on")
    assert (module.holding[12], module.outputs) == (count, [False, False, True, False])


def test_the_recorder_takes_setpoints_batches_messages_and_acknowledgements(plant):
    recorder = create("eurotherm", password="secret")
    recorder.configure("input_1", unit="°F")
    recorder.set_alarm("input_1", 2, "high", -100, latched=True)
    names = ("input_1_setpoint_2", "input_1_acknowledge", "batch_2_field_1", "message_2")
    plant.add("rec", recorder, writable(*names, "batch_2_start", "batch_2_stop"))
    alarm, group = recorder.channels["input_1"].alarms[1], recorder.groups[1]

    written(plant, "rec.input_1_setpoint_2", -40)
    assert (alarm.setpoint, alarm.unacknowledged) == (-40, True)
    assert written(plant, "rec.input_1_setpoint_2", 21.3)["value"] == 21.3
    assert alarm.setpoint == pytest.approx(70.34)
    written(plant, "rec.input_1_acknowledge", 2)
    assert not alarm.unacknowledged
    written(plant, "rec.batch_2_field_1", "Lot 7 at 180 °C")
    written(plant, "rec.batch_2_start", 1)
    assert (group.batch_running, group.fields[0]) == (True, "Lot 7 at 180 °C")
    written(plant, "rec.batch_2_stop", 1)
    assert not group.batch_running
    assert "not read back" in written(plant, "rec.message_2", "Door open")["message"]
    assert recorder.writes[-1].pdu[6:] == b"Door open\0"


def test_a_write_that_the_recorder_drops_is_a_mismatch(plant):
    plant.add("rec", create("eurotherm"), writable("input_1"))
    assert plant.write("rec.input_1", -5)["outcome"] == "mismatch"
    assert [(e.code, e.severity) for e in plant.events()][-1] == ("mismatch", "warning")


def test_an_unconfirmed_mtl_takes_confirm_and_nothing_else(plant):
    mux = create("mtl838c")
    mux.set_fault("unconfirmed")
    plant.add("mux", mux, writable("confirm") | {"note": {"register": 0, "writable": True}})
    assert "not confirmed" in plant.write("mux.note", 1)["message"]
    written(plant, "mux.confirm", 1)
    assert (mux.confirmed, sent(mux)) == (True, ["05 00 03 ff 00"])


def test_the_service_confirms_an_mtl_and_keeps_off_a_device_that_is_offline(plant):
    mux = plant.add("mux", create("mtl838c"), writable("confirm"))
    oven = plant.add("oven", create("despatch"), writable("stop"), timeout=0.05, retries=0)
    mux.set_fault("unconfirmed")
    oven.set_fault("silence")
    with Service(plant.config) as service:
        wait_until(lambda: service.logged("the device is unusable"))
        written(plant, "mux.confirm", 1)
        wait_until(lambda: service.logged("the device is offline"))
        assert "is offline" in plant.write("oven.stop", 1)["message"]
        wait_until(lambda: service.logged("the device is back"))
    assert not oven.writes


def test_confirm_does_not_switch_the_coil_of_another_instrument(plant):
    module = plant.add("mux", create("acromag924"), writable("confirm"), profile="mtl838c")
    assert "not answer like an MTL838C" in plant.write("mux.confirm", 1)["message"]
    assert not module.writes


@pytest.mark.parametrize(
    ("kind", "point"),
    [("despatch", "stop"), ("acromag924", "output_0"), ("eurotherm", "batch_1_start")],
)
def test_nothing_is_written_to_an_instrument_that_cannot_be_learned(plant, kind, point):
    silent = plant.add("dev", create(kind), writable(point), timeout=0.05, retries=0)
    silent.set_fault("silence")
    assert plant.write(f"dev.{point}", 1)["outcome"] == "refused"
    assert not silent.writes


def test_a_misspelt_name_is_bad_usage_and_is_recorded(plant):
    plant.add("oven", create("despatch"), writable("setpoint"))
    with pytest.raises(UsageError, match="setpoint"):
        plant.write("oven.setpiont", 1)
    assert [(e.code, e.device, e.point) for e in plant.events()] == [("refused", "oven", None)]
