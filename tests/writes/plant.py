"""Simulated instruments on TCP ports, with a config, and the ways of writing to them."""

import contextlib
import json
import urllib.error
import urllib.request
from datetime import UTC, datetime, timedelta

from daq.commissioning.writing import carry_out
from daq.history.reader import History
from daq.sim import TcpServer
from tests.support.background import in_background
from tests.support.command import write_config
from tests.support.servers import HOST, free_port, wait_until

WRITABLE = {"writable": True}
TOKEN = "a-token-for-tests"
COMMANDS, REPLIES = "daq/plant1/commands", "daq/plant1/replies"


class Plant(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.config = folder, folder / "daq.yaml"
        self.settings = {"links": {}, "devices": {}}
        self.settings["intervals"] = {"high": 0.05, "medium": 0.1, "low": 0.2}
        self.servers = {}

    def add(self, name, instrument, points=None, server=None, **settings):
        self.servers[name] = self.enter_context(in_background(server or TcpServer(instrument)))
        self.settings["links"][name] = self.servers[name].link_config()
        device = instrument.device_config(name) | {"timeout": 5} | settings
        self.settings["devices"][name] = device | ({"points": points} if points else {})
        self.save()
        return instrument

    def save(self, **settings):
        self.settings |= settings
        return write_config(self.folder, **self.settings)

    def write(self, name, value, dry_run=False):
        """What `daq write` does, without the time that a process takes to start."""
        return carry_out(
            self.config, "write", name=name, value=str(value), dry_run=dry_run, by=None
        )

    def events(self):
        history = History(self.folder / "data", paced=False)
        return [event for event in history.events() if event.kind == "write"]

    def codes(self):
        return [event.code for event in self.events()]

    def open_http(self, **web):
        self.save(web={"listen": f"{HOST}:{free_port()}", "token": TOKEN, **web})

    def post(self, command, token=TOKEN):
        """The status, and the reply."""
        headers = {"Content-Type": "application/json", "Authorization": f"Bearer {token}"}
        url = f"http://{self.settings['web']['listen']}/api/write"
        request = urllib.request.Request(url, json.dumps(command).encode(), headers)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            reply = opener.open(request, timeout=60)
        except urllib.error.HTTPError as refusal:
            reply = refusal
        with reply:
            return reply.status, json.load(reply)

    def open_mqtt(self, broker, **sink):
        self.save(sinks={"broker": {"type": "mqtt", "host": HOST, "port": broker.port, **sink}})


def writable(*names):
    return dict.fromkeys(names, WRITABLE)


def sent(instrument):
    """The write requests that have reached it, in hex."""
    return [request.pdu.hex(" ") for request in list(instrument.writes)]


def intercept(instrument, on_write):
    """`on_write` takes a write's PDU and the instrument's own handler, and gives the reply."""
    handle = type(instrument).handle

    def intercepted(pdu, session=None):
        def usual():
            return handle(instrument, pdu, session)

        return on_write(pdu, usual) if pdu[0] in (5, 6, 16) else usual()

    instrument.handle = intercepted


def lose_replies(instrument):
    intercept(instrument, lambda pdu, usual: usual() and None)


def from_now(seconds):
    return (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()


def ask(broker, subscriber, command, retain=False):
    """Publishes a command, and returns the next reply."""
    before = len(subscriber.on(REPLIES))
    broker.publish(COMMANDS, command, retain)
    return wait_until(lambda: subscriber.on(REPLIES)[before:], what="a reply")[0].json()


def await_online(subscriber, times=1):
    def is_online():
        return [m.payload for m in subscriber.on("daq/plant1/status")].count("online") >= times

    wait_until(is_online, what="the sink to connect")
