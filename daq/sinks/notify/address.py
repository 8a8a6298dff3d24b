"""What every way of reaching a person has in common."""

from __future__ import annotations

import asyncio
import ssl
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, TypeVar

if TYPE_CHECKING:
    from daq.sinks.config import SinkSettings

T = TypeVar("T")
Tone = Literal["info", "success", "warning", "failure"]  # Apprise's types of message


class Attachment(NamedTuple):
    name: str
    mime_type: str
    data: bytes


class Message(NamedTuple):
    id: str  # the same at each try, so that a receiver can tell a repeat
    title: str
    body: str
    tone: Tone = "info"
    attachment: Attachment | None = None


class NotSent(Exception):
    """Says what to mend, and holds no part of the URL."""

    def __init__(self, problem: str, *, lasting: bool = False, retry_after: float = 0.0) -> None:
        super().__init__(problem)
        self.lasting = lasting  # such as a wrong password, which is not to be tried every second
        self.retry_after = retry_after


class FileRefused(NotSent):
    """The message may get through without its attachment."""


class Address(Protocol):
    """One recipient."""

    @property
    def identity(self) -> str:
        """Tells it from the others, and outlasts a change of password. It is a secret."""

    async def send(self, message: Message, settings: SinkSettings) -> None:
        """Returns once the far side has taken the message. Raises NotSent."""


async def context_for(settings: SinkSettings, verify: bool) -> ssl.SSLContext:
    from daq.sinks.config import TlsSettings
    from daq.sinks.network import tls_context
    from daq.sinks.sink import SinkError

    tls = settings.tls or TlsSettings()
    try:
        return await tls_context(tls if verify else tls.model_copy(update={"verify": False}))
    except SinkError as error:
        raise NotSent(str(error), lasting=True) from None


async def on_own_thread(work: Callable[[], T]) -> T:
    """Not on the shared pool, which a few servers that never answer would fill."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="notify", daemon=True).start()
    return await asyncio.wrap_future(future)
