"""What happens at the recorder, as events. Each is noted in memory together with its notice."""

from __future__ import annotations

import re
from collections.abc import Callable

from daq.modbus.requests import COMMIT, Conversation, write_register
from daq.profiles.contract import Context, Notice
from daq.profiles.eurotherm.configuration import LATCHED, ChannelConfig
from daq.profiles.eurotherm.registers import (
    ACTIVE,
    ALARM_NUMBERS,
    FIELD_NUMBERS,
    UNACKNOWLEDGED,
    Channel,
    Group,
    Reader,
    alarm_bits,
    plain_text,
)

MAX_PARTS_AT_ONCE = 20  # of one group, so that a flood leaves room for the others
MAX_MESSAGE_BYTES = 3000
_PART_BYTES = 60
_DATE_AND_TIME = re.compile(rb"\d\d/\d\d/\d\d \d\d:\d\d:\d\d ")


def note_counter(context: Context, counter: int) -> None:
    """The counter of configuration changes starts from 0 at power-up."""
    before = context.memory.get("config_counter", counter)
    context.memory["config_counter"] = counter
    if counter < before:
        context.notices.append(
            Notice("system", "reset", "The recorder restarted or lost power", severity="warning")
        )
        context.memory.pop("alarm_words", None)  # nobody acknowledged what the restart wiped
        before = 0
    if counter > before:
        message = "The recorder's configuration was changed"
        context.notices.append(Notice("system", "configuration_changed", message, value=counter))


def last_alarm_words(context: Context) -> dict[str, int]:
    """By point; only those that are not 0."""
    words: dict[str, int] = context.memory.setdefault("alarm_words", {})
    return words


def note_alarm_word(
    context: Context, channel: Channel, config: ChannelConfig, word: int, label: str
) -> None:
    words = last_alarm_words(context)
    previous = words.pop(channel.name, 0)
    if word:
        words[channel.name] = word
    for number in ALARM_NUMBERS:
        before, now = alarm_bits(previous, number), alarm_bits(word, number)
        if not before & UNACKNOWLEDGED or now & UNACKNOWLEDGED:
            continue
        # An alarm that does not latch may drop both bits by itself when its cause goes.
        alarm = config.alarm(number)
        if before & ACTIVE and not now & ACTIVE and not (alarm and alarm.enable == LATCHED):
            continue
        message = f"Alarm {number} of {label} was acknowledged at the recorder"
        context.notices.append(
            Notice("alarm", f"alarm_{number}", message, channel.name, state="acknowledged")
        )


def note_batch(
    context: Context, reader: Reader, group: Group, label: str, running: int
) -> Conversation[None]:
    before = context.memory.setdefault(group.batch_name, {"running": running})
    if running == before["running"]:
        return
    # By its end, a batch's fields may already hold those of the next one.
    fields = before.get("fields")
    if fields is None:
        fields = yield from _read_batch_fields(reader, group)
    code, verb = ("batch_start", "started") if running else ("batch_stop", "stopped")
    message = f"A batch {verb} in {label}" + (f": {fields}" if fields else "")
    context.notices.append(Notice("message", code, message, group.batch_name))
    context.memory[group.batch_name] = {"running": running, "fields": fields if running else None}


def _read_batch_fields(reader: Reader, group: Group) -> Conversation[str]:
    fields = []
    for number in FIELD_NUMBERS:
        field = group.batch_field(number)
        data = yield from reader.read_if_fitted(field.address, field.length)
        if text := plain_text(data or b""):
            fields.append(f'field {number} "{text}"')
    return ", ".join(fields)


def collect_messages(
    context: Context,
    reader: Reader,
    group: Group,
    require_identity: Callable[[], Conversation[None]],
) -> Conversation[None]:
    """Takes the parts that wait in a group's queue. Each is stored before it is released."""
    length = group.text_length
    # `text` is the message so far. `held` is a part that is stored but perhaps not yet released.
    state = context.memory.setdefault(f"messages_{group.number}", {"text": "", "held": None})

    def report(ending: str = "") -> None:
        message = plain_text(bytes.fromhex(state["text"]))
        state["text"] = ""
        if message:
            notice = Notice("message", "text", message + ending, group.batch_name)
            context.notices.append(notice)

    for taken in range(MAX_PARTS_AT_ONCE):
        if not (yield from length.read()):
            state["held"] = None
            if not taken:  # the rest has had since the last visit to turn up
                report(" [incomplete]")
            return
        if not taken:
            yield from require_identity()
        stamped = yield from reader.read(length.address + 1, 4 + _PART_BYTES // 2)
        if stamped.hex() != state["held"]:
            part, is_last, _ = stamped[-_PART_BYTES:].partition(b"\0")
            if _DATE_AND_TIME.match(part):
                report(" [incomplete]")
            state["text"] += part.hex()
            state["held"] = stamped.hex()
            if is_last or len(state["text"]) >= 2 * MAX_MESSAGE_BYTES:
                report()
        yield COMMIT
        # A second try would release the next part unread.
        yield write_register(length.address, 0, repeatable=False)
        state["held"] = None
