"""A serial port. What a driver may block on is done in a thread of that port's own."""

from __future__ import annotations

import asyncio
import contextlib
import fcntl
import functools
import os
import termios
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING

import serial
from serial.rs485 import RS485Settings

from daq.modbus.config import LinkSettings

if TYPE_CHECKING:
    from daq.modbus.transports import Receiver


@functools.cache
def _thread_of(path: str) -> ThreadPoolExecutor:
    """One thread, so that a port is opened again only after it has closed."""
    return ThreadPoolExecutor(1, f"port {path}")


async def open_serial_port(settings: LinkSettings, receiver: Receiver) -> SerialPort:
    thread = _thread_of(str(settings.serial))
    opening = thread.submit(_open, settings)
    try:
        port, switches_rts = await asyncio.wrap_future(opening)
    except asyncio.CancelledError:
        thread.submit(_discard, opening)
        raise
    return SerialPort(port, switches_rts, thread, receiver)


def _open(settings: LinkSettings) -> tuple[serial.Serial, bool]:
    """The port, and whether daq itself must switch its RTS."""
    path = str(settings.serial)
    # A pseudo-terminal has no parity, character size or RTS, and refuses to be given them.
    virtual = _is_virtual(path)
    try:
        port = serial.Serial(
            None,
            settings.baud,
            bytesize=8 if virtual else settings.data_bits,
            parity="N" if virtual else settings.parity[0].upper(),
            stopbits=settings.stop_bits,
            timeout=0,
            exclusive=True,  # only a lock, which other programs need not heed
        )
        port.port, port.rts = path, not settings.rts
        port.open()
    except (termios.error, ValueError) as error:
        raise OSError(f"the port refuses these settings: {error}") from None
    try:
        with contextlib.suppress(ValueError, NotImplementedError):  # not every driver has it
            port.set_low_latency_mode(True)
        switches_rts = settings.rts and not virtual and not _driver_switches_rts(port)
        # A pseudo-terminal stays barred after a crash, and then only root could open it again.
        if not virtual or os.geteuid() == 0:
            fcntl.ioctl(port.fileno(), termios.TIOCEXCL)
    except OSError:
        port.close()
        raise
    return port, switches_rts


def _is_virtual(path: str) -> bool:
    return os.path.realpath(path).startswith("/dev/pts/")


def _driver_switches_rts(port: serial.Serial) -> bool:
    with contextlib.suppress(ValueError, NotImplementedError):
        port.rs485_mode = RS485Settings()
        return True
    port.rs485_mode = None
    try:
        port.rts = False
    except OSError:
        raise OSError("the port has no RTS line, which 'rts: true' needs") from None
    return False


def _discard(opening: Future[tuple[serial.Serial, bool]]) -> None:
    if not opening.cancelled() and not opening.exception():
        port, _ = opening.result()
        _let_others_in(port)
        port.close()


def _let_others_in(port: serial.Serial) -> None:
    with contextlib.suppress(OSError):  # the port may have gone
        fcntl.flock(port.fileno(), fcntl.LOCK_UN)
        fcntl.ioctl(port.fileno(), termios.TIOCNXCL)


class SerialPort:
    peer: str | None = None

    def __init__(
        self,
        port: serial.Serial,
        switches_rts: bool,
        thread: ThreadPoolExecutor,
        receiver: Receiver,
    ) -> None:
        self._port, self._switches_rts = port, switches_rts
        self._thread, self._receiver = thread, receiver
        self._closed = False
        self._loop = asyncio.get_running_loop()
        self._fd = port.fileno()
        self._loop.add_reader(self._fd, self._readable)

    def _readable(self) -> None:
        try:
            data = os.read(self._fd, 4096)
        except BlockingIOError:
            return
        except OSError as error:
            self._receiver.lost(error)
            return
        if data:
            self._receiver.received(data)
        else:
            self._receiver.lost(OSError("the port has gone"))

    def write(self, data: bytes) -> None:
        if self._switches_rts:
            self._thread.submit(self._write_under_rts, data)
        else:
            self._write(data)

    def _write(self, data: bytes) -> None:
        if os.write(self._fd, data) < len(data):
            raise OSError("the port takes no more data")

    def _write_under_rts(self, data: bytes) -> None:
        if self._closed:
            return
        try:
            self._port.rts = True
            try:
                self._write(data)
                self._port.flush()  # returns when the last bit has left
            finally:
                self._port.rts = False
        except (OSError, termios.error) as error:
            self._loop.call_soon_threadsafe(self._failed, OSError(*error.args))

    def _failed(self, error: OSError) -> None:
        if not self._closed:
            self._receiver.lost(error)

    def close(self) -> None:
        self._closed = True
        self._loop.remove_reader(self._fd)
        _let_others_in(self._port)
        self._thread.submit(self._port.close)
