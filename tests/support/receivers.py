"""A real mail server and a real HTTP server on loopback, which keep what they are sent."""

import email
import email.policy
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from aiosmtpd.controller import Controller

from tests.support.servers import HOST, free_port


class Request(NamedTuple):
    method: str
    path: str
    headers: dict
    json: dict


class Hook:
    """It keeps its port while it is stopped. `requests` are those that it answered with 200."""

    def __init__(self):
        self.port, self.requests, self.tries = free_port(), [], 0
        self.status = lambda payload: 200
        self.may_answer = threading.Event()
        self.may_answer.set()
        self._server = None

    def url(self, path="/hook", scheme="json"):
        return f"{scheme}://{HOST}:{self.port}{path}"

    @property
    def titles(self):
        return [request.json["title"] for request in self.requests]

    @property
    def bodies(self):
        return [request.json["message"] for request in self.requests]

    def start(self, tls=None):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def answer(self):
                payload = json.loads(
                    self.rfile.read(int(self.headers["Content-Length"] or 0)) or "{}"
                )
                hook.tries += 1
                if (status := hook.status(payload)) == 200:
                    hook.requests.append(Request(self.command, self.path, self.headers, payload))
                hook.may_answer.wait(60)
                self.send_response(status)
                self.send_header("Content-Length", "0")
                self.end_headers()

            do_GET = do_POST = do_PUT = answer

            def log_message(self, *_):
                pass

        self._server = server = ThreadingHTTPServer((HOST, self.port), Handler)
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        self.may_answer.set()
        if server := self._server:
            server.shutdown()
            server.server_close()
        self._server = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class MailServer:
    def __init__(self, **options):
        self.port, self.mails, self.refused = free_port(), [], set()
        self._controller = Controller(self, HOST, self.port, ready_timeout=30, **options)

    def url(self, query="to=anna@plant.example", scheme="mailto", login=""):
        return f"{scheme}://{login}{HOST}:{self.port}?from=daq@plant.example&{query}"

    def of(self, name):
        return [mail for to, mail in self.mails if to == [f"{name}@plant.example"]]

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refused:
            return "450 try later"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        self.mails.append((envelope.rcpt_tos, mail))
        return "250 OK"

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()
