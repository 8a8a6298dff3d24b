"""The recorder's settings and groups."""

import pytest
from ruamel.yaml import YAML

from daq.cli.instruments import settings as cli
from daq.config import load_config
from daq.profiles.eurotherm.settings import RecorderMap
from daq.profiles.settings.contract import Registers
from daq.profiles.settings.planning import described
from daq.sim import create
from tests.support.rig import Rig
from tests.writes.instrument_settings import backup, refusal, restore, shown
from tests.writes.plant import intercept, sent


@pytest.fixture
def recorder(plant):
    instrument = create("eurotherm", password="open sesame")
    instrument.set_alarm("input_2", 1, "deviation_out", 5)
    instrument.set_alarm("input_2", 2, "rise", 2)
    instrument.set_alarm("input_6", 4, "high", 4.5)
    return plant.add("unit", instrument, allow_restore=True)


def written(recorder):
    return [request for request in sent(recorder) if not request.startswith("10 cc 30")]


def test_settings_are_in_the_reported_unit_and_only_setpoints_are_restored(plant, recorder, capsys):
    plant.save(temperature_unit="F")
    values, warnings = shown(plant)
    expected = {
        "input_1.descriptor": "Furnace zone 1",
        "input_1.span_high": "572 °F",
        "input_1.zone_high": "100 %",
        "input_1.alarm_1.enable": "unlatched",
        "input_1.alarm_1.type": "absolute high",
        "input_1.alarm_1.setpoint": "536 °F",
        "input_2.alarm_1.setpoint": "9 °F",
        "input_2.alarm_2.setpoint": "2 °C",
        "input_6.alarm_4.setpoint": "4.5 bar",
        "group_1.archive_rate": "10 s",
        "group_2.points": "none",
    }
    assert {key: values[key] for key in expected} == expected
    assert not warnings and "input_7.unit" not in values
    saved = backup(plant)
    assert "sesame" not in saved

    plant.save(temperature_unit="K")
    recorder.set_alarm("input_1", 1, "high", 100)
    recorder.configure("input_3", label="Door")
    assert restore(plant, saved) == 0
    assert written(recorder) == ["10 d4 ef 00 02 04 43 8c 00 00"]  # 280.0, at 54511
    assert "never written: input 3: descriptor Door -> Furnace zone 3" in capsys.readouterr().err


def test_a_setpoint_of_another_kind_or_out_of_bounds_is_refused(plant, recorder):
    bounded = {"input_6_setpoint_4": {"writable": True, "max": 6}}
    plant.settings["devices"]["unit"]["points"] = bounded
    plant.save()
    for text, cause in (
        ("input_2: {alarm_1: {type: absolute high, setpoint: 280 °C}}", "has 'deviation out'"),
        ("input_6: {alarm_4: {setpoint: 5 psi}}", "a number in bar"),
        ("input_6: {alarm_4: {setpoint: 7 bar}}", "'max' of unit.input_6_setpoint_4"),
        ("input_1: {alarm_1: {setpoint: 250}}", "with its unit"),
        ("input_9: {alarm_1: {setpoint: 250 °C}}", "no such setting"),
    ):
        assert cause in refusal(plant, text)


def test_a_write_that_the_recorder_drops_is_a_mismatch(plant, recorder, capsys):
    intercept(recorder, lambda pdu, usual: pdu[:5] if pdu[1] == 0xD4 else usual())
    assert restore(plant, "input_1: {alarm_1: {setpoint: 250 °C}}") == 1
    assert "reads back as 280 °C" in capsys.readouterr().err


def test_a_point_that_is_switched_off_leaves_the_watched_settings():
    recorder = create("eurotherm")
    rig = Rig(recorder.handle, profile="eurotherm")
    settings = RecorderMap(rig.profile, "°C")
    before = rig.run(settings.read())
    recorder.configure("input_5", group=None, on=False)
    merged = Registers(before | rig.run(settings.read()))
    gone = described(settings, before).keys() - described(settings, merged).keys()
    assert {path[0] for path in gone} == {"input_5"}


def test_its_groups_make_a_section_of_the_config(plant, recorder, capsys):
    recorder.groups[2].label = "${HOME}: #3"
    for point in ("totaliser_1", "input_20"):
        recorder.configure(point, group=3)
    cli.settings(plant.config, "unit", groups=True)
    plant.save(**YAML(typ="safe").load(capsys.readouterr().out))
    config = load_config(plant.config)
    assert list(config.groups) == ["unit_group_1", "unit_group_3"]
    assert config.groups["unit_group_3"].label == "${HOME}: #3"
    assert config.group_points("unit_group_3") == [("unit", "input_20"), ("unit", "totaliser_1")]
