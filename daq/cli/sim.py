"""`daq sim`: serve simulated instruments until stopped."""

from __future__ import annotations

import contextlib
import json
import re
import signal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from daq.sim import Instrument, PtyServer, TcpServer, UdpServer

_INSTRUMENT = re.compile(r"(?P<kind>\w+)(:(?P<first>\d{1,3})(-(?P<last>\d{1,3}))?)?")
_PLAIN_YAML = re.compile(r"[A-Za-z/][\w/.-]*")
_YAML_WORDS = ("true", "false", "null", "yes", "no", "on", "off")


def sim(
    instruments: Annotated[
        list[str],
        typer.Argument(
            metavar="KIND[:ADDRESS]...",
            help="mtl838c, acromag924, despatch, eurotherm, generic."
            " An address may be a range, such as mtl838c:1-31.",
        ),
    ],
    pty: Annotated[bool, typer.Option("--pty", help="Serve a serial line, not TCP.")] = False,
    baud: Annotated[int | None, typer.Option(help="The pty's speed; 19200 by default.")] = None,
    link: Annotated[Path | None, typer.Option(help="Make a symlink to the pty here.")] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, help="5020 by default; 0 picks a free one.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(help="The address to listen on; 127.0.0.1 by default.")
    ] = None,
    transport: Annotated[str | None, typer.Option(help="tcp (default) or udp.")] = None,
    framing: Annotated[
        str | None, typer.Option(help="tcp, rtu or ascii; by default tcp, and rtu on a pty.")
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="WHO:FAULT[:POINT]",
            help="Start with a fault. WHO is a kind or an address. May be repeated.",
        ),
    ] = None,
    username: Annotated[str | None, typer.Option(help="The recorder's user name.")] = None,
    password: Annotated[str | None, typer.Option(help="Make the recorder ask for a login.")] = None,
    security_code: Annotated[
        int | None, typer.Option(min=0, max=999, help="The Despatch's level 2 password.")
    ] = None,
    data_format: Annotated[
        int | None, typer.Option(help="The MTL838C's data format; 0 by default.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Another seed gives other noise.")] = 0,
    duration: Annotated[
        float | None, typer.Option(min=0, help="Stop after this many seconds.")
    ] = None,
) -> None:
    """Serve simulated instruments over TCP, UDP or a pty, and print a config that reads them."""
    import asyncio

    from daq.sim import PtyServer, TcpServer, UdpServer

    options: dict[str, dict[str, Any]] = {
        "eurotherm": _given(username=username, password=password),
        "despatch": _given(security_code=security_code),
        "mtl838c": _given(data_format=data_format),
    }
    try:
        if username is not None and password is None:
            raise ValueError("--username needs --password")
        made = _make_instruments(instruments, options, seed)
        for text in fault or []:
            _switch_on(text, made)
        server: PtyServer | TcpServer | UdpServer
        if pty:
            network = _given(port=port, listen=listen, transport=transport)
            _refuse(network, "is for TCP, and does not go with --pty")
            server = PtyServer(made, **_given(baud=baud, link=link, framing=framing))
        else:
            _refuse(_given(baud=baud, link=link), "needs --pty")
            port = 5020 if port is None else port
            if (transport := (transport or "tcp").lower()) not in ("tcp", "udp"):
                raise ValueError(f"the transport must be tcp or udp, not {transport!r}")
            kind = UdpServer if transport == "udp" else TcpServer
            server = kind(made, port=port, **_given(host=listen, framing=framing))
        with contextlib.suppress(KeyboardInterrupt):
            asyncio.run(_serve(server, duration))
    except ValueError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    except OSError as error:
        typer.echo(f"Error: cannot start the simulator: {error}", err=True)
        raise typer.Exit(1) from None


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _refuse(given: dict[str, Any], reason: str) -> None:
    for name in given:
        raise ValueError(f"--{name.replace('_', '-')} {reason}")


def _make_instruments(
    texts: list[str], options: dict[str, dict[str, Any]], seed: int
) -> list[Instrument]:
    from daq.sim import create

    matches = []
    for text in texts:
        if not (match := _INSTRUMENT.fullmatch(text.strip().lower())):
            raise ValueError(f"{text!r} is not KIND or KIND:ADDRESS, such as mtl838c:1")
        addresses = range(0)
        if match["first"]:
            addresses = range(int(match["first"]), int(match["last"] or match["first"]) + 1)
            if not addresses:
                raise ValueError(f"the addresses in {text!r} must go from low to high")
        matches.append((match["kind"], addresses))
    taken = {address for _, addresses in matches for address in addresses}
    free = (address for address in range(1, 1000) if address not in taken)
    made = [
        create(kind, address, seed=seed, **options.get(kind, {}))
        for kind, addresses in matches
        for address in addresses or [next(free)]
    ]
    for kind in options.keys() - {instrument.KIND for instrument in made}:
        _refuse(options[kind], f"is for {kind}, which is not among the instruments")
    return made


def _switch_on(text: str, instruments: list[Instrument]) -> None:
    who, *rest = text.strip().lower().split(":")
    if len(rest) not in (1, 2):
        raise ValueError(f"{text!r} is not WHO:FAULT[:POINT], such as mtl838c:open_circuit:input_3")
    chosen = [each for each in instruments if who in (each.KIND, str(each.address))]
    if not chosen:
        raise ValueError(f"--fault {text}: no instrument has the kind or address {who!r}")
    for instrument in chosen:
        instrument.set_fault(rest[0], True, rest[1] if len(rest) == 2 else None)


async def _serve(server: PtyServer | TcpServer | UdpServer, duration: float | None) -> None:
    import asyncio

    from daq.sim import PtyServer, UdpServer

    stop = asyncio.Event()
    with contextlib.suppress(NotImplementedError, RuntimeError):  # Windows, or a second thread
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with server:
        if isinstance(server, PtyServer):
            place = f"{server.path} at {server.baud} baud"
        else:
            place = f"{server.host}:{server.port}" + "/udp" * isinstance(server, UdpServer)
        typer.echo(f"# Listening on {place} ({server.framing})\n{_config_text(server)}")
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), duration)


def _config_text(server: PtyServer | TcpServer | UdpServer) -> str:
    lines = ["links:", f"  sim: {_flow(server.link_config())}", "devices:"]
    for instrument in server.instruments:
        config = instrument.device_config("sim")
        points = config.pop("points", {})
        if config.get("password"):
            config["password"] = "${SIM_PASSWORD}"
            lines.append("  # Set SIM_PASSWORD to the password that was given to the simulator.")
        lines.append(f"  {instrument.KIND}_{instrument.address}:")
        lines += [f"    {key}: {_flow(value)}" for key, value in config.items()]
        if points:
            lines.append("    points:")
            lines += [f"      {name}: {_flow(point)}" for name, point in points.items()]
    return "\n".join(lines)


def _flow(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str) and _PLAIN_YAML.fullmatch(value) and value.lower() not in _YAML_WORDS:
        return value
    return json.dumps(value, ensure_ascii=False)
