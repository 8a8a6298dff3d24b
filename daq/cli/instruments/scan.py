"""`daq scan`."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from daq.cli.instruments.line import DataBits, Framing, Port, Rts, Serial, StopBits, Transport
from daq.cli.options import duration_option
from daq.cli.output import printable, tell
from daq.errors import DaqError, UsageError

if TYPE_CHECKING:
    from daq.commissioning.detection import Unit
    from daq.modbus.config import LinkSettings

LOG_EVERY = 5.0  # seconds between lines of progress, where they cannot be overwritten


def scan(
    host: Annotated[
        str | None,
        typer.Option(
            metavar="H",
            help="A host, a list, or a range such as 192.0.2.10-20 or 192.0.2.0/24; 1024 at most.",
        ),
    ] = None,
    port: Port = None,
    transport: Transport = None,
    serial: Serial = None,
    addresses: Annotated[
        str, typer.Option(metavar="LIST", help="The unit ids to ask, such as 1-31,247.")
    ] = "1-31",
    framing: Framing = None,
    baud: Annotated[
        str | None, typer.Option(metavar="LIST", help="Such as 9600,19200; 9600 by default.")
    ] = None,
    parity: Annotated[
        str | None, typer.Option(metavar="LIST", help="Of none, even and odd; none by default.")
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--sweep", help="Try the usual baud rates, with each parity.")
    ] = False,
    stop_bits: StopBits = None,
    data_bits: DataBits = None,
    rts: Rts = False,
    timeout: Annotated[
        float | None,
        duration_option("For each address. By default 0.25 s, and adapting.", 0.01, 60),
    ] = None,
) -> None:
    """Find the units on a link, and print a config that reads them. It only reads."""
    from daq.commissioning import targets
    from daq.commissioning.direct import check_address, link_from_flags, run
    from daq.commissioning.drafting import draft
    from daq.commissioning.scanning import scan_links
    from daq.logs import configure_logs

    if sweep and serial is None:
        raise UsageError("--sweep needs --serial")
    if sweep:
        baud, parity = baud or targets.SWEPT_BAUDS, parity or targets.SWEPT_PARITIES
    common = {"port": port, "framing": framing, "data_bits": data_bits}
    common |= {"transport": transport, "rts": rts or None}
    links = [
        link_from_flags(each_host, serial, stop_bits, baud=each_baud, parity=each_parity, **common)
        for each_host in ([None] if host is None else targets.hosts(host))
        for each_baud in ([None] if baud is None else targets.items(baud))
        for each_parity in ([None] if parity is None else targets.items(parity))
    ]
    units = targets.addresses(addresses)
    check_address(links[0], units[0])
    configure_logs("error")

    progress = _Progress(units, len(links))
    try:
        surveys = run(scan_links(links, units, timeout, progress))
    finally:
        progress.clear()
    for survey in surveys:
        for note in survey.notes:
            tell(f"{_place(survey.link)}: {note}")
    if not (count := sum(len(survey.units) for survey in surveys)):
        hint = "--framing rtu, for a terminal server" if host else "--sweep"
        raise DaqError(f"no unit was found; check the wiring, or try other --addresses or {hint}")
    tell(f"Found {count} {'unit' if count == 1 else 'units'}.")
    print(draft(surveys))


def _place(link: LinkSettings) -> str:
    if link.serial:
        return (
            f"{link.endpoint} at {link.baud} baud, parity {link.parity}, stop bits {link.stop_bits}"
        )
    return link.endpoint


class _Progress:
    def __init__(self, addresses: list[int], links: int) -> None:
        self._addresses, self._total = addresses, links * len(addresses)
        self._asked: dict[LinkSettings, int] = {}
        self._is_terminal = sys.stderr.isatty()
        self._next_line = 0.0

    def asking(self, link: LinkSettings, address: int) -> None:
        self._asked[link] = self._addresses.index(address)
        if self._is_terminal or time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + LOG_EVERY
            done = sum(self._asked.values()) / self._total
            line = printable(f"{done:4.0%} asking address {address} on {_place(link)}")
            if self._is_terminal:
                self.clear()
            print(line, end="" if self._is_terminal else "\n", file=sys.stderr, flush=True)

    def found(self, link: LinkSettings, address: int, unit: Unit) -> None:
        from daq.commissioning.drafting import describe

        self.clear()
        tell(f"{_place(link)}, address {address}: {describe(unit)}")

    def clear(self) -> None:
        if self._is_terminal:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
