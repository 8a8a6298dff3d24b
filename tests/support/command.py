"""The `daq` command as a user runs it."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from tests.support.servers import wait_until

DAQ = str(Path(sys.executable).with_name("daq"))


def daq(*arguments, code=0, env=None, **options):
    """Runs a command to its end, and checks its exit code."""
    result = subprocess.run(
        [DAQ, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        timeout=90,
        env=os.environ | (env or {}),
        **options,
    )
    assert result.returncode == code, result.stderr
    assert "Traceback" not in result.stderr, result.stderr
    return result


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def write_config(folder, **settings):
    """JSON is YAML too."""
    path = Path(folder) / "daq.yaml"
    path.write_text(json.dumps({"name": "plant1", **settings}, indent=1, default=str))
    return path


class Service:
    """`daq run` in the background. It may be started again after a stop or a kill."""

    def __init__(self, config, env=None):
        self.config, self.process = Path(config), None
        self._env = os.environ | (env or {})
        self._log = self.config.with_suffix(".log")

    def start(self):
        starts = len(self.logged("started"))
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [DAQ, "run", self.config], stdin=subprocess.DEVNULL, stderr=log, env=self._env
            )

        def has_started():
            assert self.process.poll() is None, self.log()
            return len(self.logged("started")) > starts

        try:
            wait_until(has_started, 60, "the service to start")
        except BaseException:
            self.kill()
            raise
        return self

    def log(self):
        return self._log.read_text() if self._log.exists() else ""

    def logged(self, event):
        lines = [line for line in self.log().split("\n")[:-1] if line.startswith("{")]
        return [entry for entry in map(json.loads, lines) if entry["event"] == event]

    def export(self, *flags):
        return json_lines(daq("export", self.config, "--format", "jsonl", *flags).stdout)

    def events(self):
        return self.export("--events")

    def reload(self):
        self.process.send_signal(signal.SIGHUP)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(20) == 0, self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
