"""The files under test, and what it takes to use them outside a container."""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

from ruamel.yaml import YAML

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
COMPOSE = DEPLOY / "compose"


def read_yaml(path):
    return YAML(typ="safe").load(path)


def run(*command, env=None, **options):
    """All that a command prints. It has to succeed. Tools beside our Python come first."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        env=os.environ | {"PATH": path} | (env or {}),
        **options,
    )
    assert result.returncode == 0, result.stdout
    return result.stdout


def copy_work_tree(folder):
    """Every file of the project that git does not ignore."""
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in names.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)


@contextlib.contextmanager
def running(command, env=None, **options):
    """A process for the length of the block, which then has to stop cleanly at SIGTERM."""
    with subprocess.Popen(command, env=os.environ | (env or {}), **options) as process:
        try:
            yield process
            process.terminate()
            assert process.wait(20) == 0
        finally:
            process.kill()


def get(port, path, token=None):
    """The body of a page on loopback, or None if nothing serves it."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    request = urllib.request.Request(f"http://127.0.0.1:{port}{path}", headers=headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
            return reply.read().decode()
    except OSError:
        return None


def relocated(text, places):
    """The text with each path of a container replaced by the one that stands in for it."""
    longest_first = sorted(places, key=len, reverse=True)
    return re.sub("|".join(map(re.escape, longest_first)), lambda m: str(places[m[0]]), text)


class Stage:
    """One stage of the Dockerfile."""

    def __init__(self, index):
        text = re.sub(r"(?m)^#.*\n", "", (ROOT / "Dockerfile").read_text()).replace("\\\n", " ")
        lines = re.split(r"(?m)^(?=FROM )", text)[1:][index].splitlines()
        self.steps = [line.split(maxsplit=1) for line in lines if line]

    def all(self, word):
        return [rest for instruction, rest in self.steps if instruction == word]

    def one(self, word):
        (rest,) = self.all(word)
        return rest

    def command(self, word):
        rest = self.one(word)
        return json.loads(rest[rest.index("[") :])

    @property
    def env(self):
        return dict(pair.split("=", 1) for rest in self.all("ENV") for pair in shlex.split(rest))


SERVICES = read_yaml(COMPOSE / "compose.yaml")["services"]
IMAGE = Stage(-1)
IMAGE_SETTINGS = {name: value for name, value in IMAGE.env.items() if name.startswith("DAQ_")}
