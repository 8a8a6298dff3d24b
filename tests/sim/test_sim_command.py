import pytest
import typer
from ruamel.yaml import YAML
from typer.testing import CliRunner

from daq.cli.sim import sim


def run(line):
    app = typer.Typer()
    app.command()(sim)
    return CliRunner().invoke(app, [*line.split(), "--duration", "0"])


def test_it_prints_a_config_for_a_serial_line(tmp_path):
    link = tmp_path / "bus"
    result = run(f"despatch mtl838c:1-2 --pty --baud 9600 --link {link} --security-code 7")
    assert result.exit_code == 0
    assert YAML(typ="safe").load(result.stdout) == {
        "links": {"sim": {"serial": str(link), "baud": 9600, "parity": "none", "stop_bits": 2}},
        "devices": {
            "despatch_3": {"link": "sim", "address": 3, "profile": "despatch", "security_code": 7},
            "mtl838c_1": {"link": "sim", "address": 1, "profile": "mtl838c"},
            "mtl838c_2": {"link": "sim", "address": 2, "profile": "mtl838c"},
        },
    }


def test_it_prints_the_port_but_not_the_password():
    result = run("eurotherm generic --port 0 --password hunter2 --fault 1:open_circuit:input_3")
    config = YAML(typ="safe").load(result.stdout)
    assert config["links"]["sim"]["port"] > 0
    assert config["devices"]["eurotherm_1"]["password"] == "${SIM_PASSWORD}"
    assert config["devices"]["generic_2"]["points"]["inlet"]["unit"] == "°C"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("mtl", "there are mtl838c, acromag924"),
        ("mtl838c:x", "not KIND or KIND:ADDRESS"),
        ("mtl838c:248", "must be 1 to 247"),
        ("mtl838c:1 despatch:1", "two instruments have the address 1"),
        ("mtl838c --baud 9600", "--baud needs --pty"),
        ("mtl838c --pty --framing tcp", "must be rtu or ascii"),
        ("mtl838c --data-format 2", "no data format 2"),
        ("mtl838c --password x", "--password is for eurotherm"),
        ("mtl838c --fault mtl838c:fire", "has no fault 'fire'"),
        ("mtl838c --fault 1:open_circuit:input_33", "from input_1 to input_32"),
        ("mtl838c --fault despatch:silence", "no instrument has the kind"),
    ],
)
def test_bad_usage(line, message):
    result = run(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
