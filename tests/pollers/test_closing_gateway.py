"""An instrument behind a gateway that closes the connection after every reply."""

import asyncio
import contextlib

import pytest

from daq.sim import TcpServer, create
from tests.pollers.polling import polling


@contextlib.asynccontextmanager
async def closing_gateway(instrument):
    """Its own connection to the instrument lasts, as a serial line does."""
    async with TcpServer(instrument) as server:
        link = server.link_config()
        replies, requests = await asyncio.open_connection(link["host"], link["port"])

        async def serve(reader, writer):
            with contextlib.closing(writer), contextlib.suppress(OSError):
                if request := await reader.read(300):
                    requests.write(request)
                    writer.write(await replies.read(300))

        async with await asyncio.start_server(serve, "127.0.0.1", 0) as gateway:
            with contextlib.closing(requests):
                yield link | {"port": gateway.sockets[0].getsockname()[1]}


@pytest.mark.parametrize(
    ("kind", "point", "login"),
    [
        ("despatch", "time_remaining", {"security_code": 2}),
        ("eurotherm", "input_1", {"username": "Engineer"}),
        ("mtl838c", "input_1", {}),
        ("acromag924", "input_0", {}),
    ],
)
async def test_it_is_logged_in_to_once_and_read(kind, point, login):
    instrument = create(kind)
    settings = instrument.device_config("l") | {"timeout": 5, "retries": 0, **login}
    async with closing_gateway(instrument) as link, polling(link, d=settings) as heard:
        await heard.next(f"d.{point}", "good", count=3)
    assert len(instrument.writes) == bool(login)
