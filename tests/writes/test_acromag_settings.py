"""The 924MB's settings. Addresses and counts are from its register map and note 5."""

import pytest
import typer

from daq.cli.instruments.write import write
from daq.sim import create
from tests.writes.instrument_settings import backup, refusal, restore, shown
from tests.writes.plant import intercept, sent, writable


@pytest.fixture
def rack(plant):
    return plant.add("unit", create("acromag924"), allow_restore=True)


def test_a_backup_in_words_restores_another_module_but_not_its_link(plant, rack, capsys):
    rack.holding[1:16] = [4, 2, 30, 0b0101, 1000, 1, 1, 12059, 0xFF45, 15, 6, 7600, 0xF7CC, 10, 1]
    values, warnings = shown(plant)
    assert (
        values.items()
        >= {
            "range": "type K",
            "cjc": "on",
            "break_direction": "downscale",
            "input_0.high_limit": "1205.9 °C",
            "input_0.low_limit": "-18.7 °C",
            "input_0.deadband": "1.5 °C",
            "input_0.alarm_output": "high",
            "input_0.output_in_alarm": "on",
            "input_1.alarm_output": "low",
            "watchdog.time": "30 s",
            "watchdog.outputs_on": "0, 2",
            "communication.baud": "19200",
            "communication.parity": "even",
            "communication.response_delay": "1.085 ms",
        }.items()
    )
    assert warnings == [
        "the stored 'range' waits for a reset, and type J is in force",
        "the stored 'break_direction' waits for a reset, and upscale is in force",
    ]
    plant.save(temperature_unit="F")
    saved = backup(plant)
    assert "deadband: 2.7 °F" in saved and not sent(rack)

    other = plant.add("unit", create("acromag924", input_range=8), allow_restore=True)
    assert restore(plant, saved) == 0
    assert other.holding[:6] == [1, 2, 0, 30, 0b0101, 0]
    assert other.holding[6:] == rack.holding[6:]
    assert "pending" in (said := capsys.readouterr().out) and "turns the outputs off" in said
    assert all(request.start < 24 for request in other.writes)


def test_both_ways_of_switching_the_watchdog_off_are_the_same(plant, rack):
    rack.holding[3] = 0xFFFF
    assert restore(plant, "watchdog: {time: off, outputs_on: Unchanged}") == 0
    assert not sent(rack)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("range: ±100 mV", "cannot stay 760 °C"),
        ("input_2: {high_limit: 900 °C}", "should be -210 °C to 760 °C"),
        ("input_2: {high_limit: 10 °C, low_limit: 20 °C}", "below the low limit of 20 °C"),
        ("watchdog: {outputs_on: [0, 4]}", "any of: 0, 1, 2, 3"),
        ("watchdog: {time: 65535 s}", "1 s to 65534 s"),
    ],
)
def test_a_bad_file_gets_its_cause(plant, rack, text, cause):
    assert cause in refusal(plant, text)


def test_bounds_hold_for_millivolts_and_for_a_deadband(plant):
    bounded = {
        f"input_0_{part}": {"writable": True, "max": 5} for part in ("high_limit", "deadband")
    }
    rack = plant.add("unit", create("acromag924", input_range=8), bounded, allow_restore=True)
    assert "'max' of unit.input_0_high_limit" in refusal(plant, "input_0: {high_limit: 80 mV}")
    assert restore(plant, "input_1: {high_limit: 80 mV}") == 0
    assert sent(rack) == ["06 00 0c 3e 80"]
    rack.set_range(0)
    plant.save(temperature_unit="F")
    assert "'max' of unit.input_0_deadband" in refusal(plant, "input_0: {deadband: 10 °F}")
    assert restore(plant, "input_0: {deadband: 9 °F}") == 0
    assert rack.holding[10] == 50


def test_a_reset_says_first_that_the_outputs_turn_off(plant, capsys):
    rack, before = plant.add("unit", create("acromag924"), writable("reset_module")), []
    intercept(rack, lambda _, usual: before.append(capsys.readouterr().err) or usual())
    assert "outputs off" in plant.write("unit.reset_module", 1, dry_run=True)["message"]
    with pytest.raises(typer.Exit):
        write(plant.config, "unit.reset_module", "1")
    assert len(before) == 1 and "outputs off" in before[0]
    assert "outputs off" in plant.events()[-1].message
