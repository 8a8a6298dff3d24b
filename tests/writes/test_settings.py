"""`daq settings`, and restoring edited and partial files, on the Despatch."""

import pytest
import typer
from ruamel.yaml import YAML

from daq.cli.instruments import settings as cli
from daq.commissioning.writing import carry_out
from daq.errors import DaqError, UsageError
from daq.sim import create
from tests.support.command import daq, json_lines
from tests.writes.plant import intercept, sent, writable

LOGIN = "06 00 00"
BOUNDED = {"setpoint": {"writable": True, "max": 95}}
RECIPE = """\
profile_3:
  hi_limit: 250 °C
  segment_1: {ramp_time: 36m42s, temperature: 401 °F, soak_events: [1, 3]}
  at_end: standby
"""


@pytest.fixture
def oven(plant):
    instrument = create("despatch", security_code=713, running=False)
    return plant.add("oven", instrument, allow_restore=True)


def written(oven):
    return [request for request in sent(oven) if not request.startswith(LOGIN)]


def restore(plant, text, encoding="utf-8", **options):
    """The command, in this process. Gives its exit code."""
    (file := plant.folder / "recipe.yaml").write_text(text, encoding)
    with pytest.raises(typer.Exit) as end:
        cli.restore(plant.config, "oven", file, **({"yes": True} | options))
    return int(end.value.exit_code)


def values(plant):
    reply = carry_out(plant.config, "settings", device="oven")
    return {row["setting"]: row["value"] for row in reply["settings"]}, reply["warnings"]


def test_settings_are_shown_in_words_and_a_backup_restores_another_oven(plant, oven, tmp_path):
    # By the manual's addresses: profile 8 begins at 727, and relay 4 at 1048.
    oven.holding |= {727: 0x242A, 729: 347, 771: 0xFFFE, 1050: 4, 786: 10, 787: 0x1005, 24: 18}
    text = daq("settings", plant.config, "oven").stdout
    shown = YAML(typ="safe").load(text)
    assert shown["profile_8"]["segment_1"]["ramp_time"] == "36m42s"
    assert shown["profile_8"]["segment_1"]["temperature"] == "175 °C"
    assert shown["profile_8"]["at_end"] == "standby"
    assert shown["relay_4"]["alarm_type"] == "off setpoint"
    assert shown["autostart"]["saturday"] == {"mode": "profile 8", "time": "16:05"}
    assert shown["control"]["hi_limit_band"] == "10 °C"
    assert "713" not in text
    assert not any(r.function == 3 and r.start in (0, 8, 9) for r in oven.requests)
    assert not written(oven)

    cli.backup(plant.config, "oven", file := tmp_path / "oven.yaml")
    other = plant.add(
        "oven", create("despatch", security_code=5, running=False), allow_restore=True
    )
    plant.save(temperature_unit="F")
    assert "16:05" in daq("restore", plant.config, "oven", file, code=1, input="n\n").stderr
    assert not written(other)
    (reply,) = json_lines(
        daq("restore", plant.config, "oven", file, "--json", input="y\n").stdout.lstrip()
    )
    assert (reply["outcome"], len(reply["changes"]), len(written(other))) == ("written", 7, 7)
    assert {at for at in oven.holding if oven.holding[at] != other.holding[at]} <= {
        0,
        9,
        1141,
        1142,
    }


@pytest.mark.parametrize("suffix", ["yaml", "json"])
@pytest.mark.parametrize("unit", ["C", "K"])
def test_its_own_backup_changes_nothing(plant, oven, tmp_path, suffix, unit):
    oven.holding |= {407: 101, 412: 0xFFD9, 20: 7, 40: 9, 1027: 333}  # 9 has no meaning
    plant.save(temperature_unit=unit)
    cli.backup(plant.config, "oven", file := tmp_path / f"oven.{suffix}")
    plant.save(temperature_unit="F")
    assert restore(plant, file.read_text()) == 0
    assert not written(oven)


def test_one_recipe_is_written_and_each_change_audited(plant, oven):
    assert restore(plant, RECIPE, dry_run=True) == 0
    assert not written(oven)
    assert restore(plant, RECIPE) == 0
    # 497 is 0x1F1. The hi-limit falls, so it goes last.
    assert written(oven) == [
        *("06 02 1d ff fe", "06 01 f1 24 2a", "06 01 f3 01 91", "06 01 f5 00 05", "06 02 19 01 e2")
    ]
    assert plant.codes() == ["sending", *["sending", "written"] * 5, "written"]
    assert "profile 3, segment 1: temperature 150 °C -> 205 °C" in plant.events()[6].message


def test_a_file_as_people_save_it(plant, oven):
    text = "---\r\nProfile 3:\r\n\r\n  Segment 1:\r\n    Temperature: 205,0 deg C\r\n"
    text += "    soak-time: 2 min\r\n"
    assert restore(plant, text + "Keypad: {key beep: Yes}\r\n", "utf-16") == 0
    assert (oven.holding[499], oven.holding[500], oven.holding[10]) == (401, 0x0200, 1)


@pytest.mark.parametrize(
    ("lines", "problem"),
    [
        ("profile_9: {loops: 1}", r":2: profile_9: no such setting"),
        ("profile_1:\n  loop: 1", r":3: profile_1.loop: no such setting; .*loops"),
        ("profile_1: {loops: 100}", r":2: .*should be 0 to 99"),
        ("profile_1: {loops: 1.5}", "whole number"),
        ("profile_1: 3", "should hold settings"),
        ("profile_1: {loops: {a: 1}}", "one value"),
        ("profile_1: {loops: }", "has no value"),
        ("manual: {setpoint: 150}", "with its unit"),
        ("manual: {setpoint: 300 °C}", "above its hi-limit of 287.8 °C"),
        ("manual: {hi_limit: 50 °C}", "below a setpoint"),
        ("manual: {setpoint: 660 °F, hi_limit: 690 °F}", "above the highest setpoint"),
        ("timer: {time: '1:30'}", "with its units"),
        ("timer: {time: 2h}", "0s to 1h39m59s"),
        ("timer: {events: 5}", "any of: 1, 2, 3, 4"),
        ("control: {time_scale: 'hh:mm'}", "cannot stay 1m30s"),
        ("autostart: {monday: {time: '24:00'}}", "00:00 to 23:59"),
        ("profile: mtl838c", "is for the profile mtl838c"),
        ("timer: [", "not valid YAML"),
    ],
)
def test_a_bad_file_gets_its_line_and_cause_and_nothing_is_written(plant, oven, lines, problem):
    with pytest.raises(UsageError, match=problem):
        restore(plant, f"keypad: {{key_beep: on}}\n{lines}\n")
    assert not written(oven)


def test_times_keep_their_length_when_the_time_scale_changes(plant, oven):
    for first in range(405, 773, 46):
        oven.holding |= {first + at + part: 0 for at in range(0, 40, 5) for part in (0, 3)}
    assert (
        restore(plant, "control: {time_scale: 'hh:mm'}\nprofile_1: {segment_1: {soak_time: 12h}}")
        == 0
    )
    assert (oven.holding[403], oven.holding[67], oven.holding[408]) == (1, 0x0005, 0x0C00)


def test_limits_are_widened_first(plant, oven):
    text = "manual: {setpoint: 800 °F, hi_limit: 820 °F}\ncontrol: {highest_setpoint: 900 °F}"
    assert restore(plant, text) == 0
    assert restore(plant, "manual: {setpoint: 300 °F, hi_limit: 350 °F}") == 0  # §4.2's example
    assert (oven.holding[16], oven.holding[17], oven.holding[46]) == (300, 350, 900)


def test_communication_and_access_are_never_written(plant, oven, capsys):
    assert restore(plant, "communication: {address: 9}\naccess: {pid: level 2}") == 0
    assert not written(oven)
    assert "never written: communication: address 1 -> 9" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda plant, oven: oven.oven.press_run_hold(), "needs it stopped"),
        (lambda plant, oven: oven.holding.update({6: 5}), "setup pages"),
        (lambda plant, oven: plant.settings["devices"]["oven"].update(points=BOUNDED), "'max'"),
        (lambda plant, oven: plant.settings["devices"]["oven"].pop("allow_restore"), "allow_rest"),
        (lambda plant, oven: plant.settings["devices"]["oven"].pop("security_code"), "is locked"),
    ],
)
def test_a_restore_that_may_not_be_is_refused_and_audited(plant, oven, capsys, spoil, reason):
    spoil(plant, oven)
    plant.save()
    assert restore(plant, "manual: {setpoint: 210 °F}\nprofile_1: {loops: 2}") == 1
    assert reason in capsys.readouterr().err
    assert (written(oven), plant.codes()) == ([], ["refused"])


def test_another_kind_of_instrument_is_not_written(plant):
    other = plant.add("oven", create("acromag924"), profile="despatch", allow_restore=True)
    assert restore(plant, "manual: {setpoint: 210 °F}") == 1
    assert not other.writes


def test_only_what_was_shown_is_written(plant, oven, monkeypatch):
    monkeypatch.setattr(cli, "_agrees", lambda _: oven.holding.update({499: 350}) or True)
    assert restore(plant, RECIPE, yes=False) == 1
    assert not written(oven)


@pytest.mark.parametrize(
    ("reply", "outcome"),
    [
        (lambda pdu: b"\x86\x03", "failed"),
        (lambda pdu: pdu, "mismatch"),
        (lambda _: None, "unknown"),
    ],
)
def test_it_says_where_it_stopped(plant, oven, reply, outcome):
    plant.settings["devices"]["oven"] |= {"timeout": 0.5, "retries": 0}
    plant.save()
    intercept(oven, lambda pdu, usual: reply(pdu) if pdu[1:3] == b"\x01\xf3" else usual())
    assert restore(plant, RECIPE) == 1
    last = plant.events()[-1]
    assert last.code == outcome
    assert "stopped at change 3 of 5, profile 3, segment 1: temperature" in last.message
    assert "2 settings were written before it, and 2 not tried" in last.message
    assert (oven.holding[497], oven.holding[501]) == (0x242A, 0)


def test_locked_settings_are_left_out_and_said_to_be(plant, oven):
    oven.holding[1283] = 0  # the control page, with the time scale, needs level 2
    plant.settings["devices"]["oven"]["security_code"] = 1
    plant.save()
    shown, (warning,) = values(plant)
    assert "profile_1.segment_1.temperature" in shown
    assert "profile_1.segment_1.soak_time" not in shown
    assert "security_code" in warning


def test_the_clock_and_the_other_keys(plant):
    from datetime import datetime
    from zoneinfo import ZoneInfo

    keys = {"keypad_lock": (5, 1), "auto_tune": (35, 1), "manual_events": (18, 9)}
    oven = create("despatch", security_code=7, running=False)
    plant.add("oven", oven, writable("set_clock", *keys))
    plant.save(timezone="Pacific/Kiritimati")
    for name, (address, value) in keys.items():
        assert plant.write(f"oven.{name}", value)["outcome"] == "written"
        assert oven.holding[address] == value
    assert plant.write("oven.set_clock", 1)["outcome"] == "written"
    now = datetime.now(ZoneInfo("Pacific/Kiritimati"))
    minutes = (int(now.strftime("%w")) * 24 + now.hour) * 60 + now.minute
    assert (oven.time_of_week.seconds / 60 - minutes + 2) % (7 * 1440) < 4
    oven.oven.press_run_hold()
    assert "needs it stopped" in plant.write("oven.set_clock", 1)["message"]


def test_a_dead_instrument_is_an_error(plant, oven):
    plant.settings["devices"]["oven"] |= {"timeout": 0.05, "retries": 0}
    plant.save()
    oven.handle = lambda pdu, session=None: None
    with pytest.raises(DaqError, match="settings of oven could not be read"):
        values(plant)
