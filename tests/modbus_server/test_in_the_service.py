"""The server as masters meet it: mbpoll, libmodbus, daq's own recorder profile, and rude ones."""

import contextlib
import math
import os
import select
import socket
import subprocess
import time
import tty
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import pytest

from daq import sim
from daq.control.channel import call
from tests.modbus_server.rig import NO_DATA, Refusal, TcpMaster, mbpoll, tcp_frame
from tests.support.background import in_background
from tests.support.command import Service, daq, json_lines, write_config
from tests.support.faulty_slave import FaultySlave, crc
from tests.support.servers import free_port, program, wait_until

hexed = bytes.fromhex
CHANNELS = {1: "mux1.zone", 2: "calc.twice", 3: "plc.belt_speed", 4: "plc.air"}


def settings(slave, **server):
    zone = {"register": 0, "type": "int16", "decimals": 1, "unit": "°C", "label": "Zone 1"}
    zone["alarms"] = {"hot": {"above": 800}}
    pushed = {"belt_speed": {"unit": "m/min", "max_age": "1h"}, "air": {"unit": "°F", "max_age": 1}}
    slave.registers[0] = 8123
    return {
        "intervals": {"medium": 0.25},
        "links": {"bus1": slave.link()},
        "devices": {
            "mux1": {"link": "bus1", "address": 3, "timeout": 5, "points": {"zone": zone}},
            "calc": {"profile": "computed", "points": {"twice": {"formula": "2 * plc.belt_speed"}}},
            "plc": {"profile": "pushed", "points": pushed},
        },
        "groups": {"oven1": {"points": ["mux1.zone"], "batch": {"fields": ["load", "part"]}}},
        "modbus_server": {"channels": CHANNELS, **server},
    }


def await_values(port):
    with TcpMaster(port) as master:
        wait_until(lambda: master.read(0xF8C5, "H") == 0)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("server"), free_port()
    ours, theirs = folder / "ours", folder / "theirs"
    with contextlib.ExitStack() as stack:
        slave = stack.enter_context(in_background(FaultySlave()))
        ends = (f"pty,raw,echo=0,link={end}" for end in (ours, theirs))
        socat = stack.enter_context(subprocess.Popen([program("socat"), *ends]))
        stack.callback(socat.kill)
        wait_until(lambda: ours.exists() and theirs.exists())
        given = settings(
            slave,
            listen=port,
            allow=["127.0.0.1"],
            serial=ours,
            baud=19200,
            batch_control=True,
            registers={0: "mux1.zone", 10: {"note": "oven1"}, 50: {"batch": "oven1"}},
            registers_address=2,
            talk_through={"bus1": {"addresses": [3, 7, 8], "timeout": 5}},
        )
        service = stack.enter_context(Service(write_config(folder, **given)))
        await_values(port)
        yield SimpleNamespace(port=port, pty=theirs, slave=slave, service=service, folder=folder)


@pytest.fixture
def master(plant):
    with TcpMaster(plant.port) as master:
        yield master


@pytest.mark.parametrize("way", ["tcp", "rtu"])
def test_mbpoll_and_libmodbus(plant, way):
    def poll(*flags, write=()):
        if way == "tcp":
            return mbpoll(*flags, "-p", plant.port, "127.0.0.1", *write)
        return mbpoll(*flags, "-m", "rtu", "-P", "none", plant.pty, *write)

    assert poll("-r", 0xF8C3, "-t", "3:float", "-B") == ["812.3"]
    assert poll("-r", 0xA1D9, "-c", 3) == ["8123", "0", "3"]
    assert poll("-a", 2, "-r", 0, "-t", "4:float", "-B") == ["812.3"]
    assert poll("-a", 7, "-r", 5, "-c", 2) == ["7005", "7006"]
    poll("-r", 0xA1DF, write=[125])
    wait_until(lambda: poll("-r", 0xF8C7, "-t", "4:float", "-B") == ["25"])

    binary, source = plant.folder / way, Path(__file__).with_name("libmodbus_master.c")
    subprocess.run([program("gcc"), "-o", binary, source, "-lmodbus"], check=True)
    where = str(plant.port if way == "tcp" else plant.pty)
    said = subprocess.check_output([binary, way, where], text=True)
    assert said == "444B1333 422A0000 Illegal data address\n"


def test_a_shared_and_echoing_serial_line(plant):
    def framed(text):
        return hexed(text) + crc(hexed(text))

    def hear(size):
        data = b""
        while len(data) < size and select.select([line], [], [], 20)[0]:
            data += os.read(line, size - len(data))
        return data

    line = os.open(plant.pty, os.O_RDWR | os.O_NOCTTY)
    try:
        tty.setraw(line)
        others = framed("09 03 0000 0001") + framed("09 03 02 0001") + b"\xff\x01"
        os.write(line, others + framed("01 03 A1D9 0001"))
        reply = hear(7)
        assert reply == framed("01 03 02 1FBB")
        write = framed("01 06 A1DF 0001")
        os.write(line, reply + write)
        assert hear(8) == write
        os.write(line, write)  # an echo, which is not to be answered
        assert not select.select([line], [], [], 0.2)[0]
        os.write(line, framed("01 2B 0E 01 00"))
        assert hear(5) == framed("01 AB 01")
    finally:
        os.close(line)


def test_pushed_values_are_recorded_in_the_plants_unit_until_too_old(plant, master):
    master.write(0xF8CF, "f", 212)
    wait_until(lambda: master.read(0xF8D1, "H") == NO_DATA)

    def recorded():
        rows = [each for each in plant.service.export() if each["point"] == "air"]
        values = {(each["value"], each["unit"]) for each in rows if each["quality"] == "good"}
        return rows[-1]["quality"] == "no_data" and values

    assert wait_until(recorded) == {(100, "°C")}


def test_text_is_a_note_or_a_field_and_a_batch_can_be_run(plant, master):
    for _ in range(3):
        master.write(0xA540, "12s", b"Door opened")
    master.write(10, "8s", b"200 \xb0C", unit=2)
    master.write(0xA57F, "6s", b"L4711")
    assert (master.text(0xA57F, 30), master.read(0xA57E, "H")) == ("L4711", 0)
    for _ in range(2):
        master.write(0xA57C, "H", 1)
    assert master.read(0xA57E, "H") == master.read(50, "H", unit=2) == 1
    master.write(0xA57F, "6s", b"L4712")
    assert master.text(0xA57F, 30) == "L4711"
    master.write(50, "H", 0, unit=2)
    assert (master.text(0xA57F, 30), master.read(0xA57E, "H")) == ("L4712", 0)
    events = plant.service.events()
    assert [each["message"] for each in events if each["kind"] == "note"] == [
        "Note on oven1 by 127.0.0.1 via Modbus: Door opened",
        "Note on oven1 by 127.0.0.1 via Modbus: 200 °C",
    ]
    assert [e["fields"] for e in events if e["code"] == "batch_started"] == [{"load": "L4711"}]


def test_talk_through_passes_only_reads(plant, master):
    slave = plant.slave
    slave.behave = lambda asked, reply: [slave.refusal(asked, 2) if asked.address == 99 else reply]
    assert (master.read(4, "H", unit=3), master.read(4, "H", unit=7)) == (3004, 7004)
    assert master.ask(hexed("03 0063 0001"), 7) == hexed("83 02")
    assert master.ask(hexed("03 0000 0001"), 9) == hexed("83 0B")
    for pdu in (
        "06 0001 0001",
        "05 0001 FF00",
        "08 0001 0000",
        "08 0004 0000",
        "16 0001 0000 0000",
    ):
        assert master.ask(hexed(pdu), 7) == bytes([hexed(pdu)[0] | 0x80, 1])
    assert {(asked.function, asked.unit) for asked in slave.asked} == {(3, 3), (3, 7)}
    assert "talk-through/" not in str(call(plant.folder / "data", "diagnostics"))


def test_a_flood_of_talk_through_leaves_the_polls_their_turn(plant):
    slave = plant.slave
    slave.behave, before = lambda asked, reply: [0.02, reply], len(slave.asked)
    with TcpMaster(plant.port) as flooder:
        flooder.socket.sendall(tcp_frame(hexed("03 0000 0001"), 7) * 2000)
        wait_until(lambda: sum(asked.unit == 3 for asked in slave.asked[before:]) >= 5)
    slave.behave = lambda asked, reply: [reply]
    passed = [asked.time for asked in slave.asked[before:] if asked.unit == 7]
    assert passed[-1] - passed[0] >= 2 * 0.019 * (len(passed) - 1) > 0  # it rests as long


def test_rude_clients_harm_no_other(plant, master):
    with contextlib.ExitStack() as stack:
        garbled, half, deaf = (stack.enter_context(TcpMaster(plant.port)) for _ in range(3))
        garbled.socket.sendall(b"GET / HTTP/1.1\r\n\r\n")
        half.socket.sendall(b"\0\1\0\0\0\6\1")
        deaf.socket.setblocking(False)
        deaf.socket.send(tcp_frame(hexed("03 F8C3 007D")) * 50_000)
        assert master.read(0xA1D9, "H") == 8123
        silent = [stack.enter_context(TcpMaster(plant.port)) for _ in range(40)]
        assert silent[-1].read(0xA1D9, "H") == master.read(0xA1D9, "H", unit=0) == 8123
        assert garbled.is_hung_up() and half.is_hung_up() and silent[0].is_hung_up()
        assert stack.enter_context(TcpMaster(plant.port, source="127.0.0.2")).is_hung_up()


def test_check_prints_the_maps(plant):
    printed = daq("check", "--strict", plant.service.config).stdout
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    assert "1 mux1.zone °C 63683 (0xF8C3) 63685 63686 41433 (0xA1D9) x 10 read" in lines
    assert "1 oven1 42367 (0xA57F) the field load read, write" in lines
    assert "0 40001 2 mux1.zone float32 ABCD °C NaN read" in lines
    assert "7 bus1 read" in lines


def test_a_life_with_reloads_a_dead_device_and_a_kill(tmp_path):
    def reload(server=True, **changes):
        given = settings(slave, **{"listen": port} | changes.pop("modbus_server", {})) | changes
        given["devices"]["mux1"] |= {"timeout": 1, "retries": 0}
        write_config(tmp_path, **given | ({} if server else {"modbus_server": None}))
        count = len(service.logged("the config was reloaded"))
        service.reload()
        wait_until(lambda: len(service.logged("the config was reloaded")) > count)

    def has_alarm():
        return any(
            each["code"] == "modbus_server" and each["active"]
            for each in json_lines(daq("alarms", service.config, "--json").stdout)
        )

    port = free_port()
    with in_background(FaultySlave()) as slave:
        other = socket.create_server(("127.0.0.1", port))
        with other, Service(write_config(tmp_path, **settings(slave, listen=port))) as service:
            assert has_alarm()
            other.close()
            wait_until(lambda: service.logged("serving Modbus"))
            with TcpMaster(port) as master:
                master.write(0xF8CB, "f", 3)
                reload(temperature_unit="F", modbus_server={"max_rate": 50})
                wait_until(lambda: master.read(0xA1D9, "hH") == (14941, 0))
                assert (master.text(0x82, 3), master.read(0xF8CB, "f")) == ("°F", 3)
                began = time.monotonic()
                for _ in range(31):
                    master.read(1, "H")
                assert time.monotonic() - began > 0.45
                slave.behave = lambda asked, reply: []
                wait_until(lambda: master.read(0xF8C5, "H") == NO_DATA)
                assert math.isnan(master.read(0xF8C3, "f"))
                reload(server=False)
                assert master.is_hung_up()
            with pytest.raises(ConnectionRefusedError):
                TcpMaster(port)
            reload(modbus_server={"idle_timeout": 1})
            with TcpMaster(port) as master:
                master.write(0xA57F, "2s", b"A1")
                assert master.is_hung_up()
            service.kill()
            config = write_config(tmp_path, **settings(slave, listen=port))
            with Service(config), TcpMaster(port) as master:
                assert (master.read(0xF8CD, "H"), master.text(0xA57F, 30)) == (NO_DATA, "A1")
                assert not has_alarm()


def test_daqs_own_recorder_profile_logs_in_reads_and_writes(tmp_path):
    port, login = free_port(), {"username": "scada", "password": "s3cret!"}
    (host := tmp_path / "host").mkdir()
    recorder = {"link": "net", "address": 0, "profile": "eurotherm", "timeout": 10, **login}
    client = write_config(
        host,
        links={"net": {"host": "127.0.0.1", "port": port}},
        devices={"rec": recorder | {"points": {"input_3": {"writable": True}}}},
    )
    with (
        in_background(FaultySlave()) as slave,
        Service(write_config(tmp_path, **settings(slave, listen=port, login=login))) as service,
    ):
        with TcpMaster(port) as master:
            for _ in range(3):
                with pytest.raises(Refusal, match="02"):
                    master.write(0xCC30, "6sH", b"scada", 1)
            assert master.is_hung_up()
        daq("write", client, "rec.input_3", "12.5")
        rows = {row["point"]: row for row in json_lines(daq("read", client, "--json").stdout)}
    found = {name: (row["value"], row["unit"], row["quality"]) for name, row in rows.items()}
    assert found["input_1"] == (812.3, "°C", "good")
    assert found["input_3"] == (12.5, "m/min", "good")
    assert found["input_4"] == (None, "°C", "no_data")
    assert "input_5" not in found and "s3cret" not in service.log()


def test_talk_through_to_a_serial_line_that_is_also_a_fallback(tmp_path):
    port, meter = free_port(), sim.create("generic", 3, holding={0: 33})
    line = sim.PtyServer([meter, sim.create("generic", 7, holding={0: 77})])
    with in_background(line) as spare, in_background(sim.TcpServer([meter])) as first:
        device = {"link": "net", "address": 3, "timeout": 3, "fallback": {"link": "spare"}}
        config = write_config(
            tmp_path,
            links={"net": first.link_config(), "spare": spare.link_config()},
            devices={"meter": device | {"points": {"flow": {"register": 0}}}},
            modbus_server={
                "listen": port,
                "channels": ["meter.flow"],
                "talk_through": {"spare": {"addresses": [3, 7, 8], "timeout": 1}},
            },
        )
        with Service(config) as service, TcpMaster(port) as master:
            assert [master.read(0, "H", unit) for unit in (3, 7)] == [33, 77]
            service.reload()
            wait_until(lambda: service.logged("the config was reloaded"))
            assert [master.read(0, "H", unit) for unit in (3, 7)] == [33, 77]
            assert master.ask(hexed("03 0000 0001"), 8) == hexed("83 0B")
            wait_until(lambda: master.read(0xF8C3, "fH") == (33, 0))
            service.stop()


def test_passed_writes_are_audited_and_spare_what_a_profile_forbids(tmp_path):
    port = free_port()
    units = [sim.create("mtl838c", 2), sim.create("generic", 7), sim.create("despatch", 4)]
    units += [sim.create("mtl838c", 5)]
    with in_background(sim.TcpServer(units)) as bus:
        kinds = {"mux": (2, "mtl838c"), "oven": (4, "despatch"), "wrong": (5, "acromag924")}
        config = write_config(
            tmp_path,
            links={"bus1": bus.link_config()},
            devices={
                name: {"link": "bus1", "address": address, "profile": profile, "timeout": 3}
                for name, (address, profile) in kinds.items()
            },
            modbus_server={
                "listen": port,
                "talk_through": {"bus1": {"addresses": [2, 4, 5, 7, 8], "writes": True}},
            },
        )
        with Service(config) as service, TcpMaster(port) as master:
            for coil in (1, 3, 4):
                assert master.ask(hexed(f"05 000{coil} FF00"), 2) == hexed("85 02")
            assert master.ask(hexed("10 046F 0002 04 0001 0001"), 4) == hexed("90 02")
            assert master.ask(hexed("03 0007 0002"), 4) == hexed("83 02")  # a password
            assert master.ask(hexed("06 0008 04D2"), 4) == hexed("86 02")
            for register in (0, 1, 2, 5):  # a 924MB's link settings
                assert master.ask(hexed(f"06 000{register} 0001"), 5) == hexed("86 02")
            assert master.ask(hexed("05 0001 FF00"), 5)[0] == 0x85  # a 924MB's output, on an MTL
            for pdu, unit in (("05 0002 FF00", 7), ("06 001D 0002", 2)):
                wait_until(lambda: master.ask(hexed(pdu), unit) == hexed(pdu))  # noqa: B023
            for _ in range(3):
                wait_until(lambda: master.ask(hexed("06 001D 0001"), 2)[0] == 6)
            assert master.ask(hexed("06 0000 0001"), 8) == hexed("86 0B")
            service.stop()
            events = [each for each in service.events() if each["kind"] == "write"]
        scans = [each["time"] for each in service.export() if each["device"] == "mux"]
    written = [e["time"] for e in events if (e["device"], e["code"]) == ("mux", "written")]
    assert len(written) >= 4
    assert all(any(start < scan < end for scan in scans) for start, end in pairwise(written))
    assert units[1].coil[2] == 1
    assert not [each for unit in (0, 3) for each in units[unit].writes if each.function == 5]
    told = {(each["device"], each["code"]) for each in events}
    assert told >= {
        ("mux", "refused"),
        ("mux", "sending"),
        ("mux", "written"),
        ("wrong", "refused"),
    }
    assert events[-1]["message"].startswith(
        "holding 0 of unit 8 on bus1 = 0001 by 127.0.0.1 via Modbus talk-through: unknown"
    )
    assert "04d2" not in str(events) + service.log()
