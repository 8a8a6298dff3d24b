import json
import re

from daq.commissioning.decoding import readings, ref_of
from daq.sim import TcpServer, create
from tests.support.command import Service, daq, json_lines, write_config


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def one_device(folder, server, **own):
    device = server.instruments[0].device_config("net") | own
    return write_config(folder, links={"net": server.link_config()}, devices={"dev": device})


def test_read_shows_a_right_table(plant, tmp_path):
    plant.mux.set_fault("open_circuit", point="input_3")
    table = rows(daq("read", write_config(tmp_path, **plant.settings)).stdout)
    for start in (
        "mux input_1 912.5 °C good",
        "mux input_3 °C open_circuit",
        "module input_0 18.7 °C good",
        "oven pv 150.0 °C good",
        "recorder input_1 21.3 °C good",
    ):
        assert any(row.startswith(start) for row in table), (start, table)
    assert not (tmp_path / "data").exists() and not any(each.writes for each in plant.all)


def test_a_silent_device_makes_read_and_diag_exit_1(plant, tmp_path):
    plant.module.set_fault("silence")
    plant.settings["devices"]["module"] |= {"timeout": 0.05, "retries": 0}
    config = write_config(tmp_path, **plant.settings)

    result = daq("read", config, "--json", code=1)
    found = {(row["device"], row["point"]): row for row in json_lines(result.stdout)}
    good = found["mux", "input_1"]
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT[\d:]{8}\.\d{3}Z", good.pop("time"))
    assert good == dict(device="mux", point="input_1", value=912.5, unit="°C", quality="good")  # noqa: C408
    silent = {(row["value"], row["quality"]) for key, row in found.items() if key[0] == "module"}
    assert silent == {(None, "comm_error")} and "module: no reply" in result.stderr

    report = json.loads(daq("diag", config, "--json", code=1).stdout)
    devices = {each["name"]: each for each in report["devices"]}
    passed = {name: each["test"]["passed"] for name, each in devices.items()}
    assert passed == {"mux": True, "module": False, "oven": True, "recorder": True}
    assert [each["counters"]["comms_tests"] for each in devices.values()] == [1, 0, 1, 1]
    assert devices["module"]["counters"]["timeouts"] == 1 and not report["running"]
    assert devices["oven"]["test"]["results"]["crc_errors"] == 0
    assert not any(each.writes for each in plant.all)


def test_each_type_in_each_order():
    # 123456.0 is 0x47F12000 in IEEE 754.
    found = {row[:2]: row[2:] for row in readings(7, [0x2000, 0x47F1])}
    assert found[7, "float32"][1] == 123456.0
    assert found[7, "uint32"] == (0x200047F1, 0x47F12000, 0x0020F147, 0xF1470020)
    assert found[8, "int16"] == (0x47F1, 0x47F1, 0xF147 - 0x10000, 0xF147 - 0x10000)
    assert (found[7, "bcd16"][0], found[8, "bcd16"][0]) == (2000, "invalid")
    assert (8, "int32") not in found and (7, "float64") not in found
    found = {row[:2]: row[2:] for row in readings(0, [0x3FF0, 0, 0, 0, None, 0x4F4B, 0x7FC0, 0])}
    assert found[0, "float64"][0] == 1.0 and found[6, "float32"][0] == "invalid"
    assert (3, "uint32") not in found and found[5, "text"][0].startswith('"OK')
    assert [ref_of("holding", 0), ref_of("input", 9999), ref_of("coil", 9998)] == [
        *("40001", "310000", "09999")
    ]


def test_probe_by_host(serve):
    meter = create("generic", 17, holding={107: 0x022B, 108: 0, 109: 0x64})
    server = serve(TcpServer(meter, framing="rtu"))
    where = ("--host", "127.0.0.1", "--port", server.port, "--framing", "rtu", "--address", 17)
    result = daq("probe", *where, "--register", "0x6B", "--count", 3, "--trace")
    assert "sent 11 03 00 6b 00 03 76 87" in rows(result.stderr)  # the textbook request
    assert "107 40108 0x022B 0000_0010_0010_1011" in rows(result.stdout)
    assert "108 uint32 100 6553600 25600 1677721600" in rows(result.stdout)
    result = daq("probe", *where, "--ref", 40110, code=1)
    assert "holding 109-110: exception 02" in result.stderr and not result.stdout
    assert not meter.writes


def test_passwords_are_neither_read_nor_traced(serve, tmp_path):
    oven = create("despatch", 3, security_code=789)  # 0x0315
    server = serve(TcpServer(oven))
    config = one_device(tmp_path, server, security_code="789")
    bare = ("--host", "127.0.0.1", "--port", server.port, "--address", 3)
    for where in (config, "dev"), bare:
        result = daq("probe", *where, "--register", 6, "--count", 4, "--trace")
        assert "9 40010 hidden (a password)" in rows(result.stdout)
        assert "03 15" not in result.stderr and "789" not in result.stdout
        assert ("(masked)" in result.stderr) == (where is not bare)
    assert {(r.start, r.count) for r in oven.requests if r.function == 3} == {(6, 2)}
    trace = daq("read", config, "--trace").stderr
    assert "03 06 (masked)" in trace and "00 00 03 15" not in trace and "net received" in trace


def test_commands_go_through_the_service(plant, tmp_path):
    config = write_config(tmp_path, **plant.settings)
    with Service(config) as service:
        assert "latest readings" in daq("read", config).stderr
        result = daq("probe", config, "module", "--ref", 30003, "--count", 1, "--trace")
        assert "2 int16 187 187" in " ".join(rows(result.stdout))
        assert "sent     02 04 00 02 00 01" in result.stderr

        table = rows(daq("diag", config).stdout)
        assert any(row.startswith("mux passed loop back passed") for row in table)
        assert any(row.startswith(f"net 127.0.0.1:{plant.port.port} up") for row in table)
        for tests in (2, 1):
            flags = ["--reset"] if tests == 2 else ["--device", "mux"]
            report = json.loads(daq("diag", config, "--json", *flags).stdout)
            assert report["devices"][0]["counters"]["comms_tests"] == tests
        assert len(report["devices"]) == 1 and report["store"]["healthy"]
        service.stop()
    assert plant.port.connection_count == 1 and not any(each.writes for each in plant.all)
