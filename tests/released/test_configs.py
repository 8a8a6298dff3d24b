"""A config that was written for the release still loads."""

import re
import shutil

import pytest
from ruamel.yaml import YAML

from daq.config import load_config
from tests.released.plant import RELEASE, released_lines
from tests.support.command import daq

CONFIGS = RELEASE / "configs"


def test_every_key_is_taken():
    config = load_config(CONFIGS / "every-key.yaml")
    assert (config.name, config.data_dir) == ("plant1", CONFIGS / "records")
    assert (config.intervals.high, config.history.max_age) == (0.25, 400 * 86_400)
    assert (config.links["lan"].port, config.sinks["broker3"].port) == (5020, 1885)
    points = config.devices["chiller"].points
    assert (points["supply"].label, points["supply"].scale) == ("Chilled water", 0.1)
    assert (points["supply"].alarms["warm"].above, points["return"].register) == (54.5, 100)


def test_the_defaults_are_the_same():
    config = load_config(CONFIGS / "small.yaml")
    assert (config.name, config.data_dir, config.temperature_unit) == ("daq", CONFIGS / "data", "C")
    assert (config.intervals.high, config.intervals.medium, config.intervals.low) == (0.125, 1, 2)
    assert (config.links["lan"].port, config.web.listen) == (502, "127.0.0.1:8080")


@pytest.mark.parametrize("name", ["every-key.yaml", "small.yaml"])
def test_daq_check_passes_them(name, tmp_path):
    shutil.copytree(CONFIGS, tmp_path, dirs_exist_ok=True)
    assert "meter" in daq("check", tmp_path / name).stdout


def test_the_configs_use_every_released_key():
    def paths(value, path=""):
        yield path
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield from paths(inner, f"{path}.{key}".lstrip("."))

    used = "\n".join(
        path for file in CONFIGS.glob("*.yaml") for path in paths(YAML(typ="safe").load(file))
    )
    patterns = {
        key: re.escape(key).replace(r"\*", r"\w+") for key in released_lines("config-keys.txt")
    }
    assert [key for key, each in patterns.items() if not re.search(f"(?m)^{each}$", used)] == []
