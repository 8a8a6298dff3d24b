"""The contract between daq and an instrument's profile.

A profile does no I/O. Where it needs the instrument, it is a generator that yields requests, and
the scheduler sends them one by one between other devices' requests. The order of calls:

1. `login`, before the first request on each new connection, and before each `learn`. Behind a
   gateway that closes the connection after every reply, those connections count as one.
2. `learn`: at the start, when the device is back from being offline or unusable, and after
   `Relearn`. No value is reported until it has returned.
3. For each scan: `before_scan`, then the due points' fields are read (`refused` hears of
   exceptions), then `inspect` sees them, then each point's `decode` and each alarm's `test` runs.
4. Between scans: `chore` at low priority, and `refresh` at the `refresh_interval`.

`require_identity` comes before every write. daq calls it for the writes that it is asked for, and a
profile calls it before a write of its own, such as a login.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

from daq.modbus.config import LinkSettings
from daq.modbus.requests import MAX_REGISTERS, Conversation, Refused, Request, Span
from daq.model import EventKind, Quality, Severity, Value
from daq.points.fields import Field
from daq.points.planner import Read
from daq.points.point import Alarm, Point
from daq.profiles.config import DeviceSettings


class Relearn(Exception):
    """What was learned may be out of date. The scan is dropped, and `learn` runs again."""


class Unusable(Exception):
    """The device answers, but none of its values can be trusted.

    Every point gets `quality`, the alarm `code` (one of `Profile.faults`) is raised, and `learn`
    is tried again after `retry_after` seconds.
    """

    def __init__(
        self,
        code: str,
        message: str,
        quality: Quality = Quality.DEVICE_FAULT,
        retry_after: float = 2.0,
    ) -> None:
        super().__init__(message)
        self.code, self.quality, self.retry_after = code, quality, retry_after


WITHOUT_FUNCTION_17 = ", or set 'identify: false' if a gateway does not pass function 17"


class WrongInstrument(Unusable):
    """The unit at this address has not shown that it is of the profile's kind."""

    def __init__(self, kind: str, cure: str = "") -> None:
        super().__init__(
            "wrong_instrument",
            f"the device at this address does not answer like {kind}, so nothing is written to "
            f"it; check its 'address' and 'profile'{cure}",
            retry_after=10.0,
        )


class Caveat(NamedTuple):
    """What a write's acknowledgement and read-back leave unsaid."""

    outcome: Literal["written", "pending", "mismatch"]
    text: str  # `{}` stands for `in_force`, in the reported unit
    in_force: Value = None


@dataclass(frozen=True)
class Write:
    """Something that can be written, once the config makes the point of this name writable.

    `encode` takes a number in `unit`, or text, and gives the requests. It raises ValueError, with
    the reason, for what does not fit. `verify` takes the same value after the write, reads back,
    and returns whether the instrument holds it, and what it holds. `check` takes it just before the
    write, reads, and raises ValueError, with the reason, if the instrument's state forbids it.
    `caveat` takes it after a write that went well, and tells if the value is not in force.
    """

    name: str
    encode: Callable[[Any], Sequence[Request]]
    verify: Callable[[Any], Conversation[tuple[bool, Value]]] | None = None
    unit: str | None = None
    is_text: bool = False
    check: Callable[[Any], Conversation[None]] | None = None
    caveat: Callable[[Any], Conversation[Caveat | None]] | None = None
    # A field that must stand still for a second before the write, and the reason if it does not.
    at_rest: tuple[Field, str] | None = None
    warning: str | None = None  # what else it does; name the write in `registry.FOREWARNED` too


@dataclass(frozen=True)
class Setup:
    """What `learn` found."""

    points: tuple[Point, ...]
    # Of the whole device, each with the point that its events name. They are read at the priority
    # of the status, and also tested in any other scan that reads their fields.
    alarms: tuple[tuple[str | None, Alarm], ...] = ()
    # For `inspect`. They are read last, in this order; if one is not read, no value is reported.
    every_scan: tuple[Field, ...] = ()
    with_status: tuple[Field, ...] = ()  # for `inspect`, at the priority of the status
    writes: tuple[Write, ...] = ()
    # Each is a point (None for the device) and what is wrong with its configuration, naming the
    # register. They are raised as `bad_configuration`; the point's `decode` gives the bad quality.
    problems: tuple[tuple[str | None, str], ...] = ()
    settling: float = 0.0  # seconds until the instrument's values follow what was learned


class Notice(NamedTuple):
    """An event, less its time and device."""

    kind: EventKind
    code: str
    message: str
    point: str | None = None
    value: Value = None
    state: str | None = None
    severity: Severity | None = "info"


class Identity(NamedTuple):
    model: str
    firmware: str | None = None
    tag: str | None = None


@dataclass
class Context:
    """What a profile is given besides its settings."""

    peer: str | None = None  # the IP address at the far end of a socket, once it is connected
    # JSON that outlasts restarts. It is stored in one transaction with the notices.
    memory: dict[str, Any] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)  # append to report an event
    only_master: bool = False  # the user declares that nothing else talks on this link
    # Signs of a restart: requests that got no reply, and connections made after one was lost.
    silences: int = 0
    reconnections: int = 0
    clock: Callable[[], float] = time.monotonic


class Profile:
    """One kind of instrument; an instance is one device. A subclass overrides what it needs."""

    called: ClassVar[str] = "the profile's instrument"  # in messages
    settings_model: ClassVar[type[DeviceSettings]] = DeviceSettings
    point_names: ClassVar[Collection[str]] = ()  # every point that it can have
    write_names: ClassVar[Collection[str]] = ()  # every write that it can have
    # Writes that must work while it cannot be learned.
    unlearned_writes: ClassVar[Collection[str]] = ()
    faults: ClassVar[tuple[str, ...]] = ()  # the codes of its Unusable errors
    timeout: ClassVar[float] = 0.25
    max_block: ClassVar[int] = MAX_REGISTERS
    readable: ClassVar[tuple[Span, ...]] = ()  # gaps within one of these may be bridged
    illegal: ClassVar[tuple[Span, ...]] = ()  # no request touches these
    secret: ClassVar[tuple[Span, ...]] = ()  # passwords: never a point, never shown
    never_write: ClassVar[tuple[Span, ...]] = ()  # reset, calibration, factory defaults
    # Those of them that a released config may call writable. It loads, and the write is refused.
    once_writable: ClassVar[tuple[Span, ...]] = ()
    # `module:Class` of its `SettingsMap`, if the instrument's own settings can be read by name.
    settings_map: ClassVar[str | None] = None
    by_hand: ClassVar[tuple[Span, ...]] = ()  # a person may write these, but no other master
    absent_codes: ClassVar[Collection[int]] = (0x0A, 0x0B)  # a gateway's 'no such device'
    # May answer all of a scan's reads in fewer requests. If it gives None, they are sent as usual.
    gather: Callable[[Sequence[Read]], Conversation[list[bytes] | None]] | None = None

    def __init__(self, settings: DeviceSettings, context: Context) -> None:
        self.settings = settings
        self.context = context

    @property
    def refresh_interval(self) -> float:
        return 40.0  # leaves time to learn a change within a minute

    def assumed(self) -> Setup:
        """A typical setup: for `daq check`, and to name the points before `learn` has returned."""
        return Setup(())

    def link_warnings(self, link: LinkSettings) -> list[str]:
        """What `daq check` should say about this link."""
        return []

    def login(self) -> Conversation[None]:
        """Sends the configured login or security code, if there is one."""
        yield from ()

    def learn(self) -> Conversation[Setup]:
        yield from ()
        return self.assumed()

    def refresh(self) -> Conversation[None]:
        """Reads the configuration, or its checksum, and raises Relearn if it has changed."""
        yield from ()

    def refused(self, request: Request, refusal: Refused) -> None:
        """May raise Relearn or Unusable. If not, the points concerned are `rejected`."""

    def before_scan(self) -> Conversation[None]:
        """Reads what the scan's own requests would wipe."""
        yield from ()

    def inspect(self, raws: Mapping[Field, Any]) -> Conversation[None]:
        """Sees the fields that a scan could read. May report notices, or raise as `refused` may."""
        yield from ()

    def chore(self) -> Conversation[None]:
        yield from ()

    @classmethod
    def identify(cls) -> Conversation[Identity | None]:
        """Whether the unit is this instrument. It only reads, and has not logged in."""
        yield from ()
        return None

    @classmethod
    def can_identify(cls) -> bool:
        return any("identify" in vars(kind) for kind in cls.__mro__ if kind is not Profile)

    def require_identity(self) -> Conversation[None]:
        """Raises WrongInstrument. A profile that has no `identify` takes any unit."""
        if self.can_identify() and (yield from self.identify()) is None:
            raise WrongInstrument(self.called)

    def check_generic(self, span: Span) -> Conversation[None]:
        """A `Write.check`, for a point that the config defines at these addresses."""
        yield from ()

    def generic_caveat(self, span: Span) -> Conversation[Caveat | None]:
        """A `Write.caveat`, likewise. It has no `in_force`, since the point's unit is unknown."""
        yield from ()
        return None

    def comms_test(self) -> Conversation[dict[str, Value]]:
        """Runs a harmless test that the instrument supports, and reads its own counters."""
        yield from ()
        return {}
