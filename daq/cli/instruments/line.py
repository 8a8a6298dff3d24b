"""The flags that name a link where there is no config."""

from typing import Annotated

import typer

Port = Annotated[int | None, typer.Option(metavar="P", help="The network port; 502 by default.")]
Serial = Annotated[str | None, typer.Option(metavar="PORT", help="A serial port's path.")]
Framing = Annotated[
    str | None,
    typer.Option(metavar="F", help="tcp, rtu or ascii; by default tcp, and rtu on a serial port."),
]
Transport = Annotated[str | None, typer.Option(metavar="T", help="tcp (default) or udp.")]
Rts = Annotated[bool, typer.Option("--rts", help="RTS drives the RS-485 transceiver.")]
StopBits = Annotated[
    int | None, typer.Option(metavar="N", help="By default 2, or 1 where there is parity.")
]
DataBits = Annotated[int | None, typer.Option(metavar="N", help="8 by default; ASCII may use 7.")]
