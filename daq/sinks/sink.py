"""The contract between the delivery loop and a sink."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache
from typing import Any, Literal, NamedTuple, Protocol, TypeVar

from daq.model import Event, HealthRow, Latest, PointInfo, Scan

Json = dict[str, Any]

# How many layouts keep their prepared text. A device has a few; 2,000 devices fit.
MAX_LAYOUTS = 16_384

T = TypeVar("T")
_cache_clearers: list[Callable[[], None]] = []


def per_layout(prepare: Callable[..., T]) -> Callable[..., T]:
    """Keeps what is prepared for each layout, until `forget_layouts`."""
    cached = lru_cache(maxsize=MAX_LAYOUTS)(prepare)
    _cache_clearers.append(cached.cache_clear)
    return cached


def forget_layouts() -> None:
    """For a reload, which may leave some out of use for ever."""
    for clear in _cache_clearers:
        clear()


Kind = Literal["switch", "signed", "unsigned", "difference", "total"]


class DeviceInfo(NamedTuple):
    """What a device reports and takes, for a sink that announces it."""

    label: str
    profile: str
    points: tuple[PointInfo, ...]
    is_learned: bool  # if not, the instrument may yet turn out to have other points or units
    kinds: Mapping[str, Kind]  # of the points that are no ordinary number or text
    writable: tuple[PointInfo, ...]  # some of these cannot be read


class Plant(Protocol):
    """The config in force and the latest readings, for a sink that shows the present."""

    def devices(self) -> list[str]:
        """Those that are enabled."""

    def describe(self, device: str) -> DeviceInfo | None:
        """None if it has left the config, or has not been started."""

    def readings(self, device: str) -> Mapping[str, Latest]: ...

    @property
    def zone(self) -> tzinfo: ...

    @property
    def viewer_url(self) -> str | None: ...

    def problem(self) -> str | None:
        """Why daq is not doing its job, if it is not."""

    def label(self, device: str) -> str: ...

    def group_points(self, group: str) -> list[tuple[str, str]]: ...

    def latest(self, device: str, point: str) -> Latest | None: ...

    def limit(self, device: str, point: PointInfo, code: str) -> str:
        """The limit in words, if its alarm has a `message` of its own in their place."""


@dataclass(frozen=True)
class Source:
    """What a sink may ask of the running service, beside its feed."""

    collector: str
    health: Callable[[], list[HealthRow]]
    # Every device, with its active alarms as they were last committed.
    alarms: Callable[[], Awaitable[Mapping[str, list[Json]]]]
    # Carries out a well-formed command that has not expired, and returns the reply.
    command: Callable[[Json], Awaitable[Json]] | None = None
    # The alarm list as it is now, with those that have cleared and wait for acknowledgement.
    listed_alarms: Callable[[], list[Json]] = list
    # A device's points: none if it has left the config, and None while they are not known.
    points: Callable[[str], Collection[str] | None] = lambda _: None
    # JSON by key, which is stored with the next commit. None deletes the key.
    remember: Callable[[str, Any], None] = lambda *_: None
    recall: Callable[[str], Any] = lambda _: None
    # Stores what was remembered now, without waiting for the next commit.
    committed: Callable[[], Awaitable[None]] = lambda: asyncio.sleep(0)
    plant: Plant | None = None


class SinkError(Exception):
    """The server cannot take data now. The message says what to mend, and holds no secret."""

    def __init__(self, problem: str, retry_after: float = 0.0, *, if_flapping: str = "") -> None:
        super().__init__(problem)
        self.retry_after = retry_after
        self.if_flapping = if_flapping  # the likely cause, should it come after each recovery


class Sink(Protocol):
    """Called by one task, in this order:

        connect, then over and over: tend, flush, and either `add` a batch or be `idle`

    After a SinkError the order starts again at `connect`; after any other error, at `close`. What
    was added stays with the sink until a `flush` has settled it. The end is `say_goodbye`, if the
    server is there, and `close`.
    """

    @property
    def batch_values(self) -> int:
        """About how many values the next batch should hold."""

    async def connect(self) -> None:
        """Makes sure of a connection."""

    def add_scan(self, scan: Scan, columns: list[int] | None) -> None:
        """Queues these columns of a scan, or all of them."""

    def add_event(self, event: Event, sequence: int) -> None: ...

    async def flush(self) -> None:
        """Returns once all that was added is acknowledged or set aside."""

    async def tend(self) -> None:
        """Sends what is due that does not come from the feed."""

    async def idle(self) -> None:
        """Returns when there is something to tend to."""

    async def say_goodbye(self) -> None: ...

    async def close(self) -> None:
        """Lets go of the connection, without waiting for the server."""
