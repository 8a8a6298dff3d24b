"""What the pages tell a user to type has to fit the files."""

import re

from daq.config import load_config
from tests.deploy import confine
from tests.deploy.files import DEPLOY, ROOT

PAGE = (ROOT / "docs/deployment.md").read_text()
UNIT = DEPLOY / "systemd/daq.service"


def test_each_file_that_is_named_exists():
    pages = PAGE + (ROOT / "docs/grafana.md").read_text()
    named = set(re.findall(r"(?<![\w/])deploy/[\w/*.-]*\w", pages))
    assert len(named) > 5 and [name for name in named if not any(ROOT.glob(name))] == []


def test_the_unit_runs_what_the_page_installs():
    (start,) = confine.settings(UNIT, "ExecStart")
    program, _, config = start.split()
    assert f"python3 -m venv {program.removesuffix('/bin/daq')}\n" in PAGE
    assert f"deploy/systemd/daq.yaml {config}\n" in PAGE
    assert re.findall(r"useradd .* (\w+)\n", PAGE) == confine.settings(UNIT, "User")


def test_the_secret_in_the_example_is_one_that_the_unit_loads(tmp_path):
    (name,) = re.findall(r"/dev/stdin /etc/credstore/(\w+)", PAGE)
    assert name in confine.settings(UNIT, "LoadCredential")
    (tmp_path / name).write_text("secret\n")
    (tmp_path / ".env").write_text(f"CREDENTIALS_DIRECTORY={tmp_path}")
    (config := tmp_path / "daq.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.S)[1])
    assert load_config(config).web.token.get_secret_value() == "secret"


def test_the_kubernetes_secret_has_each_file_that_a_config_reads():
    made = set(re.findall(r'--from-file="\$SECRETS/(\w+)"', PAGE))
    configs = "".join(path.read_text() for path in (DEPLOY / "kubernetes/config").iterdir())
    assert made and made == set(re.findall(r"\$\{CREDENTIALS_DIRECTORY\}/(\w+)", configs))
