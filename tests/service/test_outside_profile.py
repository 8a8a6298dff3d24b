"""The example of docs/profiles.md, installed as another package would be."""

import re
import tomllib
from pathlib import Path

import pytest

from tests.support.command import daq, json_lines, write_config

PAGE = (Path(__file__).parents[2] / "docs/profiles.md").read_text()


@pytest.mark.parametrize(
    ("registers", "expected"),
    [
        ({0: 2120, 1: 0, 10: 1}, (100, "good")),
        ({0: 2120, 1: 1, 10: 0}, (None, "open_circuit")),
        ({0: 2120, 1: 0, 10: 7}, (None, "device_fault")),
    ],
)
def test_the_documented_profile_reads_its_probe(tmp_path, slave, registers, expected):
    code, project = (
        re.search(f"```{kind}\n(.*?)```", PAGE, re.S)[1] for kind in ("python", "toml")
    )
    ((group, entries),) = tomllib.loads(project)["project"]["entry-points"].items()
    (tmp_path / "acme_probe.py").write_text(code)
    info = tmp_path / "acme_probe-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: acme-probe\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[{group}]\nacme = {entries['acme']}\n")
    slave.registers = registers
    config = write_config(
        tmp_path,
        links={"bus": slave.link()},
        devices={"d": {"link": "bus", "address": 1, "profile": "acme", "timeout": 5}},
    )
    unusable = expected[1] == "device_fault"
    result = daq("read", config, "--json", env={"PYTHONPATH": str(tmp_path)}, code=int(unusable))
    (reading,) = json_lines(result.stdout)
    assert (reading["value"], reading["quality"], reading["unit"]) == (*expected, "°C")
