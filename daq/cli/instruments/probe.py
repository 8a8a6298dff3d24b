"""`daq probe`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.columns import print_section
from daq.cli.instruments.line import DataBits, Framing, Port, Rts, Serial, StopBits, Transport
from daq.cli.options import duration_option
from daq.cli.output import tell
from daq.errors import DaqError, UsageError

if TYPE_CHECKING:
    from daq.modbus.requests import Span
    from daq.pollers.poller import Poller

Json = dict[str, Any]


def probe(
    path: Annotated[Path | None, typer.Argument(metavar="[CONFIG]", show_default=False)] = None,
    device: Annotated[str | None, typer.Argument(metavar="[DEVICE]", show_default=False)] = None,
    register: Annotated[
        str | None, typer.Option(metavar="N", help="The first wire address, from 0; may be hex.")
    ] = None,
    table: Annotated[
        str | None, typer.Option(metavar="T", help="holding (default), input, coil or discrete.")
    ] = None,
    ref: Annotated[
        str | None, typer.Option(metavar="N", help="Or the Modicon reference, such as 40001.")
    ] = None,
    count: Annotated[
        int, typer.Option(min=1, max=125, metavar="N", help="A 64-bit value takes 4.")
    ] = 2,
    enron: Annotated[bool, typer.Option("--enron", help="Each register has 32 bits.")] = False,
    trace: Annotated[bool, typer.Option("--trace", help="Show each frame in hex.")] = False,
    host: Annotated[str | None, typer.Option(metavar="H", help="In place of a config.")] = None,
    port: Port = None,
    transport: Transport = None,
    serial: Serial = None,
    address: Annotated[
        int | None, typer.Option(min=0, max=255, metavar="N", help="The unit id.")
    ] = None,
    framing: Framing = None,
    baud: Annotated[int | None, typer.Option(metavar="N", help="9600 by default.")] = None,
    parity: Annotated[
        str | None, typer.Option(metavar="P", help="none (default), even or odd.")
    ] = None,
    stop_bits: StopBits = None,
    data_bits: DataBits = None,
    rts: Rts = False,
    timeout: Annotated[float | None, duration_option("1.25 s by default.", 0.01, 60)] = None,
) -> None:
    """Read raw registers, and show them in every type and byte order. It only reads."""
    from daq.logs import configure_logs

    configure_logs("error")
    span = _span(table, register, ref, count, enron)
    line: Json = {"host": host, "port": port, "serial": serial, "framing": framing, "baud": baud}
    line |= {"parity": parity, "stop_bits": stop_bits, "data_bits": data_bits}
    line |= {"transport": transport, "rts": rts or None}
    flags = {**line, "address": address, "timeout": timeout}
    given = [flag for flag, value in flags.items() if value is not None]
    if path and given:
        raise UsageError(f"--{given[0].replace('_', '-')} does not go with CONFIG, which sets it")
    if path and device:
        found = _by_config(path, device, span)
    elif address is not None:
        found = _by_flags(line, address, timeout, span)
    else:
        raise UsageError("give CONFIG and DEVICE, or else --address with --host or --serial")

    for what, frame in found["trace"] if trace else ():
        tell(f"{what:8} {frame}")
    if problem := found["problem"]:
        is_address = "exception 02" in problem and count > 1
        hint = "; one address that the unit lacks is enough, so try --count 1" if is_address else ""
        raise DaqError(f"cannot read {span}: {problem}{hint}")
    _show(span, found["words"])


def _span(
    table: str | None, register: str | None, ref: str | None, count: int, enron: bool
) -> "Span":
    from daq.commissioning.direct import from_flags
    from daq.modbus.requests import ENRON_TABLES, Span
    from daq.points.config import PointSettings

    if (register is None) == (ref is None):
        raise UsageError("give either --register (the wire address, from 0) or --ref (as 40001)")
    span = Span(*from_flags(PointSettings, table=table, register=register, ref=ref).location, count)
    if span.end > 65_536:
        raise UsageError(f"--count: {count} addresses from {span.address} end past 65535")
    if enron and span.table not in ENRON_TABLES:
        raise UsageError(f"--enron does not apply to the {span.table} table")
    return span._replace(table=ENRON_TABLES[span.table]) if enron else span


def _by_config(path: Path, device: str, span: "Span") -> Json:
    from daq.commissioning.direct import SERVICE_TIMEOUT, own_poller
    from daq.config import load_config, load_data_dir
    from daq.config_types import suggest
    from daq.control.channel import NotRunning, call

    where = {"device": device, "table": span.table, "register": span.address, "count": span.size}
    try:
        found: Json = call(load_data_dir(path), "probe", SERVICE_TIMEOUT, **where)
    except NotRunning:
        config = load_config(path)
    else:
        tell("The service is running, so it has made the request.")
        return found
    if (own := config.devices.get(device)) is None:
        raise UsageError(f"no device is named '{device}'; {suggest(device, config.devices)}")
    if not own.has_link:
        raise UsageError(f"{device} is {own.profile}, and has no registers")
    return _directly(own_poller(own.link, config.links[own.link], {device: own}), device, span)


def _by_flags(line: Json, address: int, timeout: float | None, span: "Span") -> Json:
    from daq.commissioning import direct
    from daq.profiles.config import DeviceSettings

    link = direct.link_from_flags(**line)
    direct.check_address(link, address)
    timeout = timeout or direct.SLOWEST_REPLY
    own = direct.from_flags(
        DeviceSettings, link="link", address=address, timeout=timeout, retries=1
    )
    return _directly(direct.own_poller("link", link, {"unit": own}), "unit", span)


def _directly(poller: "Poller", device: str, span: "Span") -> Json:
    from daq.commissioning.direct import run, while_running
    from daq.service.interfaces.inspection import read_registers

    frames: list[tuple[str, str]] = []  # of a login, which comes before the probe's own turn
    poller.link.tracer = lambda what, frame: frames.append((what, frame))
    found = run(while_running([poller], read_registers(poller, device, span)))
    return found | {"trace": frames + found["trace"]}


def _show(span: "Span", words: list[int | None]) -> None:
    from daq.commissioning.decoding import ORDERS, readings, ref_of
    from daq.modbus.requests import BIT_TABLES, bytes_per_address

    step = bytes_per_address(span.table) // 2

    def raw(at: int) -> tuple[Any, ...]:
        start = step * (at - span.address)
        own = [word for word in words[start : start + step] if word is not None]
        if not own:
            return ("hidden", "(a password)")
        if span.table in BIT_TABLES:
            return (own[0],)
        return "0x" + "".join(f"{w:04X}" for w in own), "_".join(f"{w:019_b}" for w in own)

    print_section(
        str(span).capitalize(),
        ("Register", "Ref", *(("Value",) if span.table in BIT_TABLES else ("Hex", "Bits"))),
        ((at, ref_of(span.table, at), *raw(at)) for at in range(span.address, span.end)),
    )
    if span.table not in BIT_TABLES and (rows := list(readings(span.address, words, step))):
        print_section("As each type, in each order", ("Register", "Type", *ORDERS), rows)
