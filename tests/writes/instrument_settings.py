"""The commands for an instrument's settings, in this process, on the device `unit`."""

import pytest
import typer

from daq.cli.instruments import settings as cli
from daq.commissioning.writing import carry_out
from daq.errors import DaqError


def shown(plant):
    reply = carry_out(plant.config, "settings", device="unit")
    return {row["setting"]: row["value"] for row in reply["settings"]}, reply["warnings"]


def backup(plant):
    cli.backup(plant.config, "unit", file := plant.folder / "saved.yaml", force=True)
    return file.read_text("utf-8")


def restore(plant, text, **options):
    """Gives the exit code."""
    (file := plant.folder / "edited.yaml").write_text(text, "utf-8")
    with pytest.raises(typer.Exit) as end:
        cli.restore(plant.config, "unit", file, yes=True, **options)
    return int(end.value.exit_code)


def refusal(plant, text):
    with pytest.raises(DaqError) as refused:
        restore(plant, text, dry_run=True)
    return str(refused.value)
