"""A command imports only what it needs, because imports are most of the time that it takes."""

import os
from pathlib import Path

import pytest

from daq.service.process import import_aiohttp_lightly
from daq.sim import KINDS
from tests.support.command import daq

EXAMPLE = Path(__file__).parents[2] / "config" / "plant.yaml"


def imported_by(*arguments, code=0):
    lines = daq(*arguments, code=code, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines if line.startswith("import time:")}


def test_the_help_imports_no_part_of_the_service():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"asyncio", "structlog", "numpy", "daq.sim", "daq.config"}


def test_a_command_for_the_running_service_imports_little_but_the_config():
    modules = imported_by("alarms", EXAMPLE, code=1)
    assert "daq.config" in modules
    slow = {"numpy", "pymodbus", "pydantic_settings", "rich.console", "aiohttp", "daq.sim"}
    assert not modules & slow


@pytest.mark.parametrize("given", [None, "/etc/plant-ca.pem"])
def test_the_cas_that_the_user_named_still_hold_after_aiohttp_is_imported(monkeypatch, given):
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    if given:
        monkeypatch.setenv("SSL_CERT_FILE", given)
    import_aiohttp_lightly()
    assert os.environ.get("SSL_CERT_FILE") == given


def test_the_help_names_every_simulator():
    assert ", ".join(KINDS) in " ".join(daq("sim", "--help").stdout.split())
