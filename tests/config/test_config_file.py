import codecs
import re
from pathlib import Path

import pytest

from daq.config import load_config, load_data_dir
from daq.errors import UsageError
from tests.support.command import daq

ROOT = Path(__file__).parents[2]
PLAIN = """\
name: plant1
links:
  bus: {serial: /dev/ttyUSB0, parity: even}
devices:
  Oven-1:
    link: bus
    address: 1
    points:
      zone: {register: 100, unit: °C, label: Größe}
sinks:
  broker: {type: mqtt, host: localhost, username: daq, password: hunter2}
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "daq.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path)

    return load


@pytest.fixture
def problem(load):
    def problem(content):
        with pytest.raises(UsageError) as refusal:
            load(content)
        assert "hunter2" not in str(refusal.value)
        return str(refusal.value)

    return problem


def password(config):
    return config.sinks["broker"].password.get_secret_value()


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.name)
def test_the_examples_pass_the_check(path):
    assert "mux1" in daq("check", path).stdout


def test_the_configs_in_the_docs_load(load):
    pages = [ROOT / "README.md", ROOT / "docs/configuration.md"]
    blocks = [b for page in pages for b in re.findall("```yaml\n(.*?)```", page.read_text(), re.S)]
    whole = [block for block in blocks if "links:" in block]
    assert len(whole) >= 2
    assert all(load(block).devices for block in whole)


SAVED = {
    "UTF-8 with a mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-le"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
    "Windows-1252": PLAIN.encode("cp1252"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "a leading zero": PLAIN.replace("100", "0100"),
    "hex": PLAIN.replace("100", "0x64"),
    "Even": PLAIN.replace("even", "Even"),
    "E": PLAIN.replace("even", "E"),
    "document marks": f"---\n{PLAIN}...\n",
    "an anchor": "x-bus: &on {link: bus}\n" + PLAIN.replace("link: bus", "<<: *on"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it(load, way):
    config = load(SAVED[way])
    zone = config.devices["Oven-1"].points["zone"]
    assert (zone.register, zone.unit, zone.label) == (100, "°C", "Größe")
    assert config == load(PLAIN)


def test_none_is_a_parity_and_digits_are_a_password(load):
    config = load(PLAIN.replace("even", "None").replace("hunter2", "007"))
    assert (config.links["bus"].parity, password(config)) == ("none", "007")


@pytest.mark.parametrize(
    ("label", "encoding"),
    [("Печь", "cp1251"), ("烤箱", "gbk"), ("Ciepło", "cp1250"), ("x", "cp850"), ("x", "mac_roman")],
)
def test_another_code_page_is_not_guessed(problem, label, encoding):
    message = problem(PLAIN.replace("Größe", label).encode(encoding))
    assert message.endswith("save it as UTF-8")


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("address", "adress", 7, "devices.Oven-1.adress: unknown key; did you mean 'address'?"),
        ("address: 1", "address: 1\n    address: 2", 8, "is repeated; it is first on line 7"),
        ("address: 1", "address: one", 7, "address: should be a whole number"),
        ("address: 1", "address: 0", 7, "broadcast"),
        ("    address: 1\n", "", 5, "address: is needed"),
        ("link: bus", "link: bas", 6, "did you mean 'bus'?"),
        ("link: bus", "link: bus\n    profile: mtl838", 7, "did you mean 'mtl838c'?"),
        ("register: 100", "ref: 100", 9, "a wire address goes in 'register'"),
        ("register: 100", "register: 1, ref: 40002", 9, "not both"),
        ("register: 100", "register: 1, type: flaot32", 9, "'float32'"),
        ("register: 100", "register: 1, scale: '1,500'", 9, "write 1500 or 1.500"),
        ("register: 100", "register: 1, min: 0", 9, "needs 'writable: true'"),
        ("register: 100, ", "", 9, "needs 'register'"),
        ("Oven-1", "oven/1", 5, "cannot hold / + #"),
        ("even", "odd, port: 502", 3, "does not go with 'serial'"),
        ("    link", "\tlink", 6, "not tabs"),
        ("name: ", "name:\xa0", 2, "line 1 has a no-break space"),
        ("hunter2}", "hunter2", 12, "not valid YAML"),
        ("hunter2", "[hunter2]", 11, "password"),
        ("hunter2", '"${DAQ_TEST_UNSET}"', 11, "DAQ_TEST_UNSET is not set"),
        ("type: mqtt", "type: mqt", 11, "did you mean 'mqtt'?"),
        ("name: plant1", "history: {max_size: 10}", 1, "at least 1MB"),
    ],
)
def test_an_error_names_the_line_and_the_cause(problem, old, new, line, words):
    message = problem(PLAIN.replace(old, new))
    assert f"daq.yaml:{line}: " in message
    assert words in message


def test_an_output_channel_is_checked_on_loading(problem):
    outputs = "    outputs: {zone: {source: nowhere.x}}\n    points:"
    assert "outputs.zone" in problem(PLAIN.replace("    points:", outputs))


BOMB = "x-0: &a0 [x, x]\n" + "".join(
    f"x-{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"#" * 4_000_001, "larger than the limit"),
        ("a: " + "[" * 5000, "nested deeper than the limit"),
        (BOMB, "expands past the limit"),
        ("a: &a [*a]", "no such anchor"),
        (b"\x7fELF\0\0\0\1", "save it as UTF-8"),
        ("", "should hold keys"),
    ],
    ids=["huge", "deep", "aliases", "a loop", "binary", "empty"],
)
def test_a_monstrous_file_is_refused(problem, content, words):
    assert words in problem(content)


def test_the_command_exits_2_on_a_bad_config(tmp_path):
    result = daq("run", tmp_path / "absent.yaml", code=2)
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)


def test_variables_override_the_file(load, monkeypatch):
    monkeypatch.setenv("SECRET", "a: #b")
    monkeypatch.setenv("DAQ_DEVICES__OVEN_1__ADDRESS", "9")
    monkeypatch.setenv("DAQ_INTERVALS__HIGH", "250ms")
    config = load(PLAIN.replace("hunter2", '"${SECRET}"').replace("plant1", "${DAQ_NO:-plant2}"))
    assert (config.name, password(config)) == ("plant2", "a: #b")
    assert (config.devices["Oven-1"].address, config.intervals.high) == (9, 0.25)


def test_a_bad_variable_is_named(problem, monkeypatch):
    monkeypatch.setenv("DAQ_INTERVALS__HIGH", "quick")
    assert "(set by DAQ_INTERVALS__HIGH)" in problem(PLAIN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_secrets_from_files(load, tmp_path, encoding):
    (tmp_path / ".env").write_bytes('export SECRET="90°$x"\r\n'.encode(encoding))
    (tmp_path / "secret").write_bytes("90°$x\r\n".encode(encoding))
    assert password(load(PLAIN.replace("hunter2", '"${SECRET}"'))) == "90°$x"
    assert password(load(PLAIN.replace("password: hunter2", "password_file: secret"))) == "90°$x"


def test_a_bad_env_file_names_its_line_but_not_its_text(problem, tmp_path):
    (tmp_path / ".env").write_text("A=1\n\nhunter2\n")
    assert ".env:3: should be like NAME=value" in problem(PLAIN)


def test_a_secret_is_not_shown(load):
    config = load(PLAIN)
    assert "hunter2" not in f"{config} {config!r}"


def test_the_data_is_found_without_the_secrets(tmp_path):
    path = tmp_path / "daq.yaml"
    path.write_text("data_dir: kept\n" + PLAIN.replace("hunter2", '"${DAQ_TEST_UNSET}"'))
    assert load_data_dir(path) == tmp_path / "kept"


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("password:Hunter2", "space after"),
        ("password:Hunter2, password:Hunter2", "space after"),
        ("password:Hunter2: x", "space after"),
        ("pasword:Hunter2", "space after"),
        ("password=Hunter2", "colon"),
        ("password Hunter2", "colon"),
        ("password: a}, password:Hunter2, x: {", "space after"),
        ("password: a,Hunter2", "comma"),
        ("password: a, Hunter2", "comma"),
        ("password: a,Hunter2: b", "comma"),
        ("password: a,Hunter2,Hunter2", "comma"),
        ("password: a,Hunter2@b", "comma"),
        ("tls: {key_password: a,Hunter2}", "comma"),
        ("<<: {password: a,Hunter2}", "comma"),
    ],
)
def test_a_secret_that_a_slip_made_into_a_key_is_not_shown(problem, typed, hint):
    sinks = f"sinks:\n  {{broker: {{type: mqtt, host: localhost, username: daq, {typed}}}}}\n"
    message = problem(PLAIN.partition("sinks:")[0] + sinks)
    assert "hunter2" not in message.lower()
    assert ":11: " in message and hint in message


def test_a_misspelt_key_beside_a_secret_is_still_named(problem):
    message = problem(PLAIN.replace("hunter2", "hunter2, prot: 1"))
    assert "prot: unknown key; did you mean 'port'?" in message
