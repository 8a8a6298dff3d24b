"""The `web` section. Nothing here listens."""

import pytest

from daq.config import load_config
from daq.errors import UsageError
from tests.support.command import write_config


def load(folder, **web):
    return load_config(write_config(folder, web=web)).web


def test_the_default_is_loopback_without_writes(tmp_path):
    web = load(tmp_path)
    assert (web.host, web.port, web.writes, web.token) == ("127.0.0.1", 8080, False, None)
    assert load_config(write_config(tmp_path)).web is None


@pytest.mark.parametrize(
    ("listen", "host"),
    [
        (9000, "127.0.0.1"),
        (" LocalHost:9000 ", "127.0.0.1"),
        ("127.0.0.2:9000", "127.0.0.2"),
        ("[::1]:9000", "::1"),
    ],
)
def test_loopback_needs_no_token(tmp_path, listen, host):
    web = load(tmp_path, listen=listen)
    assert (web.host, web.port) == (host, 9000)


@pytest.mark.parametrize(
    "listen", ["0.0.0.0:80", "[::]:80", "192.0.2.1:80", "daq.example:80", "localhost.example:80"]
)
def test_any_other_address_needs_a_token(tmp_path, listen):
    with pytest.raises(UsageError, match=r"web\.listen.*needs a 'token'"):
        load(tmp_path, listen=listen)
    assert load(tmp_path, listen=listen, token="secret").listen == listen


@pytest.mark.parametrize(
    ("web", "problem"),
    [
        ({"writes": True}, "even on loopback"),
        ({"listen": ":8080"}, "should be like 8080"),
        ({"listen": "http://localhost:8080"}, "should be like 8080"),
        ({"listen": "127.1:8080"}, "not an address"),
        ({"listen": 65_536}, "from 1 to 65535"),
        ({"listen": "0.0.0.0:80", "token": ""}, "token"),
        ({"listen": "0.0.0.0:80", "token": "  "}, "token"),
        ({"token": "hunter2 é"}, "ASCII"),
        ({"hosts": ["https://daq.example"]}, "bare name"),
        ({"hosts": ["*"]}, "bare name"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, web, problem):
    with pytest.raises(UsageError, match=problem) as refusal:
        load(tmp_path, **web)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("saved", [b"secret", b"secret\n", b"\xef\xbb\xbfsecret \r\n"])
def test_a_token_file_as_editors_save_it(tmp_path, saved):
    (tmp_path / "token").write_bytes(saved)
    assert load(tmp_path, token_file="token").token.get_secret_value() == "secret"
