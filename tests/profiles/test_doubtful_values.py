"""Values that look sound and are not, and alarms that are easy to miss, against the simulators."""

import pytest

from daq.profiles.contract import Unusable
from daq.sim import create
from tests.support.rig import Rig


def simulated(kind, options=None, **settings):
    now = [0.0]
    unit = create(kind, 1, clock=lambda: now[0], boot_time=0, **options or {})
    rig = Rig(unit.handle, profile=kind, **settings)
    rig.device.context.clock = lambda: now[0]
    return unit, rig, now


def spans(rig):
    found = [(pdu[0], int.from_bytes(pdu[1:3]), pdu[4]) for pdu in rig.requests]
    rig.requests.clear()
    return found


def test_the_hi_limit_is_quiet_when_well_and_stays_after_a_trip():
    oven, rig, _ = simulated("despatch")
    assert (rig.scan()["hi_limit_output"], rig.active) == ((1, "good"), set())
    for celsius in (393, 100):
        oven.pin("hi_limit_pv", celsius)
        rig.scan()
        assert rig.active == {("hi_limit_pv", "hi_limit")}


def test_the_hi_limit_is_raised_above_its_setpoint_whatever_the_relay_shows():
    oven, rig, _ = simulated("despatch", {"hi_limit_on_when_safe": False})
    oven.pin("hi_limit_pv", 393)
    assert rig.scan()["hi_limit_output"] == (1, "good")
    assert rig.active == {("hi_limit_pv", "hi_limit")}


@pytest.mark.parametrize("requests_before", range(3))
@pytest.mark.parametrize(
    ("data_format", "change"),
    [(0, {"unit": "F"}), (0, {"unit": "K"}), (6, {"unit": "F"}), (0, {"data_format": 1})],
)
@pytest.mark.parametrize("scans_before", [0, 2])
def test_an_mtl_that_is_changed_at_any_moment_gives_no_false_value(
    data_format, change, requests_before, scans_before
):
    mux, rig, _ = simulated("mtl838c", {"data_format": data_format})
    truth = {"input_1": 500, "input_32": 500, "cj_1": 25}
    for point, value in truth.items():
        mux.pin(point, value)
    rig.learn()
    for _ in range(scans_before):
        rig.scan()
    rig.requests.clear()

    def changed_meanwhile(pdu):
        if len(rig.requests) == requests_before + 1:
            mux.configure(**change)
        return mux.handle(pdu)

    rig.handle = changed_meanwhile
    for _ in range(4):
        readings = rig.scan()
        assert {name: readings[name][0] for name in truth} == pytest.approx(truth, abs=0.1)
    assert [notice.code for notice in rig.notices] == ["configuration_changed"]


def test_an_mtl_with_only_millivolts_shows_a_new_format_in_its_cold_junctions():
    mux, rig, _ = simulated("mtl838c", {"input_type": 0})
    mux.pin("input_1", 12.3)
    rig.scan("medium")
    mux.configure(data_format=1)
    assert rig.scan("medium")["input_1"] == (12.3, "good")
    assert rig.device.catalog.setup.settling >= 0.5


@pytest.mark.parametrize("sign", ["silences", "reconnections"])
def test_an_mtl_that_may_have_restarted_is_checked_in_full(sign):
    mux, rig, _ = simulated("mtl838c", configuration_check="rolling")
    mux.pin("input_32", 500)
    rig.scan()
    mux.configure_input("input_32", opzero=3)
    setattr(rig.device.context, sign, 1)
    assert rig.scan()["input_32"] == (500, "good")


def test_an_mtl_takes_two_requests_unless_a_late_input_has_no_drive():
    mux, rig, now = simulated("mtl838c")
    rig.scan()
    for now[0] in range(0, 600, 8):
        rig.requests.clear()
        rig.scan("medium")
        assert spans(rig) == [(4, 64, 18), (4, 5, 59)]
    mux.configure_input("input_25", safety=0)
    mux.configure_input("input_26", safety=0)
    rig.learn()
    rig.scan()
    rig.requests.clear()
    rig.scan()
    assert spans(rig) == [(4, 5, 9), (4, 64, 18), (4, 5, 59)]


@pytest.mark.parametrize("safety", [0, 1, 2])
@pytest.mark.parametrize("opens", [True, False])
def test_a_late_input_that_opens_or_heals_between_the_requests(safety, opens):
    mux, rig, _ = simulated("mtl838c")
    mux.configure_input("input_32", safety=safety)
    rig.scan()
    mux.set_fault("open_circuit", not opens, "input_32")

    def flip_after_the_tail(pdu):
        reply = mux.handle(pdu)
        if pdu[:3] == b"\x04\x00\x40":
            mux.set_fault("open_circuit", opens, "input_32")
        return reply

    rig.handle = flip_after_the_tail
    assert rig.scan()["input_32"] == (None, "open_circuit")


def test_a_cold_junction_from_before_its_transmitter_came_back_is_not_reported():
    mux, rig, _ = simulated("mtl838c")
    mux.pin("cj_1", 20)
    mux.set_fault("transmitter_failed")
    rig.scan()
    mux.pin("cj_1", 30)

    def heal_after_the_tail(pdu):
        reply = mux.handle(pdu)
        mux.set_fault("transmitter_failed", False)
        return reply

    rig.handle = heal_after_the_tail
    assert rig.scan()["cj_1"] == (30, "good")


@pytest.mark.parametrize("report", ["input", "register"])
@pytest.mark.parametrize("safety", [1, 2])
@pytest.mark.parametrize(("data_format", "unit"), [(1, "K"), (4, "F"), (13, "C")])
def test_a_value_at_the_drive_limit_is_no_measurement(data_format, unit, safety, report):
    options = {"data_format": data_format, "unit": unit}
    mux, rig, _ = simulated("mtl838c", options, points={"input_1": {"report": report}})
    for input_type in (0, *range(6, 15), 17, 20, 27, 34, 37, 38, 41, 44):
        mux.configure_input("input_1", input_type=input_type, safety=safety)
        mux.set_fault("unflagged_open", point="input_1")
        rig.learn()
        value, quality = rig.scan()["input_1"]
        assert value is None, input_type
        if quality == "open_circuit":  # and not the end of a narrow format
            assert not {code for point, code in rig.active if point == "input_1"}


def test_the_ends_of_a_thermocouples_own_range_are_measurements():
    mux, rig, _ = simulated("mtl838c", {"data_format": 6})
    for celsius in (-270, 1372, 1399):
        mux.pin("input_1", celsius)
        assert rig.scan()["input_1"] == (pytest.approx(celsius, abs=0.11), "good")


@pytest.mark.parametrize("named", [[2], [1, 2]])
def test_the_config_cannot_fit_a_transmitter(named):
    _, rig, _ = simulated("mtl838c", {"transmitters": [1]}, transmitters=named)
    readings = rig.scan()
    assert readings["input_17"] == readings["cj_2"] == (None, "device_fault")
    assert "transmitter 2" in rig.device.catalog.setup.problems[0][1]
    assert 1 not in named or readings["input_1"][1] == "good"


def test_the_only_master_checks_an_mtl_in_full_every_ten_minutes():
    _, rig, _ = simulated("mtl838c", configuration_check="rolling")
    assert rig.profile.refresh_interval < 60
    rig.device.context.only_master = True
    rig.learn()
    rig.requests.clear()
    rig.run(rig.profile.refresh())
    assert (len(rig.requests), 540 < rig.profile.refresh_interval <= 600) == (5, True)


@pytest.mark.parametrize(
    ("input_range", "settings", "quality"),
    [(1, {}, "uncertain"), (1, {"cjc": "external"}, "good"), (8, {}, "good")],
)
def test_a_924mb_thermocouple_with_cjc_off(input_range, settings, quality):
    module, rig, _ = simulated("acromag924", {"input_range": input_range}, **settings)
    module.holding[6] = 2
    module.restart()
    readings = rig.scan()
    assert (readings["input_0"][1], readings["cj_0"][1]) == (quality, "good")
    assert rig.active == ({(None, "cjc_off")} if quality == "uncertain" else set())


@pytest.mark.parametrize("scans_before", [0, 1])
def test_a_924mb_watchdog_timeout_is_seen_before_our_read_clears_it(scans_before):
    module, rig, now = simulated("acromag924")
    module.holding[3] = 5
    module.restart()
    for _ in range(scans_before):
        rig.scan()
    now[0] = 6
    assert rig.scan()["status"][0] & 1
    assert rig.active == {(None, "watchdog_timeout")}
    rig.scan()
    assert not rig.active


def test_a_login_that_gets_no_answer_is_tried_ever_less_often():
    recorder, rig, now = simulated("eurotherm", {"password": "a"}, username="x", password="b")
    logins = []

    def deaf_to_logins(pdu):
        if pdu[0] == 16:
            return logins.append(now[0])
        return None if logins[-1:] == [now[0]] else recorder.handle(pdu)

    rig.handle = deaf_to_logins
    for now[0] in range(0, 500, 5):
        with pytest.raises(Unusable, match="password"):
            rig.scan()
    assert logins == [0, 60, 180, 420]


def test_a_recorder_that_restarts_with_its_counter_unchanged_is_read_again():
    recorder, rig, _ = simulated("eurotherm")
    recorder.pin("input_2", 500)
    rig.scan()
    recorder.configure("input_2", unit="°F")
    recorder.config_counter = 0
    rig.device.context.reconnections += 1
    assert rig.scan()["input_2"] == (500, "good")


def test_the_simulated_recorder_gives_125_registers():
    assert len(create("eurotherm").handle(bytes.fromhex("03 f8c3 007d"))) == 252


def test_a_digital_channel_has_the_recorders_texts_as_its_states():
    recorder, rig, _ = simulated("eurotherm")
    recorder.channels["input_6"].digital = ("Door up", "Doorshut")
    rig.learn()
    inputs = [point for point in rig.device.catalog.points if point.name.startswith("input_")]
    states = {point.name: point.states for point in inputs if point.states}
    assert states == {"input_6": ((0, "Door up"), (1, "Doorshut"))}


def test_a_recorder_that_is_silent_until_its_login_needs_identification_waived():
    login = {"username": "Engineer", "password": "a"}
    recorder, rig, _ = simulated("eurotherm", {"password": "a"}, identify=False, **login)
    rig.handle = lambda pdu: None if (reply := recorder.handle(pdu)) == b"\x83\x0a" else reply
    assert rig.scan()["input_1"][1] == "good"
