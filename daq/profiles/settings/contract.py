"""How a profile declares the settings that its instrument holds.

A profile names a subclass of `SettingsMap` in `Profile.settings_map`. It is imported only when it
is needed, and like a profile it does no I/O. The unit has been identified before any of this:

- To show or watch: `read`, then `declare`.
- To restore: `read` and `declare`; the file's values are encoded; `problems`, `steps` and
  `check_state` may refuse; then each step is audited and run, and `caveat` has the last word.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

from daq.errors import DaqError, UsageError
from daq.modbus.requests import (
    Conversation,
    ModbusError,
    Refused,
    Span,
    Table,
    pack_words,
    read_words,
    write_register,
    write_registers,
)
from daq.model import Value
from daq.profiles.contract import Profile
from daq.profiles.settings.codings import Coding, Shown, Words

KeyPath = tuple[str, ...]


class Registers(dict[tuple[Table, int], int]):
    """Unsigned words by table and address. What could not be read is absent."""

    def words(self, span: Span) -> Words | None:
        try:
            return tuple(self[span.table, address] for address in range(span.address, span.end))
        except KeyError:
            return None

    def holding(self, address: int) -> int | None:
        return self.get(("holding", address))

    def put(self, span: Span, words: Iterable[int]) -> None:
        self.update(((span.table, at), word) for at, word in enumerate(words, span.address))


@dataclass(frozen=True)
class Setting:
    path: KeyPath  # its keys in the file, such as ("profile_3", "segment_1", "temperature")
    span: Span  # never a password
    coding: Coding
    read_only: str | None = None  # why a restore never writes it
    # It gives settings that are declared after it their coding, as a data format or a range does.
    # If a file changes it, those that the file leaves out keep their values, or it is refused.
    governs: bool = False
    points: tuple[str, ...] = ()  # the writes whose `min` and `max` it keeps


class Change(NamedTuple):
    setting: Setting
    old: Shown | None  # None if it could not be read
    new: Shown

    def __str__(self) -> str:
        return change_in_words(self.setting.path, self.old, self.new)

    def as_json(self) -> dict[str, Any]:
        return {"setting": ".".join(self.setting.path), "old": self.old, "new": self.new}


class Plan(NamedTuple):
    """What a restore is to do."""

    held: Registers
    wanted: Registers  # all of `held`, with the changes made
    changes: Sequence[Change]  # in the order of their declaration
    given: Mapping[KeyPath, str] | None = None  # the file's settings; None for a register image


class Step(NamedTuple):
    """A part of a restore. It writes and reads back, and may raise RestoreFailed."""

    run: Callable[[], Conversation[Any]]
    changes: Sequence[Change] = ()  # those that are in the instrument once it has returned
    # If `run` returns true, this is asked until it does too, while the instrument may be silent.
    until: Callable[[], Conversation[bool]] | None = None


class RestoreFailed(DaqError):
    """Writing had begun, and the instrument's answers show that it did not succeed."""


class RestoreMismatch(RestoreFailed):
    """What was read back differs from what was written."""


class SettingsMap:
    """One device's settings. A subclass gives `read` and `declare`, and what else it needs."""

    # A point whose 'writable: true' allows a restore, as the device's 'allow_restore' does.
    permission: ClassVar[str | None] = None
    why_unread: ClassVar[str] = "the instrument refuses to show it"
    recipe_points: ClassVar[tuple[str, ...]] = ()  # see `recipe`
    done: ClassVar[str] = "written and read back"

    def __init__(self, profile: Profile, unit: str) -> None:
        self.profile = profile
        self.unit = unit  # °C, °F or K: the one in which temperatures are shown

    def read(self) -> Conversation[Registers]:
        """Only reads. `read_spans` does for most."""
        raise NotImplementedError

    def declare(self, registers: Registers) -> Sequence[Setting]:
        """Pure. The registers may be those that a restore is about to write, and may lack some."""
        raise NotImplementedError

    def problems(self, plan: Plan) -> Iterable[tuple[KeyPath, str]]:
        """Values that are each in range, but do not go together."""
        return ()

    def check_state(self, plan: Plan) -> Conversation[None]:
        """Only reads. Raises ValueError, with the reason, if the instrument's state forbids it."""
        yield from ()

    def steps(self, plan: Plan) -> Sequence[Step]:
        """Pure, and may raise ValueError. By default each change is written and read back alone."""
        for change in plan.changes:
            if change.old is None:
                raise ValueError(f"{in_words(change.setting.path)}: {self.why_unread}")
        return [Step(partial(self.write, change, plan), (change,)) for change in plan.changes]

    def write(self, change: Change, plan: Plan) -> Conversation[None]:
        span, coding = change.setting.span, change.setting.coding
        words = plan.wanted.words(span)
        assert words is not None
        try:
            if span.size == 1 and not self.profile.settings.write_multiple:
                yield write_register(span.address, words[0])
            else:
                yield write_registers(span.address, pack_words(words))
        except Refused as refusal:
            raise RestoreFailed(f"the instrument answered with {refusal}") from None
        except ModbusError:
            if (yield from read_words(*span)) != words:  # it may be only the reply that was lost
                raise
            return
        if (found := coding.show((yield from read_words(*span)))) != coding.show(words):
            raise RestoreMismatch(f"it reads back as {found}")

    def caveat(self, plan: Plan) -> str | None:
        """Why what is written is not in force yet. The outcome is then `pending`."""
        return None

    def condition(self) -> Conversation[str | None]:
        """How a restore that failed has left the instrument, beyond the settings written."""
        yield from ()
        return None

    def warnings(self) -> Conversation[list[str]]:
        """What a person should know about the settings that were just read."""
        yield from ()
        return []

    @classmethod
    def recipe(cls, readings: Mapping[str, Value]) -> str | None:
        """The top key of the recipe that runs while the `recipe_points` have these values."""
        return None

    def read_image(self) -> Conversation[dict[str, Any] | None]:
        """For an instrument that is also saved register by register, as JSON with `holding`."""
        yield from ()
        return None

    @classmethod
    def from_image(cls, saved: Any) -> Registers:
        """Raises UsageError for what is not fit to be restored."""
        raise UsageError("this instrument has no backup of its registers; give its settings")


def read_spans(
    spans: Iterable[Span], limit: int, locked: Sequence[int] = ()
) -> Conversation[Registers]:
    """At most `limit` registers a request. One that gets an exception in `locked` is left out."""
    registers = Registers()
    for table, first, size in spans:
        for address in range(first, first + size, limit):
            block = Span(table, address, min(limit, first + size - address))
            try:
                registers.put(block, (yield from read_words(*block)))
            except Refused as refusal:
                if refusal.code not in locked:
                    raise
    return registers


def in_words(path: Sequence[str]) -> str:
    """`profile 3, segment 1: temperature`."""
    *groups, name = (key.replace("_", " ") for key in path)
    return f"{', '.join(groups)}: {name}" if groups else name


def change_in_words(path: Sequence[str], old: Shown | None, new: Shown | None) -> str:
    """`profile 3, segment 1: temperature 347 °F -> 401 °F`."""
    before, after = ("(none)" if v is None else "(empty)" if v == "" else v for v in (old, new))
    if before == after:
        return f"{in_words(path)} stays {after}, and is written in its new coding"
    return f"{in_words(path)} {before} -> {after}"
