"""Plain lines to a serial or a network printer."""

from __future__ import annotations

import socket
import termios
import textwrap
import threading
import time
import unicodedata
from collections.abc import Iterable

import serial

from daq.errors import DaqError
from daq.jobs.config import PrinterSettings
from daq.modbus.transports import reason_of
from daq.model import without_controls

CONNECT_TIMEOUT = 3.0
PATIENCE = 30.0  # with a printer that takes nothing
GLANCE = 0.2
_PLAIN = {"°": "", "±": "+/-", "·": ".", "µ": "u", "ß": "ss", "Ω": "ohm", "≤": "<=", "≥": ">="}
_PLAIN |= dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{EM DASH}", "-") | dict.fromkeys("“”", '"')
_PLAIN |= {"\N{MULTIPLICATION SIGN}": "x", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}


def page(settings: PrinterSettings, lines: Iterable[str]) -> bytes:
    """No text can steer the printer: only the config's own characters are control characters."""

    def known(character: str) -> str:
        if character.encode(settings.encoding, "ignore"):
            return character
        plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
        return _PLAIN.get(character, plain or "?")

    data = bytearray(settings.before, "latin-1")
    for line in lines:
        text = "".join(map(known, without_controls(line)))
        for part in textwrap.wrap(text, settings.width, break_on_hyphens=False) or [""]:
            data += part.encode(settings.encoding) + settings.newline.encode("latin-1")
    return bytes(data) + settings.after.encode("latin-1")


def send(settings: PrinterSettings, data: bytes, stopping: threading.Event) -> None:
    """It blocks. Raises DaqError."""
    try:
        if settings.host and settings.port:
            _to_socket((settings.host, settings.port), data, stopping)
        else:
            _to_serial_port(settings, data, stopping)
    except (OSError, ValueError, termios.error) as error:
        why = reason_of(error)
        raise DaqError(f"{settings.endpoint}: {why}") from None


def _check(deadline: float, stopping: threading.Event) -> None:
    if stopping.is_set():
        raise OSError("daq is stopping")
    if time.monotonic() > deadline:
        raise OSError("it takes no more data, as when it is offline or out of paper")


def _to_socket(address: tuple[str, int], data: bytes, stopping: threading.Event) -> None:
    with socket.create_connection(address, CONNECT_TIMEOUT) as printer:
        printer.settimeout(GLANCE)
        deadline = time.monotonic() + PATIENCE
        while data:
            _check(deadline, stopping)
            try:
                data, deadline = data[printer.send(data) :], time.monotonic() + PATIENCE
            except TimeoutError:
                continue
        # To close with a printer's status unread would reset the connection, and lose the end.
        printer.shutdown(socket.SHUT_WR)
        deadline = time.monotonic() + CONNECT_TIMEOUT
        while time.monotonic() < deadline and not stopping.is_set():
            try:
                if not printer.recv(4096):
                    return
            except TimeoutError:
                continue


def _to_serial_port(settings: PrinterSettings, data: bytes, stopping: threading.Event) -> None:
    is_virtual = bool(settings.serial and settings.serial.resolve().is_relative_to("/dev/pts"))
    with serial.Serial(
        str(settings.serial),
        settings.baud,
        bytesize=8 if is_virtual else settings.data_bits,
        parity="N" if is_virtual else settings.parity[0].upper(),
        stopbits=settings.stop_bits,
        xonxoff=settings.flow_control == "xonxoff",
        rtscts=settings.flow_control == "rtscts",
        write_timeout=CONNECT_TIMEOUT,
        exclusive=True,
    ) as printer:
        try:
            for start in range(0, len(data), 64):
                printer.write(data[start : start + 64])
                deadline = time.monotonic() + PATIENCE
                while printer.out_waiting:
                    _check(deadline, stopping)
                    time.sleep(0.01)
        except OSError:
            printer.reset_output_buffer()  # or closing would wait for it
            raise
