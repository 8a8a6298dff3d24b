"""`daq export`, as a user runs it."""

import json
import os
import pty
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from daq.cli import app
from daq.errors import DaqError, UsageError
from tests.store.rig import (
    T0,
    flip_a_bit,
    layout,
    noise,
    note,
    opened,
    oven_scans,
    put,
    read_only,
    scan,
)

DAQ = Path(sys.executable).with_name("daq")


@pytest.fixture
def config(folder):
    path = folder.with_name("daq.yaml")
    path.write_text("name: plant1\nsinks: {db: {type: influxdb, token: '${NOT_SET}'}}\n")
    return path


@pytest.fixture
async def recorded(folder):
    async with opened(folder) as store:
        await put(store, oven_scans(0, 2), pack=True)
        await put(store, [scan(layout("fan", "speed"), T0 + 1500, 7), note(T0, device="door")])
        await put(store, oven_scans(2, 1))


@pytest.fixture
async def long_history(folder):
    async with opened(folder) as store:
        await put(store, map(noise, range(100)), pack=True)


@pytest.fixture
def export(config, capfd):
    def run(*arguments):
        app(["export", str(config), *arguments], standalone_mode=False)
        return capfd.readouterr()

    return run


def values(output):
    return [json.loads(line)["value"] for line in output.out.splitlines()]


def test_csv_is_the_default(export, recorded):
    assert export("--point", "top") == (
        "\ufefftime,device,point,value,unit,quality\r\n"
        "2026-01-05T10:00:00.000Z,oven,top,0.0,°C,good\r\n"
        "2026-01-05T10:00:01.000Z,oven,top,0.1,°C,good\r\n"
        "2026-01-05T10:00:02.000Z,oven,top,0.2,°C,good\r\n",
        "",
    )
    assert ";oven;top;0,1;" in export("--decimal-comma").out


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("", [0.0, 0, 0.1, -1, 7, 0.2, -2]),
        ("--device fan", [7]),
        ("--device fan --device oven --point speed --point bottom", [0, -1, 7, -2]),
        ("--from 2026-01-05T11:00:01 --to 2026-01-05T10:00:02Z", [0.1, -1, 7]),
        ("--from 2026-01-05 --to 2026-01-05 --point top", [0.0, 0.1, 0.2]),
        ("--from -500y --point speed", [7]),
        ("--events --device door", [None]),
    ],
)
def test_options_choose(export, recorded, berlin, arguments, expected):
    assert values(export("--format", "jsonl", *arguments.split())) == expected


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--device ovn", "no device 'ovn'; did you mean 'oven'"),
        ("--point Top", "no point 'Top'; did you mean 'top'"),
        ("--device fan --point top", "no point 'top' of fan; known: speed"),
        ("--to 01/05/2026", "--to: .* day or the month first"),
        ("--from -1h --to -2h", "--from -1h is not before --to -2h"),
        ("--format jsonl --decimal-comma", "is for --format csv"),
    ],
)
def test_bad_usage_is_named(export, recorded, capfd, arguments, message):
    with pytest.raises(UsageError, match=message):
        export(*arguments.split())
    assert capfd.readouterr().out == ""


def test_an_empty_result_says_what_there_is(export, recorded):
    assert export("--format", "jsonl", "--to", "2020-01-01") == (
        "",
        "No readings match. The history runs from 2026-01-05T10:00:00.000Z"
        " to 2026-01-05T10:00:02.000Z.\n",
    )


def test_no_history_is_said_and_nothing_is_made(export, folder):
    with pytest.raises(DaqError, match=f"there is no history in {folder}"):
        export()
    assert not folder.exists()


def test_another_folder_can_be_named(export, folder, recorded, monkeypatch):
    monkeypatch.setenv("DAQ_DATA_DIR", str(folder.rename(folder.with_name("damaged"))))
    assert values(export("--format", "jsonl", "--device", "fan")) == [7]


def test_a_damaged_block_gives_the_rest_and_exit_1(config, folder, recorded):
    flip_a_bit(folder, "blocks", 0)
    result = subprocess.run([DAQ, "export", config], capture_output=True, text=True)
    assert (result.returncode, len(result.stdout.splitlines())) == (1, 4)
    assert "incomplete: a stored block from 2026-01-05T10:00:00.000Z to" in result.stderr


async def test_a_user_who_may_only_read_can_export_while_the_service_runs(config, folder):
    script = (
        "import sys, pathlib, daq.cli, daq.config, daq.history.export, tests.store.rig as rig\n"
        "daq.config.load_data_dir(pathlib.Path(sys.argv[2]))  # imports what it needs\n"
        f"with rig.read_only(pathlib.Path({str(folder)!r})): daq.cli.app()"
    )
    async with opened(folder) as store:
        await put(store, oven_scans(0, 3))
        command = [sys.executable, "-c", script, "export", config]
        output = subprocess.check_output(command, cwd=Path(__file__).parents[2])
        await put(store, oven_scans(3, 1))
    assert len(output.splitlines()) == 7


@pytest.mark.parametrize("left", ["history.db", "history.db*", "history.db history.db-wal"])
async def test_a_user_who_may_only_read_can_export_after_a_stop_or_a_kill(
    export, folder, tmp_path, left
):
    async with opened(tmp_path / "live") as store:
        await put(store, oven_scans(0, 3))
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
    source = tmp_path / ("live" if left == "history.db" else "killed")
    folder.mkdir()
    for pattern in left.split():
        for file in source.glob(pattern):
            shutil.copy(file, folder)
    with suppress(DaqError):
        export("--point", "unknown")  # imports what it needs, while it may
    for file in folder.glob("*-*"):
        if not any(file.match(pattern) for pattern in left.split()):
            file.unlink()
    with read_only(folder):
        assert values(export("--format", "jsonl", "--point", "top")) == [0.0, 0.1, 0.2]


def test_a_closed_pipe_ends_quietly(config, long_history):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([DAQ, "export", config], **pipes) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_full_output_is_an_error(config, recorded):
    with Path("/dev/full").open("wb") as full:
        result = subprocess.run([DAQ, "export", config], stdout=full, stderr=subprocess.PIPE)
    assert result.returncode == 1
    assert result.stderr.endswith(b"cannot write the export: No space left on device\n")


def test_progress_shows_only_on_a_terminal_and_when_it_is_long(export, long_history, monkeypatch):
    def on_a_terminal():
        screen, line = pty.openpty()
        with os.fdopen(line, "w") as terminal, monkeypatch.context() as patch:
            patch.setattr("sys.stderr", terminal)
            export()
        shown = b""
        with suppress(OSError):  # the end of a terminal
            while piece := os.read(screen, 4096):
                shown += piece
        os.close(screen)
        return shown

    monkeypatch.setattr("daq.cli.records.export.PROGRESS_AFTER", 1000)
    assert on_a_terminal() == b""
    monkeypatch.setattr("daq.cli.records.export.PROGRESS_AFTER", 0)
    assert export().err == ""
    shown = on_a_terminal()
    assert shown.startswith(b"\r1,000 readings exported, up to 2026-01-05T10:00:09.000Z")
    assert shown.endswith(b"\r\x1b[K")
