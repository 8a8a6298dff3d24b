import pytest

from daq.config.doubts.review import warnings_of
from daq.errors import UsageError
from tests.modbus_server.rig import config_with

ONE = {"channels": {1: "mux1.zone", 2: "plc.belt"}}
OVEN = {"oven1": {"points": ["mux1.zone"], "batch": {"fields": ["load"]}}}


@pytest.mark.parametrize(
    ("server", "words"),
    [
        ({"listen": 5020}, "serves nothing"),
        (ONE | {"listen": "0.0.0.0:502"}, "needs 'allow'"),
        (ONE | {"listen": "192.168.1:502"}, "should be like 5020"),
        (ONE | {"allow": ["plc.example"]}, "should be an address"),
        (ONE | {"baud": 19200}, "needs 'serial'"),
        (ONE | {"serial": "/dev/ttyUSB0"}, "is the port of link 'bus1'"),
        (ONE | {"serial": "/dev/ttyS1", "login": {"username": "a", "password": "b"}}, "'address'"),
        ({"channels": {256: "mux1.zone"}}, "255"),
        ({"channels": {1: "mux1.zoen"}}, "did you mean 'mux1.zone'"),
        ({"channels": {1: "mux1.tag"}}, "is text"),
        ({"channels": {1: {"point": "mux1.zone", "unit": "bar"}}}, "only temperatures"),
        ({"channels": {1: {"point": "plc.belt", "unit": "m/s"}}}, "in its own unit"),
        (ONE | {"groups": {1: "oven"}}, "did you mean 'oven1'"),
        (ONE | {"registers": {0: "mux1.zone"}}, "registers_address"),
        ({"registers": {0: "mux1.zone", 1: "mux1.door"}}, "reaches to 1"),
        ({"registers": {65535: "mux1.zone"}}, "past the last"),
        ({"registers": {0: {"point": "mux1.zone", "decimals": 1}}}, "only to an integer"),
        ({"registers": {0: {"batch": "oven1", "field": "lod"}}}, "did you mean 'load'"),
        ({"talk_through": {"bus3": [7]}}, "no link is named 'bus3'"),
        ({"talk_through": {"bus1": [1]}}, "also daq's own address"),
        ({"talk_through": {"bus1": [7], "bus2": [7]}}, "also listed for bus1"),
    ],
)
def test_a_slip_is_named_with_its_line(tmp_path, server, words):
    with pytest.raises(UsageError, match=rf"daq.yaml:\d+.*modbus_server.*{words}"):
        config_with(tmp_path, server, groups=OVEN)


def test_a_type_may_have_a_plcs_name(tmp_path):
    config = config_with(tmp_path, {"registers": {"0x10": {"point": "plc.belt", "type": "DINT"}}})
    assert config.modbus_server.registers[16].type == "int32"


def test_doubts(tmp_path):
    def doubts(server):
        return [each for each in warnings_of(config_with(tmp_path, server)) if "bus2" not in each]

    assert doubts(ONE | {"listen": "0.0.0.0:502", "allow": "192.0.2.010, 192.0.2.64/28"}) == []
    assert "no master can write plc.belt" in doubts(None)[0]
    assert "every machine is allowed" in doubts(ONE | {"allow": "0.0.0.0/0"})[0]
    assert "mux1.spare is not enabled" in doubts({"channels": ["plc.belt", "mux1.spare"]})[0]


def test_a_serial_port_is_spelt_as_on_a_link(tmp_path):
    server = config_with(tmp_path, ONE | {"serial": "/dev/ttyS1", "format": "8E2"}).modbus_server
    assert (server.line.parity, server.line.stop_bits, server.socket) == ("even", 2, None)
