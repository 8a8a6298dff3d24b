"""Real servers for tests and benchmarks, each on free loopback ports and in a temporary folder.

    with Influxd() as influx, Mosquitto() as broker, broker.subscribe("daq/#") as subscriber:
        ...
        rows = influx.query("daq", "SELECT * FROM reading")
        messages = subscriber.wait_for(lambda messages: len(messages) >= 3)

Everything here blocks: from a coroutine, wait through `asyncio.to_thread`.
"""

import base64
import getpass
import json
import os
import secrets
import shutil
import socket
import ssl
import subprocess
import tempfile
import threading
import time
import urllib.parse
import urllib.request
import uuid
from pathlib import Path
from typing import NamedTuple

HOST = "127.0.0.1"
PORTS = range(15_000, 32_000)  # below those that Linux hands to any socket that asks
_reservations = []


def free_port():
    """A free loopback port that no other test, in this process or another, will be given."""
    while True:
        port, reservation = secrets.choice(PORTS), socket.socket(socket.AF_UNIX)
        try:
            reservation.bind(f"\0daq-test-port/{port}")
            with socket.socket() as probe:
                probe.bind((HOST, port))
        except OSError:
            reservation.close()
        else:
            _reservations.append(reservation)
            return port


def program(name):
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
    if path is None:
        raise RuntimeError(f"{name} is not installed; `make test` installs it")
    return path


def wait_until(condition, timeout=30.0, what="the condition"):
    """Returns the first true result of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout} s for {what}")
        time.sleep(0.02)
    return result


class Certificates(NamedTuple):
    """PEM files of a private CA, of a server on loopback, and of a client."""

    ca: Path
    server_cert: Path
    server_key: Path
    client_cert: Path
    client_key: Path

    @classmethod
    def create(cls, folder):
        import trustme

        files = cls(*(Path(folder) / f"{name}.pem" for name in cls._fields))
        authority = trustme.CA()
        authority.cert_pem.write_to_path(files.ca)
        for issued, cert, key in (
            (authority.issue_cert("localhost", HOST), files.server_cert, files.server_key),
            (authority.issue_cert("client.example"), files.client_cert, files.client_key),
        ):
            issued.cert_chain_pems[0].write_to_path(cert)
            issued.private_key_pem.write_to_path(key)
        return files


class Server:
    """A process that keeps its port and its folder across stops and starts, until it is closed."""

    host = HOST

    def __init__(self, port=None):
        self.port = port or free_port()
        self._temporary = tempfile.TemporaryDirectory(prefix=f"{type(self).__name__.lower()}-")
        self.folder = Path(self._temporary.name)
        self.process = None

    def _command(self):
        raise NotImplementedError

    def _is_ready(self):
        socket.create_connection((HOST, self.port), 1).close()
        return True

    def _has_started(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"{type(self).__name__} exited:\n{self.log()[-2000:]}")
        try:
            return self._is_ready()
        except OSError:
            return False

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def start(self):
        if self.process is None:
            with (self.folder / "log").open("ab") as log:
                self.process = subprocess.Popen(
                    self._command(), stdin=subprocess.DEVNULL, stdout=log, stderr=log
                )
            try:
                wait_until(self._has_started, 60, f"{type(self).__name__} to start")
            except BaseException:
                self.stop(kill=True)
                raise
        return self

    def stop(self, kill=False):
        if self.process is not None:
            process, self.process = self.process, None
            if not kill:
                process.terminate()
            try:
                process.wait(0 if kill else 5)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def restart(self):
        self.stop()
        return self.start()

    def close(self):
        self.stop(kill=True)
        self._temporary.cleanup()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()


class HttpServer(Server):
    def __init__(self, port=None, tls=None):
        super().__init__(port)
        self.url = f"{'https' if tls else 'http'}://{HOST}:{self.port}"
        self._headers = {}
        handlers = [urllib.request.ProxyHandler({})]
        if tls:
            context = ssl.create_default_context(cafile=tls.ca)
            handlers.append(urllib.request.HTTPSHandler(context=context))
        self._opener = urllib.request.build_opener(*handlers)

    def request(self, path, form=None):
        body = urllib.parse.urlencode(form).encode() if form else None
        request = urllib.request.Request(self.url + path, body, self._headers)
        with self._opener.open(request, timeout=120) as reply:
            return reply.read()


class Influxd(HttpServer):
    """InfluxDB 1.x. `admin=(user, password)` turns authentication on; `tls` is Certificates."""

    def __init__(self, port=None, *, admin=None, tls=None, max_body_size=25_000_000):
        super().__init__(port, tls)
        self._admin, self._tls, self._max_body_size = admin, tls, max_body_size

    def _command(self):
        https = ""
        if self._tls:
            https = f"""https-enabled = true
                https-certificate = "{self._tls.server_cert}"
                https-private-key = "{self._tls.server_key}" """
        config = self.folder / "influxd.conf"
        # Debian's build spells the reporting switch one way, and upstream's the other.
        config.write_text(f"""
            reporting-disabled = true
            reporting-enabled = false
            bind-address = "{HOST}:{free_port()}"
            [meta]
                dir = "{self.folder}/meta"
            [data]
                dir = "{self.folder}/data"
                wal-dir = "{self.folder}/wal"
                query-log-enabled = false
            [monitor]
                store-enabled = false
            [logging]
                level = "warn"
            [http]
                bind-address = "{HOST}:{self.port}"
                log-enabled = false
                max-body-size = {self._max_body_size}
                auth-enabled = {"true" if self._admin else "false"}
                {https}
            """)
        return [program("influxd"), "run", "-config", str(config)]

    def _is_ready(self):
        self.request("/ping")
        if self._admin and not self._headers:
            user, password = self._admin
            self.query("", f"CREATE USER \"{user}\" WITH PASSWORD '{password}' WITH ALL PRIVILEGES")
            secret = base64.b64encode(f"{user}:{password}".encode()).decode()
            self._headers = {"Authorization": f"Basic {secret}"}
        return True

    def write(self, db, lines):
        """Writes line protocol, at nanosecond precision."""
        url = f"{self.url}/write?{urllib.parse.urlencode({'db': db})}"
        request = urllib.request.Request(url, lines.encode(), self._headers)
        self._opener.open(request, timeout=120).close()

    def query(self, db, q, epoch="ms"):
        """The rows as dicts, with `time` in `epoch` units. A missing database has no rows."""
        rows = []
        reply = json.loads(self.request("/query", {"db": db, "q": q, "epoch": epoch}))
        for result in reply["results"]:
            if "error" in result and "database not found" not in result["error"]:
                raise RuntimeError(f"{q}: {result['error']}")
            for series in result.get("series", []):
                rows += [
                    series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
                    for row in series.get("values", [])
                ]
        return rows


class VictoriaMetrics(HttpServer):
    """Takes InfluxDB 2's writes. It stores strings as 0."""

    def _command(self):
        return [
            program("victoria-metrics"),
            f"-httpListenAddr={HOST}:{self.port}",
            f"-storageDataPath={self.folder}/data",
            "-retentionPeriod=100y",
        ]

    def export(self, match):
        self.request("/internal/force_flush")
        lines = self.request("/api/v1/export", {"match[]": match}).splitlines()
        return [json.loads(line) for line in lines]


class Mosquitto(Server):
    """A broker that forgets its retained messages when it stops, unless `persistence` is set.

    `users` maps names to passwords; our own clients log in as the first. `acl` is the text of an
    ACL file, and `config` holds further lines; both are read again at each start.
    """

    def __init__(
        self,
        port=None,
        *,
        users=None,
        acl=None,
        tls=None,
        require_certificate=False,
        persistence=False,
        config="",
    ):
        super().__init__(port)
        self.url = f"{'mqtts' if tls else 'mqtt'}://{HOST}:{self.port}"
        self.users, self.acl, self.config = users, acl, config
        self._tls, self._require_certificate = tls, require_certificate
        self._persistence = persistence

    def _command(self):
        lines = [
            f"user {getpass.getuser()}",  # or root's broker becomes a user who cannot read here
            f"allow_anonymous {'false' if self.users else 'true'}",
            "max_queued_messages 1000000",  # a slow subscriber must not look like a loss
            "set_tcp_nodelay true",
            f"listener {self.port} {HOST}",
        ]
        if self._tls:
            lines += [
                f"cafile {self._tls.ca}",
                f"certfile {self._tls.server_cert}",
                f"keyfile {self._tls.server_key}",
                f"require_certificate {'true' if self._require_certificate else 'false'}",
            ]
        if self.users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{user}:{word}\n" for user, word in self.users.items()))
            subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if self.acl is not None:
            (self.folder / "acl").write_text(self.acl + "\n")
            lines.append(f"acl_file {self.folder}/acl")
        if self._persistence:
            lines += ["persistence true", f"persistence_location {self.folder}/"]
        config = self.folder / "mosquitto.conf"
        config.write_text("\n".join([*lines, self.config, ""]))
        return [program("mosquitto"), "-c", str(config)]

    def client_arguments(self):
        arguments = ["-h", HOST, "-p", str(self.port), "-q", "1"]
        if self.users:
            user, password = next(iter(self.users.items()))
            arguments += ["-u", user, "-P", password]
        if self._tls:
            tls = self._tls
            arguments += ["--cafile", tls.ca, "--cert", tls.client_cert, "--key", tls.client_key]
        return arguments

    def publish(self, topic, payload, retain=False):
        """Publishes text, bytes, or a dict as JSON, with `mosquitto_pub`."""
        if isinstance(payload, dict):
            payload = json.dumps(payload)
        flags = ["-t", topic, "-s" if payload else "-n", *(["-r"] if retain else [])]
        subprocess.run(
            [program("mosquitto_pub"), *self.client_arguments(), *flags],
            input=payload.encode() if isinstance(payload, str) else payload,
            check=True,
            timeout=30,
        )

    def subscribe(self, *topics, durable=False):
        """A Subscriber that is already subscribed, and has had the retained messages.

        A durable one misses nothing across the restart of a broker with `persistence`.
        """
        return Subscriber(self, topics or ("#",), durable)

    def retained(self, topic="#"):
        """The payload of each retained message, by topic."""
        with self.subscribe(topic) as subscriber:
            return {each.topic: each.payload for each in subscriber.messages if each.retained}


class Message(NamedTuple):
    topic: str
    payload: str
    retained: bool
    arrived: float  # seconds since 1970

    def json(self):
        return json.loads(self.payload)


class Subscriber:
    """`mosquitto_sub`, with what it has had so far in `messages`. Payloads must be one line."""

    def __init__(self, broker, topics, durable):
        self.messages = []
        self._broker = broker
        self._marker = f"subscriber/{uuid.uuid4().hex}"
        self._marks = set()
        command = [program("mosquitto_sub"), *broker.client_arguments(), "-F", "%U\t%r\t%t\t%p"]
        for topic in (*topics, self._marker):
            command += ["-t", topic]
        if durable:
            command += ["-c", "-i", self._marker]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8")
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        try:
            self.sync()
        except BaseException:
            self.close()
            raise

    def _read(self):
        for line in self.process.stdout:
            if line.count("\t") < 3:
                continue
            arrived, retained, topic, payload = line.rstrip("\n").split("\t", 3)
            if topic == self._marker:
                self._marks.add(payload)
            elif not topic.startswith("subscriber/"):
                self.messages.append(Message(topic, payload, retained == "1", float(arrived)))

    def sync(self, timeout=30.0):
        """Returns once it is subscribed, and has all that the broker took before this call."""
        mark = uuid.uuid4().hex

        def has_mark():
            if mark not in self._marks:
                self._broker.publish(self._marker, mark)
            return mark in self._marks

        wait_until(has_mark, timeout, "mosquitto_sub to subscribe")

    def on(self, topic):
        """The messages so far on one topic."""
        return [message for message in list(self.messages) if message.topic == topic]

    def wait_for(self, condition, timeout=30.0):
        """Waits until `condition(messages)` is true, and returns the messages."""
        wait_until(lambda: condition(list(self.messages)), timeout, "MQTT messages")
        return list(self.messages)

    def close(self):
        self.process.kill()
        self.process.wait()
        self._reader.join()
        self.process.stdout.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
