"""Users, roles, TLS and the record of changes, in a real service."""

import contextlib
import http.client
import socket
import ssl
from types import SimpleNamespace
from unittest.mock import Mock

import pytest
import trustme
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from daq.config import load_config
from daq.errors import UsageError
from daq.web.config import WebSettings
from daq.web.roles import READING
from daq.web.server import WebServer
from daq.web.tls import MAX_HANDSHAKES
from tests.support.command import write_config
from tests.support.servers import HOST, wait_until
from tests.users.rig import PASSWORD, sign_in, user
from tests.web.rig import BEARER, INLET, SETPOINT, TOKEN, running

USERS = {
    "wall": user("viewer"),
    "sam": user("operator", name="Sam Łoś"),
    "qa": user("engineer", name="Quality"),
}
WRITE = {"device": "meter", "point": "setpoint", "value": 7}
TOO_HOT = {"alarms": [{"device": "meter", "point": "inlet", "code": "too_hot"}]}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    settings = {"users": USERS, "web": {"token": TOKEN, "writes": True}}
    with running(tmp_path_factory.mktemp("users"), **settings) as site:
        yield site


def reload(site, users=USERS, **web):
    site._settings["users"] = users
    site.reload(**{"token": TOKEN, "writes": True} | web)


def told(site, text):
    def found():
        return [each for each in site.api("events")["events"] if text in each["message"]]

    return wait_until(found, what=f"an event with {text}")


def test_each_role_does_its_own_and_is_named(site):
    reload(site)
    wall, sam, qa = (sign_in(site, login) for login in USERS)
    site.meter.holding[INLET] = 950
    wait_until(site.alarms)
    assert [site.get("/api/alarms", each).status for each in (None, wall)] == [401, 200]
    assert site.get("/api/user", sam).json == {"user": "sam", "name": "Sam Łoś", "role": "operator"}
    for route, more in (("shelve", {"duration": "1m"}), ("acknowledge", {})):
        assert site.post(f"/api/alarms/{route}", TOO_HOT | more, wall).status == 403
        assert site.post(f"/api/alarms/{route}", TOO_HOT | more | {"by": "Boss"}, sam).status == 200
    assert site.alarms()[0]["acknowledged_by"] == "Sam Łoś (user sam, HTTP 127.0.0.1)"

    refused = [wall, sam, {"Cookie": qa["Cookie"]}, qa | {"Origin": "http://other.example"}]
    assert [site.post("/api/write", WRITE, each).status for each in refused] == [403] * 4
    assert not site.meter.writes
    assert site.post("/api/write", WRITE | {"by": "Boss"}, qa).json["outcome"] == "written"
    assert site.meter.holding[SETPOINT] == 7
    wait_until(lambda: "Quality (user qa," in str(site.api("events?point=setpoint")))
    assert "Boss" not in str(site.api("events"))

    assert site.post("/api/write", WRITE | {"by": "MES"}, BEARER).status == 200
    reload(site, writes=False)
    assert site.post("/api/write", WRITE, qa).status == 403


def test_a_session_outlives_a_kill_but_not_a_change_or_signing_out(site):
    reload(site)
    wall, sam, qa = (sign_in(site, login) for login in USERS)
    assert site.post("/sign-out", b"", wall).status == 303
    told(site, "(user wall, HTTP 127.0.0.1) signed out")
    site.service.kill()
    site.service.start()
    assert [site.get("/api/alarms", each).status for each in (wall, sam, qa)] == [401, 200, 200]

    reload(site, USERS | {"sam": user("engineer", "a new password", name="Sam Łoś")})
    (change,) = told(site, "users.sam.role changed from operator to engineer")
    assert change["message"].endswith("; users.sam.password_hash changed (not shown)")
    told(site, "The config was reloaded; 2 changes in the config")
    reload(site)
    assert [site.get("/api/alarms", each).status for each in (sam, qa)] == [401, 200]


def test_a_change_while_daq_was_stopped_is_recorded_and_no_secret_is_stored(site):
    reload(site)
    site.service.stop()
    site.configure(token=TOKEN, writes=True, sign_out_after="8h")
    site.service.start()
    told(site, "started; 1 change in the config")
    told(site, "web.sign_out_after was added as 8h")
    kept = b"".join(path.read_bytes() for path in site.service.config.parent.glob("data/*.db*"))
    kept += site.service.log().encode()
    assert b"sign_out_after" in kept
    assert not any(secret.encode() in kept for secret in (TOKEN, PASSWORD, "argon2id"))


def test_wrong_passwords_are_slowed(site):
    replies = [site.post("/sign-in", b"user=%3Cb%3E&password=guess") for _ in range(6)]
    assert [reply.status for reply in replies] == [401] * 5 + [429]
    assert 0 < int(replies[-1].headers["Retry-After"]) <= 60
    assert "Too many wrong passwords" in replies[-1].text
    assert "<b>" not in replies[-1].text


def test_users_alone_close_the_port(site):
    site._settings["users"] = USERS
    site.reload(writes=True)
    assert [site.get("/metrics", each).status for each in (None, BEARER)] == [401, 401]
    assert 'name="password"' in site.get("/").text
    assert site.post("/api/write", WRITE, sign_in(site, "qa")).status == 200


def certify(folder):
    authority = trustme.CA()
    issued = authority.issue_cert(HOST)
    issued.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    issued.private_key_pem.write_to_path(folder / "key.pem")
    authority.configure_trust(context := ssl.create_default_context())
    return context


def test_tls_is_turned_on_renewed_and_turned_off_by_reloads(site):
    def connection(trust):
        return contextlib.closing(http.client.HTTPSConnection(HOST, site.port, context=trust))

    def status(trust):
        with connection(trust) as client:
            client.request("GET", "/api/live", headers=BEARER)
            return client.getresponse().status

    folder, tls = site.service.config.parent, {"cert": "cert.pem", "key": "key.pem"}
    with contextlib.closing(http.client.HTTPConnection(HOST, site.port, timeout=30)) as plain:
        plain.request("GET", "/healthz")
        plain.getresponse().read()
        old = certify(folder)
        reload(site, tls=tls)
        with contextlib.suppress(ConnectionError):
            assert plain.sock.recv(1) == b""
    assert status(old) == 200
    with pytest.raises((ConnectionError, http.client.HTTPException)):
        site.get("/healthz")
    with connection(old) as client:
        client.request("POST", "/sign-in", "user=qa&password=correct+horse")
        assert "Secure" in client.getresponse().headers.get_all("Set-Cookie")[-1]

    with contextlib.ExitStack() as silent:
        first, *_ = (
            silent.enter_context(socket.create_connection((HOST, site.port), 30))
            for _ in range(MAX_HANDSHAKES + 1)
        )
        assert status(old) == 200
        with contextlib.suppress(ConnectionError):
            assert first.recv(1) == b""

    new = certify(folder)
    reload(site, tls=tls)
    assert status(new) == 200
    with pytest.raises(ssl.SSLCertVerificationError):
        status(old)

    trustme.CA().private_key_pem.write_to_path(folder / "key.pem")  # a renewal that is half done
    site.service.reload()
    (refusal,) = wait_until(
        lambda: site.service.logged("the new config is refused; the old one stays")
    )
    assert "web.tls.key: does not belong to this certificate" in refusal["problem"]
    assert status(new) == 200
    reload(site)
    assert site.get("/healthz").status == 200


@pytest.mark.parametrize(
    ("tls", "problem"),
    [
        (None, "web.tls.cert: is needed"),
        (True, "web.tls: should hold keys"),
        ({"cert": "nowhere.pem"}, "web.tls.cert: cannot read"),
        ({"cert": "cert.pem"}, "with its private key in it or in 'key'"),
        ({"cert": "key.pem", "key": "cert.pem"}, "should be a certificate in PEM form"),
    ],
)
def test_a_slip_in_tls_is_named(tmp_path, tls, problem):
    certify(tmp_path)
    with pytest.raises(UsageError, match=problem):
        load_config(write_config(tmp_path, web={"tls": tls}))


def server():
    return WebServer(WebSettings(), Mock(accounts=SimpleNamespace(has_users=False)), None)


def test_every_route_that_changes_something_states_its_role():
    routes = [route for route in server().routes() if route.method not in READING]
    assert len(routes) >= 5
    assert [route.path for route in routes if not hasattr(route.handler, "needs")] == []


async def test_a_route_that_states_none_is_closed():
    async def forgotten(request):
        return web.Response()

    app = web.Application(middlewares=[server()._serve])
    app.add_routes([web.get("/new", forgotten), web.post("/new", forgotten)])
    async with TestClient(TestServer(app, host=HOST)) as client:
        assert [(await ask("/new")).status for ask in (client.get, client.post)] == [200, 403]
