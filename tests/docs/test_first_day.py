"""Follows docs/first-day.md: types its commands, saves its config and expects what it shows."""

import contextlib
import csv
import json
import os
import re
import signal
import subprocess
from pathlib import Path
from urllib.request import urlopen

from tests.support.command import DAQ
from tests.support.servers import free_port, wait_until

PAGE = (Path(__file__).parents[2] / "docs/first-day.md").read_text(encoding="utf-8")
# Installing is slow, and has a test of its own.
AFTER_INSTALLING = PAGE[PAGE.index("## 2. ") :]


class Reader:
    def __init__(self, folder, terminals):
        self.folder, self.terminals = folder, terminals
        self.port = free_port()
        self.env = os.environ | {"PATH": f"{Path(DAQ).parent}{os.pathsep}{os.environ['PATH']}"}
        self.screen = ""
        self.running = []

    def type(self, command):
        if command == "daq demo":
            self.run(f"{command} --duration 1 --folder demo --port {free_port()}")
            assert "Viewer: http://127.0.0.1:" in self.screen
        elif command.startswith("daq sim "):
            self.leave_running(command, (self.folder / "practice-port").exists)
        elif command.startswith("daq run "):
            self.leave_running(command, self.has_a_trend_and_alarms)
        else:
            self.run(command)

    def run(self, command):
        result = subprocess.run(
            ["bash", "-c", command],
            cwd=self.folder,
            env=self.env,
            capture_output=True,
            encoding="utf-8",
            timeout=90,
        )
        self.screen = result.stdout + result.stderr
        assert result.returncode == 0, f"{command}\n{self.screen}"

    def leave_running(self, command, is_ready):
        process = subprocess.Popen(["bash", "-c", f"exec {command}"], cwd=self.folder, env=self.env)
        self.terminals.enter_context(process)
        self.terminals.callback(process.kill)
        self.running.append(process)
        wait_until(lambda: process.poll() is not None or is_ready(), 60, command)
        assert process.poll() is None, command

    def save(self, config):
        config = config.replace("127.0.0.1:8080", f"127.0.0.1:{self.port}")
        (self.folder / "daq.yaml").write_text(config, encoding="utf-8")

    def browse(self, route):
        with urlopen(f"http://127.0.0.1:{self.port}/api/{route}", timeout=30) as reply:
            return json.load(reply)

    def has_a_trend_and_alarms(self):
        try:
            series = self.browse("trend?device=rack&point=input_1&from=-1m")["series"]
            return series and series[0]["points"] and len(self.browse("alarms")["alarms"]) >= 2
        except OSError:
            return False

    def rows(self, name):
        with (self.folder / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))


def outline(text):
    """Without the measured values and the columns' widths, which vary."""
    return " ".join(re.sub(r"\d+\.\d+", "N", text).split())


def test_the_first_day_goes_as_the_page_says(tmp_path):
    with contextlib.ExitStack() as terminals:
        reader = Reader(tmp_path, terminals)
        for language, block in re.findall(r"```(\w+)\n(.*?)```", AFTER_INSTALLING, re.S):
            if language == "yaml":
                reader.save(block)
                continue
            for line in block.splitlines():
                if language == "sh":
                    reader.type(line)
                else:
                    assert outline(line) in outline(reader.screen)
        for process in reversed(reader.running):
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 0

    readings = reader.rows("zone1.csv")
    assert {(row["device"], row["point"], row["unit"]) for row in readings} == {
        ("rack", "input_1", "°C")
    }
    assert any(row["quality"] == "good" and float(row["value"]) > 30 for row in readings)
    alarm = [row for row in reader.rows("events.csv") if row["code"] == "too_hot"]
    assert [row["state"] for row in alarm] == ["raised", "acknowledged"]
    assert "Day shift" in alarm[1]["message"]
