"""`daq backup` and `daq restore`."""

import json

import pytest

from daq.commissioning.settings_file import load, save
from daq.commissioning.writing import carry_out
from daq.errors import UsageError
from daq.history.reader import History
from daq.sim import create
from tests.support.command import Service, daq
from tests.support.servers import wait_until
from tests.writes.plant import intercept, sent, writable

CONFIRM = "05 00 03 ff 00"


@pytest.fixture
def mux(plant):
    return plant.add(
        "mux", create("mtl838c", data_format=6, unit="F", boot_time=0), writable("confirm")
    )


def backup(plant):
    return carry_out(plant.config, "backup", device="mux")


def restore(plant, saved):
    return carry_out(plant.config, "restore", device="mux", saved=saved, source="a file", by=None)


def test_a_lost_configuration_is_restored_after_asking(plant, mux, tmp_path):
    file, before = tmp_path / "mux.json", list(mux.holding)
    daq("backup", plant.config, "mux", file)
    assert json.loads(file.read_text())["holding"] == before
    assert "exists already" in daq("backup", plant.config, "mux", file, code=2).stderr

    mux.set_fault("config_lost")
    for answer in ("n\n", ""):
        refused = daq("restore", plant.config, "mux", file, code=1, input=answer)
        assert "tagged 'Oven rack'" in refused.stderr
    assert not mux.writes

    daq("restore", plant.config, "mux", file, input="y\n")
    assert (mux.holding, mux.confirmed, sent(mux)[-1]) == (before, True, CONFIRM)
    assert (plant.codes()[0], plant.codes()[-1]) == ("sending", "written")
    assert f"restore of mux from {file}" in plant.events()[-1].message


def test_reconfiguring_through_the_service_gives_no_false_reading(plant):
    mux = create("mtl838c", data_format=6, unit="F", boot_time=0)
    plant.add("mux", mux, writable("confirm") | {"unit": {"register": 29, "writable": True}})
    mux.pin("input_1", 100)
    saved = backup(plant)
    mux.configure(data_format=0, unit="C")

    def values():
        scans = History(plant.folder / "data", paced=False).scans(points=["input_1"])
        return [scan.values[0] for scan in scans if scan.values[0] is not None]

    def await_readings():
        count = len(values())
        wait_until(lambda: len(values()) > count + 3)

    with Service(plant.config):
        await_readings()
        assert plant.write("mux.unit", 3)["outcome"] == "written"
        await_readings()
        assert restore(plant, saved)["outcome"] == "written"
        await_readings()
        assert backup(plant) == saved
    assert all(value == pytest.approx(100, abs=0.5) for value in values())
    assert plant.servers["mux"].connection_count == 2  # the first backup, and the service


def test_what_does_not_read_back_is_not_confirmed(plant, mux):
    saved = backup(plant)
    mux.set_fault("config_lost")
    intercept(mux, lambda pdu, usual: pdu[:5] if pdu[1:3] == b"\x00\x10" else usual())
    assert restore(plant, saved)["outcome"] == "mismatch"
    assert CONFIRM not in sent(mux)


def test_a_write_protected_instrument_is_a_failure(plant, mux):
    mux.write_protected = True
    reply = restore(plant, backup(plant))
    assert (reply["outcome"], "nothing was changed" in reply["message"]) == ("failed", True)


def test_a_generic_device_has_no_backup(plant):
    plant.add("mux", create("despatch"), {"pv": {"register": 16}}, profile="generic")
    with pytest.raises(UsageError, match="knows no settings of mux"):
        backup(plant)


def test_a_file_may_be_saved_again_but_not_damaged(plant, mux, tmp_path):
    file = tmp_path / "mux.json"
    save(file, "mux", backup(plant))
    text, saved = file.read_text(), load(file).head
    for encoding in ("utf-8-sig", "utf-16"):
        file.write_text(text, encoding, newline="\r\n")
        assert load(file).head == saved
    for damaged, problem in [
        (text[:900], "not a whole backup"),
        ("[]", "not a backup"),
        ("[" * 50_000, "not a"),
        (json.dumps(saved | {"holding": saved["holding"][1:]}), "384 registers"),
        (json.dumps(saved | {"holding": [9, *saved["holding"][1:]]}), "have changed"),
    ]:
        file.write_text(damaged)
        with pytest.raises(UsageError, match=problem):
            load(file)


def test_a_restore_that_is_not_allowed_asks_no_question(plant, mux, tmp_path):
    save(file := tmp_path / "mux.json", "mux", backup(plant))
    del plant.settings["devices"]["mux"]["points"]
    refusal = daq("restore", plant.save(), "mux", file, code=1, input="y\n").stderr
    assert "needs 'confirm: {writable: true}'" in refusal
    assert "Replace the whole" not in refusal
    assert not mux.writes
