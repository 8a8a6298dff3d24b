"""A released name stays. New names are welcome."""

import ast
import contextlib
import time
from importlib.resources import files
from pathlib import Path

from daq.profile import Quality
from tests.released import surface
from tests.released.plant import released_lines
from tests.support.servers import wait_until


def lost(file, present):
    return [name for name in released_lines(file) if name not in present]


def test_commands_and_flags():
    assert lost("commands.txt", surface.command_names()) == []


def test_the_public_python_api():
    assert lost("python.txt", surface.python_names()) == []


def test_routes_topics_payloads_measurements_metrics_and_points(tmp_path):
    with surface.service_names(tmp_path) as so_far:

        def has_shown_all():
            time.sleep(2)  # each look costs some twenty requests
            return not lost("service.txt", so_far())

        with contextlib.suppress(TimeoutError):
            wait_until(has_shown_all, 50)
        assert lost("service.txt", so_far()) == []


def test_event_codes():
    """Most take a fault to provoke, so this only looks for them among the package's strings."""
    package = Path(str(files("daq")))
    strings = {quality.name.lower() for quality in Quality}  # some are alarms too
    for path in package.rglob("*.py"):
        if not path.is_relative_to(package / "sim"):
            strings.update(map(_string, ast.walk(ast.parse(path.read_text("utf-8")))))
    assert lost("event-codes.txt", strings) == []


def _string(node):
    if isinstance(node, ast.JoinedStr):
        return "".join(_string(part) or "{}" for part in node.values)
    return node.value if isinstance(node, ast.Constant) else None
