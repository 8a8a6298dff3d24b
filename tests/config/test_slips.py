"""An ordinary slip gives the right value, a warning or a refusal."""

import re
import shutil
from pathlib import Path

import pytest

from daq.commissioning.review import warnings
from daq.config import load_config
from daq.errors import UsageError
from daq.model import iso_time
from daq.timespec import parse_time
from tests.support.command import daq

ROOT = Path(__file__).parents[2]


@pytest.fixture
def load(tmp_path):
    def load(*points, link="host: localhost", device="", top=""):
        lines = "".join(f"      {point}\n" for point in points or ["p: {register: 0}"])
        (tmp_path / "daq.yaml").write_text(
            f"links:\n  bus: {{{link}}}\ndevices:\n  d:\n    link: bus\n    address: 1\n"
            f"    {device}\n    points:\n{lines}{top}\n"
        )
        return load_config(tmp_path / "daq.yaml")

    return load


@pytest.mark.parametrize(
    ("points", "line", "words"),
    [
        (["p: {register: 0, type: float32, decimals: 3}"], 9, "'scale: 0.001'"),
        (["p: {register: 40001}"], 9, "under 'ref' to read holding 0"),
        (["p: {register: 30011, table: input}"], 9, "input 10"),
        (["p: {register: 10001, type: bool}"], 9, "discrete 0"),
        (["p: {register: 00001, table: coil}"], 9, "counts from 1"),
        (["p: {ref: 40021, offset: 20}"], 9, "looks like the address"),
        (["a: {ref: 40001, type: float32}", "b: {ref: 40002, type: float32}"], 10, "overlaps 'a'"),
        (["a: {ref: 40004}", "b: {register: 0, type: float64}"], 9, "overlaps 'b'"),
        (["a: {ref: 40001, type: bool}", "b: {ref: 40001, type: bool, bit: 1}"], 9, "any bit"),
        (["p: {register: 0, scale: 0.1, unit: °C}"], 9, "type: int16"),
        (["p: {register: 0, decimals: 1, unit: degF}"], 9, "type: int16"),
        (["p: {register: 0, unit: Pa, alarms: {low: {below: -5}}}"], 9, "never below zero"),
        (["p: {register: 0, order: CDAB}"], 9, "only one is read"),
        (["p: {register: 0, invalid: [32,767]}"], 9, "write 32767"),
        (["p: {register: 0, bit: 8, bit_count: 8, invalid: 0xFF00}"], 9, "own value, 0xFF"),
        (["p: {register: 0, alarms: {a: {above: 1, delay: 3M}}}"], 9, "as minutes"),
        (["a: {register: 0}", "#2 burner: {register: 1}"], 10, "is a comment"),
        (["a:", "  register: 0", "  label: Burner #2"], 11, "put quotes"),
    ],
)
def test_a_doubtful_point_loads_with_a_warning(load, points, line, words):
    [warning] = warnings(load(*points))
    assert f"daq.yaml:{line}: " in warning
    assert words in warning


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"link": "host: 127.0.0.010"}, ":2: links.bus.host: 127.0.0.010 is taken as 127.0.0.10"),
        ({"link": "host: 127.0.1"}, "not a whole address"),
        ({"link": "serial: COM3"}, "/dev/ttyUSB0"),
        ({"link": "serial: ttyUSB0"}, "/dev/ttyUSB0"),
        ({"device": "timeout: 50"}, "write 50ms"),
        ({"top": "intervals: {high: 500}"}, "write 500ms"),
        ({"top": "web: {token: hunter2}"}, ":10: web.token: the token is shorter than 16"),
    ],
)
def test_other_doubts(load, keys, words):
    [warning] = warnings(load(**keys))
    assert words in warning
    assert "hunter2" not in warning


def test_sound_points_get_no_warning(load):
    config = load(
        "a: {register: 0x9C41, type: float32, scale: 0.001}",
        "b: {register: 1, type: uint16, scale: 0.1, unit: °C}",
        "c: {register: 1}",
        "d: {register: 2, scale: 0.1, offset: -40, unit: °C}",
        "e: {register: 4, type: uint32}",
        "f: {register: 5, type: bool, bit: 3}",
        "g: {register: 4, table: input, type: float32}",
        "h: {register: 6, type: bool, invalid: [0, 255]}",
        "#spare: {register: 9}",
        device="timeout: 50s",
        top="intervals: {low: 3600}",
    )
    assert warnings(config) == []


def test_the_shipped_configs_get_no_warning(tmp_path):
    shutil.copytree(ROOT / "config", tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*.yaml"):
        assert warnings(load_config(path)) == []


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ("register: 0, type: REAL", {"type": "float32"}),
        ("register: 0, type: float", {"type": "float32"}),
        ("register: 0, type: U16", {"type": "uint16"}),
        ("register: 0, type: INT", {"type": "int16"}),
        ("register: 0, type: 32-bit unsigned integer", {"type": "uint32"}),
        ("register: 0, table: Input Register", {"table": "input"}),
        ("register: 0, scale: 0,1, offset: -2,5", {"scale": 0.1, "offset": -2.5}),
        ("register: 0, scale: '0,001'", {"scale": 0.001}),
        ("ref: 40001.0, type: bool", {"ref": "40001", "bit": 0}),
        ("register: 0, invalid: 32 767", {"invalid": [32767]}),
        ("ref: 40001.10", {"ref": "40001", "bit": 10}),
        ("register: 400002", {"location": ("holding", 1)}),
        ("ref: 3x0002", {"location": ("input", 1)}),
    ],
)
def test_a_clear_spelling_is_taken(load, written, expected):
    point = load(f"p: {{{written}}}").devices["d"].points["p"]
    assert {key: getattr(point, key) for key in expected} == expected


def test_links_as_instruments_show_them(load):
    link = load(link="serial: /dev/ttyUSB0, format: 8E2").links["bus"]
    assert (link.data_bits, link.parity, link.stop_bits) == (8, "even", 2)
    assert load(link="host: 127.000.000.010").links["bus"].host == "127.0.0.10"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"device": "timeout: 500"}, "like 500ms"),
        ({"link": "host: localhost, connect_timeout: 3000"}, "like 500ms"),
        ({"link": "serial: /dev/ttyS0, format: 8N1, parity: even"}, "differs from 'format'"),
        ({"link": "serial: /dev/ttyS0, format: rtu"}, "like 8N1"),
    ],
)
def test_a_refusal_names_the_cure(load, keys, words):
    with pytest.raises(UsageError, match=re.escape(words)):
        load(**keys)


def test_aliases_cannot_pass_the_limit_on_points(tmp_path):
    points = ", ".join(f"p{n}: {{register: {n}}}" for n in range(1000))
    devices = "".join(f"  d{n}: *one\n" for n in range(201))
    path = tmp_path / "daq.yaml"
    path.write_text(f"x-one: &one {{link: a, points: {{{points}}}}}\ndevices:\n{devices}")
    with pytest.raises(UsageError, match=r":203: devices\.d200: .* limit of 200,000 points"):
        load_config(path)


@pytest.mark.parametrize("day", ["22.12.2026", "12/22/2026", "22 Dec 2026", "December 22, 2026"])
def test_a_date_that_can_be_read_in_only_one_way(day):
    assert iso_time(parse_time(f"{day} 14:30Z", 0)) == "2026-12-22T14:30:00.000Z"


def test_check_prints_a_warning_and_the_service_logs_it(load, tmp_path):
    load("p: {register: 40001}", link="serial: no-such-port")
    path = tmp_path / "daq.yaml"
    assert daq("check", path, "--strict", code=1).stderr.startswith(f"warning: {path}:9: ")
    assert "looks like a reference" in daq("run", path, "--duration", "2s500ms").stderr
