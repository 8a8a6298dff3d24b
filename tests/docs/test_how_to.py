"""The configs on the how-to pages load as they are printed."""

import re
import textwrap
from pathlib import Path

import pytest

from daq.config import load_config

PAGES = sorted((Path(__file__).parents[2] / "docs/how-to").glob("*.md"))
# The reader's own config, for an example that only adds a section to it.
PLANT = """
links:
  bus1: {serial: /dev/ttyUSB0}
devices:
  rack: {link: bus1, address: 1, profile: mtl838c}
"""


def blocks(page, language):
    found = re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.S)
    return [textwrap.dedent(block) for block in found]


@pytest.mark.parametrize(
    ("page", "example"),
    [pytest.param(page, block, id=page.stem) for page in PAGES for block in blocks(page, "yaml")],
)
def test_the_example_loads(page, example, tmp_path):
    for key, name in re.findall(r"(\w+)_file: ([\w.]+)", example):
        language = {"points": "csv", "urls": "text"}.get(key)
        content = blocks(page, language)[0] if language else "a secret"
        (tmp_path / name).write_text(content, encoding="utf-8")
    config = tmp_path / "daq.yaml"
    config.write_text(example if "devices:" in example else example + PLANT, encoding="utf-8")
    assert load_config(config).devices
