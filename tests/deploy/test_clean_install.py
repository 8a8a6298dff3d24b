"""daq outside the checkout: as the image installs it, from a wheel, and from a git URL.

It is one test, so that the libraries are installed once however many workers there are.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from daq.sim import TcpServer, create
from tests.deploy.files import IMAGE, ROOT, Stage, copy_work_tree, get, relocated, run, running
from tests.support.background import in_background
from tests.support.command import json_lines, write_config
from tests.support.servers import free_port, wait_until

BUILD = Stage(0)
# Compiling every module of every library would double the time.
PIP_ENV = {"PIP_NO_COMPILE": "0"}


class Installation:
    def __init__(self, folder, link):
        self.venv, self._folder, self._link = folder / "venv", folder, link
        self._places = {"/opt/daq": self.venv}
        path = relocated(IMAGE.env["PATH"], self._places).replace("$PATH", os.environ["PATH"])
        self.env = {"PATH": path, "PYTHONPATH": ""}

    def as_the_image_does(self):
        source = self._folder / "source"
        source.mkdir()
        ignored = (ROOT / ".dockerignore").read_text().splitlines()
        for step in BUILD.all("COPY"):
            *names, target = step.split()
            for name in names:
                assert f"!{name}" in ignored
                copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
                copy(ROOT / name, source / target)
        for step in BUILD.all("RUN"):
            run("sh", "-c", relocated(step, self._places), cwd=source, env=PIP_ENV)
        assert IMAGE.one("COPY") == "--from=build /opt/daq /opt/daq"
        shutil.rmtree(source)

    def replace_with(self, requirement):
        pip = sys.executable, "-m", "pip", "--python", self.venv / "bin/python"
        run(*pip, "uninstall", "--yes", "daq-historian")
        assert not (self.venv / "bin/daq").exists()
        run(*pip, "install", "--constraint", ROOT / "constraints.txt", requirement, env=PIP_ENV)

    def daq(self, *arguments):
        return run(self.venv / "bin/daq", *arguments, cwd=self._folder, env=self.env)

    def check_the_service(self, name, while_it_runs=lambda env: None):
        """Runs the image's command, on loopback. Returns the environment that it had."""
        folder, port = self._folder / name, free_port()
        folder.mkdir()
        devices = {"mux1": {"link": "line", "address": 1, "profile": "mtl838c"}}
        config = write_config(
            folder, links={"line": self._link}, devices=devices, web={"token": "secret"}
        )
        places = {"/etc/daq": folder, IMAGE.one("VOLUME"): folder / "data"}
        env = {name: relocated(value, places) for name, value in IMAGE.env.items()}
        env |= self.env | {"DAQ_WEB__LISTEN": f"127.0.0.1:{port}"}
        command = IMAGE.command("ENTRYPOINT") + IMAGE.command("CMD")
        assert Path(shutil.which(command[0], path=env["PATH"])).is_relative_to(self.venv)
        with running([relocated(word, places) for word in command], env, cwd=folder):
            wait_until(lambda: "21.5" in (get(port, "/api/live", "secret") or ""), 60, "a reading")
            files = re.findall(r'"(static/[^"]+)"', get(port, "/", "secret"))
            assert any(file.endswith(".js") for file in files)
            for file in files:
                assert get(port, f"/{file}", "secret"), file
            while_it_runs(env)
        stored = json_lines(self.daq("export", config, "--format", "jsonl", "--point", "input_1"))
        assert 21.5 in [reading["value"] for reading in stored]
        return env

    def check_the_demo(self, name):
        options = "--folder", self._folder / f"{name}-demo", "--port", str(free_port())
        assert re.search(r"meter .* m3/h +good", self.daq("demo", "--duration", "2.5", *options))


def health_check(env):
    command = IMAGE.command("HEALTHCHECK")
    return subprocess.run(command, env=os.environ | env, capture_output=True).returncode


def repository_of_the_work_tree(folder):
    copy_work_tree(folder)
    commit = "-c user.name=test -c user.email=test@example.com commit --no-gpg-sign -m all"
    for command in ("init", "add .", commit):
        run("git", *shlex.split(command), cwd=folder)
    return folder


@pytest.mark.timeout(600)
def test_each_way_to_install_gives_a_working_daq(tmp_path, subtests):
    mux = create("mtl838c", 1)
    mux.pin("input_1", 21.5)
    with in_background(TcpServer([mux])) as server:
        installed = Installation(tmp_path, server.link_config())
        installed.as_the_image_does()

        with subtests.test("image"):
            codes = []
            env = installed.check_the_service("image", lambda env: codes.append(health_check(env)))
            assert [*codes, health_check(env)] == [0, 1]  # while it ran, and after

        repository = repository_of_the_work_tree(tmp_path / "repository")
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", repository, cwd=tmp_path)
        (wheel,) = tmp_path.glob("*.whl")
        for name, requirement in {"wheel": wheel, "git": f"git+{repository.as_uri()}"}.items():
            with subtests.test(name):
                installed.replace_with(requirement)
                installed.check_the_service(name)
                installed.check_the_demo(name)
