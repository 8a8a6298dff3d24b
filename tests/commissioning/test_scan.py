import os
import re
import socket
import subprocess
from pathlib import Path

import pytest

from daq.commissioning import targets
from daq.commissioning.detection import Detector, Survey, Unit
from daq.commissioning.direct import link_from_flags
from daq.commissioning.drafting import draft
from daq.commissioning.review import warnings
from daq.commissioning.scanning import scan_links
from daq.config import load_config
from daq.errors import DaqError, UsageError
from daq.modbus.config import LinkSettings
from daq.modbus.requests import write_register
from daq.profiles.contract import Identity, Profile
from daq.sim import PtyServer, TcpServer, create
from tests.support.command import DAQ, Service, daq
from tests.support.servers import wait_until

PAGE = Path(__file__).parents[2] / "docs" / "commissioning.md"


class Quiet:
    def asking(self, link, address):
        pass

    def found(self, link, address, unit):
        pass


async def survey_of(server, addresses, timeout=2.0):
    async with server:
        link = LinkSettings(**server.link_config())
        return (await scan_links([link], addresses, timeout, Quiet()))[0]


def loaded(folder, *surveys):
    (path := folder / "daq.yaml").write_text(draft(surveys), encoding="utf-8")
    return load_config(path)


def test_from_a_scan_to_stored_readings_with_no_edit(serve, tmp_path):
    kinds = ("mtl838c", "acromag924", "despatch", "eurotherm", "generic")
    instruments = [create(kind, 2 * index + 1) for index, kind in enumerate(kinds)]
    pins = {"input_1": 912.5}, {"input_0": 18.7}, {"pv": 150}, {"input_1": 21.3}
    for instrument, pin in zip(instruments, pins, strict=False):
        instrument.pin(*next(iter(pin.items())))
    gateway = serve(TcpServer(instruments, gateway=True))

    result = daq("scan", "--host", "127.0.0.1", "--port", gateway.port, "--addresses", "1-31")
    assert 'address 1: MTL838C, firmware A3, tag "Oven rack"' in result.stderr
    assert "Found 5 units" in result.stderr
    assert {request.function for each in instruments for request in each.requests} <= {1, 3, 4, 17}
    (config := tmp_path / "daq.yaml").write_text(result.stdout)

    wanted = {
        ("mtl838c_1", "input_1", 912.5),
        ("acromag924_3", "input_0", 18.7),
        ("despatch_5", "pv", 150),
        ("eurotherm_7", "input_1", 21.3),
        ("generic_9", "raw_coil_0", 1),
    }
    with Service(config) as service:
        wait_until(
            lambda: wanted <= {(r["device"], r["point"], r["value"]) for r in service.export()}
        )
        service.stop()
    assert not any(each.writes for each in instruments)


def test_the_walk_through_works_as_it_is_written(tmp_path):
    page = PAGE.read_text().partition("## Walk-through")[2].partition("\n## ")[0]
    simulator, *commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).splitlines()
    options = {"cwd": tmp_path, "encoding": "utf-8"}
    options["env"] = os.environ | {"PATH": f"{Path(DAQ).parent}:{os.environ['PATH']}"}
    said = {}
    with subprocess.Popen(
        ["sh", "-c", f"exec {simulator}"], stdout=subprocess.PIPE, **options
    ) as sim:
        try:
            assert "Listening" in sim.stdout.readline()
            for command in commands:
                result = subprocess.run(["sh", "-c", command], capture_output=True, **options)
                assert result.returncode == 0, (command, result.stdout, result.stderr)
                said[command.split()[1]] = result.stdout + result.stderr
        finally:
            sim.terminate()
    for line in re.search(r"```text\n(.*?)```", page, re.S)[1].splitlines():
        assert line in said["scan"]
    assert 30 < float(re.search(r"float32 +\S+ +(\S+)", said["probe"])[1]) < 55
    assert "warning:" not in said["check"]
    assert re.search(r"generic_4,flow,.*good", said["export"])


def test_a_sweep_finds_the_baud_rate(serve, tmp_path):
    line = serve(PtyServer(create("acromag924", 2), baud=19200, check_baud=True))
    result = daq("scan", "--serial", line.path, "--sweep", "--addresses", "2", "--timeout", "0.5")
    assert "baud: 19200, parity: none, stop_bits: 2" in result.stdout
    assert "profile: acromag924" in result.stdout


def test_the_draft_has_the_viewer_and_the_stop_bits_and_no_warning(serve, tmp_path):
    line = serve(PtyServer(create("acromag924", 2)))
    flags = ("--stop-bits", "1", "--addresses", "2", "--timeout", "500ms")
    (path := tmp_path / "daq.yaml").write_text(daq("scan", "--serial", line.path, *flags).stdout)
    config = load_config(path)
    assert (config.web.host, config.links["bus1"].stop_bits) == ("127.0.0.1", 1)
    assert warnings(config) == []


def test_a_range_of_hosts_and_a_recorder_that_answers_every_address(serve, tmp_path):
    first = serve(TcpServer(create("eurotherm", tag='a: [b] #"\n${HOME}'), host="127.0.0.2"))
    serve(TcpServer(create("eurotherm", password="pw"), host="127.0.0.5", port=first.port))
    with socket.socket() as third, socket.socket() as fourth:  # held, so that they stay closed
        third.bind(("127.0.0.3", first.port))
        fourth.bind(("127.0.0.4", first.port))
        result = daq("scan", "--host", "127.0.0.2-5", "--port", first.port, "--addresses", "1-9")
    (path := tmp_path / "daq.yaml").write_text(result.stdout)
    config = load_config(path)
    found = [(config.links[d.link].host, d.address, d.profile) for d in config.devices.values()]
    assert found == [("127.0.0.2", 1, "eurotherm"), ("127.0.0.5", 1, "eurotherm")]
    assert "a: [b] #" in result.stdout and result.stdout.count("# username:") == 1


async def test_twins_behind_a_gateway_are_both_listed():
    twins = [create("eurotherm", 1), create("eurotherm", 2)]
    assert list((await survey_of(TcpServer(twins, gateway=True), [1, 2])).units) == [1, 2]


async def test_a_unit_that_only_refuses_is_listed_but_disabled(tmp_path):
    survey = await survey_of(TcpServer(create("generic", 7, holding={500: 1})), [7])
    device = loaded(tmp_path, survey).devices["generic_7"]
    assert (device.address, device.enabled) == (7, False)


async def test_a_gateway_with_no_path_is_no_unit(monkeypatch):
    gateway = create("generic", 1)
    monkeypatch.setattr(gateway, "handle", lambda pdu, session: bytes([pdu[0] | 0x80, 0x0A]))
    survey = await survey_of(TcpServer(gateway), [1])
    assert not survey.units and "'username' and 'password'" in survey.notes[0]


async def test_a_damaged_reply_is_reported():
    (module := create("acromag924", 2)).set_fault("corrupt_reply")
    survey = await survey_of(TcpServer(module, framing="rtu"), [2], timeout=0.7)
    assert not survey.units and "address 2 gave a damaged reply" in survey.notes[0]


async def test_a_slow_unit_is_found_and_given_time(tmp_path):
    survey = await survey_of(PtyServer(create("acromag924", 2, delay=0.35)), [2], timeout=None)
    assert loaded(tmp_path, survey).devices["acromag924_2"].timeout > 0.35


async def test_a_profile_cannot_make_a_scan_write():
    class Careless(Profile):
        @classmethod
        def identify(cls):
            yield write_register(30, 1)

    async with TcpServer(meter := create("generic")) as server:
        detector = Detector(LinkSettings(**server.link_config()), {"x": Careless}, 2.0, Quiet())
        with pytest.raises(DaqError, match="only reads"):
            await detector.survey([1])
    assert not meter.writes


@pytest.mark.parametrize("text", ["a\nsinks: 1", "\u2028b: 1", "\x1b[2J\x85", "${HOME}", "'\"{, #"])
def test_text_stays_text_in_the_config(tmp_path, text):
    link = LinkSettings(serial=f"/dev/{''.join(filter(str.isprintable, text))}")
    config = loaded(tmp_path, Survey(link, {1: Unit("mtl838c", Identity("M", text, text))}, []))
    assert list(config.devices) == ["mtl838c_1"] and config.links["bus1"].serial == link.serial


def test_hosts_and_addresses_as_people_type_them():
    assert targets.addresses("3, 1 - 2,2 9") == [1, 2, 3, 9]
    assert targets.hosts("127.0.0.9-10,gw-1") == ["127.0.0.9", "127.0.0.10", "gw-1"]
    assert targets.hosts("127.0.0.255-127.0.1.0") == ["127.0.0.255", "127.0.1.0"]
    assert targets.hosts("127.0.0.1/30") == ["127.0.0.1", "127.0.0.2"]
    assert len(targets.hosts("127.0.0.0/22")) == 1022
    for text in ("", "127.1", "127.0.0.9-3", "127.0.0.1-300", "127.0.0.0/33", "127.0.0.1-"):
        with pytest.raises(UsageError, match="should be a name"):
            targets.hosts(text)
    for text in ("127.0.0.0/21", "127.0.0.0-127.9.0.0", "::1/64", "127.0.0.0/22,127.1.0.0/22"):
        with pytest.raises(UsageError, match="at most 1024"):
            targets.hosts(text)
    for text in ("", "9-1", "1-256", "one"):
        with pytest.raises(UsageError, match="--addresses"):
            targets.addresses(text)


def test_flags_that_do_not_fit_are_named():
    for host, serial, flags, words in (
        (None, None, {}, "either --host or --serial"),
        ("127.0.0.1", None, {"baud": 9600}, "--baud: does not go with"),
        (None, "bus", {"parity": "mark"}, "--parity: should be 'none'"),
        (None, "bus", {"framing": "tcp"}, "--framing: a serial port"),
    ):
        with pytest.raises(UsageError, match=words):
            link_from_flags(host, serial, None, **flags)


def test_no_config_is_printed_when_nothing_is_found(serve):
    gateway = serve(TcpServer(create("generic", 99), gateway=True))
    result = daq("scan", "--host", "127.0.0.1", "--port", gateway.port, code=1)
    assert "no unit was found" in result.stderr and not result.stdout
    assert "broadcast" in daq("scan", "--serial", "bus", "--addresses", "0-3", code=2).stderr
