"""Instruments on a pseudo-terminal that is as slow as a real serial line."""

import asyncio
import contextlib
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from daq.sim.instrument import Instrument, Session
from daq.sim.wire.bus import Bus
from daq.sim.wire.framing import FRAMERS

_BURST = 0.002  # a reply reaches the master in pieces about this far apart, as through a UART
_TIMER_STEP = 0.001  # event loops round their timers to this
_MAX_PENDING_REPLIES = 16


class PtyServer:
    """An RS-485 line. The master opens `path`, and may close and reopen it at will.

    A transaction takes the request's wire time, a 3.5-character gap, the instrument's delay
    and the reply's wire time. The next request starts no sooner than one more gap after that.
    With `check_baud`, a master that has set another baud rate is not understood.
    """

    def __init__(
        self,
        instruments: Instrument | Iterable[Instrument],
        *,
        baud: int = 19200,
        stop_bits: int = 2,
        framing: str = "rtu",
        link: str | Path | None = None,
        check_baud: bool = False,
    ) -> None:
        if framing not in ("rtu", "ascii"):
            raise ValueError(f"the framing on a serial line must be rtu or ascii, not {framing!r}")
        if baud < 50:
            raise ValueError(f"the baud rate must be at least 50, not {baud}")
        self._bus = Bus(instruments)
        self.instruments = self._bus.instruments
        if any(instrument.address == 0 for instrument in self.instruments):
            raise ValueError("address 0 is the broadcast on a serial line; use 1 to 247")
        self.baud, self.stop_bits, self.framing = baud, stop_bits, framing
        self.character_time = (9 + stop_bits) / baud
        # Above 19,200 baud the Modbus specification fixes the gap.
        rtu_gap = 3.5 * self.character_time if baud <= 19200 else 0.00175
        self.gap = rtu_gap if framing == "rtu" else 0.0
        self.path = ""
        self.wire_time = 0.0  # seconds that bytes and their gaps have taken so far
        self._link = None if link is None else Path(link).absolute()
        self._check_baud = check_baud
        self._framer = FRAMERS[framing]()
        self._session = Session(serial=True)
        self._request_end = self._reply_end = 0.0
        self._replies: set[asyncio.Task[None]] = set()
        self._cleanup = contextlib.ExitStack()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def start(self) -> None:
        import tty  # absent on Windows, where the TCP server still works

        with contextlib.ExitStack() as cleanup:
            # The far end stays open here too, or the pty would hang up with each master.
            self._near, self._far = os.openpty()
            cleanup.callback(os.close, self._near)
            cleanup.callback(os.close, self._far)
            tty.setraw(self._far)
            os.set_blocking(self._near, False)
            self.path = device = os.ttyname(self._far)
            if self._link is not None:
                _make_link(self._link, device)
                cleanup.callback(_remove_link, self._link, device)
                self.path = str(self._link)
            loop = asyncio.get_running_loop()
            loop.add_reader(self._near, self._receive)
            cleanup.callback(loop.remove_reader, self._near)
            self._cleanup = cleanup.pop_all()

    async def stop(self) -> None:
        for task in self._replies:
            task.cancel()
        self._cleanup.close()
        await asyncio.gather(*self._replies, return_exceptions=True)

    def link_config(self) -> dict[str, Any]:
        """The entry under `links` that reaches this server."""
        line = {"baud": self.baud, "parity": "none", "stop_bits": self.stop_bits}
        framing = {} if self.framing == "rtu" else {"framing": self.framing}
        return {"serial": self.path, **line, **framing}

    def _receive(self) -> None:
        now = time.monotonic()
        try:
            data = os.read(self._near, 4096)
        except BlockingIOError:
            return
        duration = len(data) * self.character_time
        self._request_end = max(now, self._request_end, self._reply_end + self.gap) + duration
        self.wire_time += duration
        for frame in self._framer.feed(data, now) if self._baud_matches() else [None]:
            self.wire_time += self.gap
            answer = self._bus.answer(frame, self._framer, self._session)
            if answer and len(self._replies) < _MAX_PENDING_REPLIES:
                start = self._request_end + self.gap + answer.delay
                task = asyncio.create_task(self._send(answer.data, start))
                self._replies.add(task)
                task.add_done_callback(self._replies.discard)

    async def _send(self, data: bytes, start: float) -> None:
        # The line is taken only when the reply begins: a late one does not hold up the others.
        await asyncio.sleep(start - _TIMER_STEP - time.monotonic())
        start = max(start, self._reply_end)
        self._reply_end = end = start + len(data) * self.character_time
        self.wire_time += end - start + self.gap
        sent = 0
        while sent < len(data):
            now = time.monotonic()
            due = len(data) if now >= end else int((now - start) / self.character_time)
            if due > sent:
                with contextlib.suppress(BlockingIOError):  # nobody reads: the bytes are lost
                    os.write(self._near, data[sent:due])
                sent = due
            if sent < len(data):
                # Only the last byte's time matters to the master, so only that is spun for.
                pause = max(_BURST, start + (sent + 1) * self.character_time - now)
                await asyncio.sleep(min(pause, end - now - _TIMER_STEP))

    def _baud_matches(self) -> bool:
        if not self._check_baud:
            return True
        import termios

        speed = termios.tcgetattr(self._far)[5]
        return bool(speed == getattr(termios, f"B{self.baud}", speed))


def _make_link(link: Path, device: str) -> None:
    """Replace only a link that an earlier simulator has left behind."""
    if link.is_symlink() and link.readlink().parent == Path(device).parent:
        link.unlink()
    elif link.is_symlink() or link.exists():
        raise ValueError(f"{link} exists and is not a link to a pty; choose another path")
    link.symlink_to(device)


def _remove_link(link: Path, device: str) -> None:
    if link.is_symlink() and link.readlink() == Path(device):
        link.unlink()
