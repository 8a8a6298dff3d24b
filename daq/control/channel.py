"""How commands reach the running service: a line of JSON each way, on a socket in its data folder.

Whoever may write to that socket may do what the service may, so it is for its user and group only.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import pwd
import socket
import struct
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import orjson
import structlog

from daq.errors import DaqError, UsageError
from daq.store.lock import store_is_locked

log = structlog.get_logger()

SOCKET_NAME = "control.sock"
MAX_REQUEST_BYTES = 1_000_000
MAX_CLIENTS = 32
REQUEST_TIMEOUT = 10.0
CHECK_INTERVAL = 1.0
START_PATIENCE = 10.0  # for a service that has the folder, and is starting or stopping

# Takes the caller's user name, and the request's arguments by keyword.
Handler = Callable[..., Awaitable[Any]]


class NotRunning(DaqError):
    """No service has this data folder."""


@contextlib.contextmanager
def _address(data_dir: Path) -> Iterator[str]:
    """A socket's path has room for about 100 bytes, so a long one goes through the open folder."""
    if len(os.fsencode(data_dir / SOCKET_NAME)) < 100:
        yield str(data_dir / SOCKET_NAME)
        return
    folder = os.open(data_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{folder}/{SOCKET_NAME}"
    finally:
        os.close(folder)


class ControlServer:
    def __init__(self, data_dir: Path, handlers: Mapping[str, Handler]) -> None:
        self._data_dir, self._handlers = data_dir, handlers
        self._server: asyncio.Server | None = None
        self._bound: os.stat_result | None = None  # of the socket's file
        self._is_failing = self._is_closed = False
        self._clients = 0

    async def start(self) -> None:
        """Only while the store's lock is held, since it replaces a socket that was left behind."""
        if self._server:
            self._server.close()
        listener = socket.socket(socket.AF_UNIX)
        try:
            (self._data_dir / SOCKET_NAME).unlink(missing_ok=True)
            with _address(self._data_dir) as address:
                listener.bind(address)
            (self._data_dir / SOCKET_NAME).chmod(0o660)
            self._bound = (self._data_dir / SOCKET_NAME).stat()
        except OSError as error:
            listener.close()
            if not self._is_failing:
                log.warning("commands cannot reach the service", reason=error.strerror)
            self._is_failing = True
            return
        if self._is_failing or self._server:
            log.info("commands reach the service again")
        self._is_failing = False
        self._server = await asyncio.start_unix_server(
            self._serve, sock=listener, limit=MAX_REQUEST_BYTES
        )

    async def keep_bound(self, holds_folder: Callable[[], bool]) -> None:
        """The disk may have been read-only at the start, or the socket may have been removed."""
        while True:
            await asyncio.sleep(CHECK_INTERVAL)
            # On a thread, so that a disk that hangs holds up no poll.
            is_in_place = await asyncio.to_thread(self._is_in_place)
            if not (is_in_place or self._is_closed) and holds_folder():
                await self.start()

    def _is_in_place(self) -> bool:
        with contextlib.suppress(OSError):
            if self._bound and not self._is_failing:
                return os.path.samestat(self._bound, (self._data_dir / SOCKET_NAME).stat())
        return False

    def close(self) -> None:
        self._is_closed = True
        is_ours = self._is_in_place()  # another service may have the folder by now
        if self._server:
            self._server.close()
        if is_ours:
            with contextlib.suppress(OSError):
                (self._data_dir / SOCKET_NAME).unlink()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients += 1
        try:
            if self._clients <= MAX_CLIENTS:
                line = await asyncio.wait_for(reader.readline(), REQUEST_TIMEOUT)
                reply = await self._answer(_user_of(writer), line)
                writer.write(orjson.dumps(reply) + b"\n")
                await asyncio.wait_for(writer.drain(), REQUEST_TIMEOUT)
        except (OSError, ValueError):
            pass  # the caller left, stalled or sent too much
        finally:
            self._clients -= 1
            writer.close()

    async def _answer(self, user: str, line: bytes) -> dict[str, Any]:
        request = orjson.loads(line)
        try:
            if (handler := self._handlers.get(request.pop("command"))) is None:
                raise DaqError("the running service does not know this command; restart it")
            return {"result": await handler(user, **request)}
        except DaqError as error:
            return {"error": str(error), "usage": isinstance(error, UsageError)}
        except Exception:
            log.exception("a command failed")
            return {"error": "the command failed inside the service; see its log"}


def _user_of(writer: asyncio.StreamWriter) -> str:
    if not hasattr(socket, "SO_PEERCRED"):
        return "a local user"
    peer = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    _, uid, _ = struct.unpack("iII", peer)
    return account_name(uid)


def account_name(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid {uid}"


def call(data_dir: Path, command: str, timeout: float = 30.0, **arguments: Any) -> Any:
    """Runs a command in the service, and raises its DaqError here."""
    with socket.socket(socket.AF_UNIX) as channel:
        channel.settimeout(timeout)
        _connect(channel, data_dir)
        try:
            channel.sendall(orjson.dumps({"command": command, **arguments}) + b"\n")
            with channel.makefile("rb") as stream:
                reply = orjson.loads(stream.readline())
        except (OSError, ValueError):
            raise DaqError("the service did not answer; the outcome is not known") from None
    if "error" in reply:
        raise (UsageError if reply.get("usage") else DaqError)(reply["error"])
    return reply["result"]


def _connect(channel: socket.socket, data_dir: Path) -> None:
    deadline = time.monotonic() + START_PATIENCE
    while True:
        try:
            with _address(data_dir) as address:
                channel.connect(address)
            return
        except (FileNotFoundError, ConnectionRefusedError):
            if not store_is_locked(data_dir):
                raise NotRunning(f"no service is running on {data_dir}") from None
        except OSError as error:
            raise DaqError(f"cannot reach the service on {data_dir}: {error.strerror}") from None
        if time.monotonic() > deadline:
            raise DaqError(f"another daq is using {data_dir}, but takes no commands; see its log")
        time.sleep(0.1)
