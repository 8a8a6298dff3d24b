"""The recorder's points and alarms, from its configuration."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

from daq.model import Quality, Severity
from daq.points.fields import Field
from daq.points.point import Alarm, Point, Sample
from daq.profiles.eurotherm.configuration import (
    ALARM_TYPES,
    OFF,
    SWITCHED_OFF,
    TRIGGER,
    ChannelConfig,
    Configuration,
    GroupConfig,
)
from daq.profiles.eurotherm.registers import (
    ACTIVE,
    ALARM_NUMBERS,
    CHANNELS,
    FIELD_NUMBERS,
    GROUPS,
    STATUS,
    Channel,
    Group,
    plain_text,
)

NAMES = (
    *(channel.name for channel in CHANNELS),
    "status",
    *(group.batch_name for group in GROUPS),
    *(group.batch_field_name(n) for group in GROUPS for n in FIELD_NUMBERS),
)
HARDWARE_ERROR, RANGING_ERROR = 4, 5
_QUALITIES = {
    1: Quality.OFF,
    2: Quality.OVER_RANGE,
    3: Quality.UNDER_RANGE,
    HARDWARE_ERROR: Quality.DEVICE_FAULT,
    RANGING_ERROR: Quality.DEVICE_FAULT,
    8: Quality.NO_DATA,
}
# The manual has two tables of the status word. This is every bit that either names.
_FAULT_BITS: tuple[tuple[int, str, str, Severity], ...] = (
    (0, "clock_failure", "has a failed real-time clock", "warning"),
    (1, "media_worn", "has a worn disk", "warning"),
    (2, "media_corrupt", "has a corrupt card or disk", "warning"),
    (3, "media_missing", "has no card or disk", "info"),
    (4, "media_full", "has a full card or disk", "warning"),
    (5, "history_failure", "has a failed history partition", "critical"),
    (6, "recording_failure", "has a failed recording engine", "critical"),
)
_CHANNEL_FAILURE = (7, 9)  # one from each table
_STATUS_BITS = (
    *((bit, code) for bit, code, _, _ in _FAULT_BITS),
    *((bit, "channel_failure") for bit in _CHANNEL_FAILURE),
)


def decode_channel(value: float | None, status: int, _alarm_word: int) -> Sample:
    if status or value is None:
        return None, _QUALITIES.get(status, Quality.INVALID)
    return value, Quality.GOOD


def all_points(found: Configuration) -> Iterator[Point]:
    for channel, config in found.channels.items():
        yield _channel_point(channel, config, channel not in found.unused)
    yield Point(
        "status", (STATUS,), label="Recorder status", decimals=0, group="status", bits=_STATUS_BITS
    )
    for group, group_config in found.groups.items():
        yield from _batch_points(group, group_config)


def device_alarms(a_point_has_failed: Callable[[], bool]) -> tuple[tuple[None, Alarm], ...]:
    def channel_failure(word: int) -> bool | None:
        if not any(word >> bit & 1 for bit in _CHANNEL_FAILURE):
            return False
        # A point that is polled has an alarm of its own for this.
        return None if a_point_has_failed() else True

    alarms = (
        *(Alarm(code, text, (STATUS,), _has(bit), level) for bit, code, text, level in _FAULT_BITS),
        Alarm("channel_failure", "has a failed channel", (STATUS,), channel_failure, "critical"),
    )
    return tuple((None, alarm) for alarm in alarms)


def all_problems(found: Configuration) -> Iterator[tuple[str, str]]:
    for channel, config in found.channels.items():
        problems = []
        if config.refused:
            problems.append(f"its configuration, from register {channel.configuration}, is refused")
        for number, alarm in enumerate(config.alarms, start=1):
            address = channel.alarm_enable(number)
            if alarm.enable > TRIGGER:
                problems.append(
                    f"register {address} holds {alarm.enable}, which is no alarm enable"
                )
            elif alarm.enable != OFF and alarm.type >= len(ALARM_TYPES):
                problems.append(
                    f"register {address + 1} holds {alarm.type}, which is no alarm type"
                )
        if problems:
            yield channel.name, "; ".join(problems)


def _has(bit: int) -> Callable[[int], bool]:
    return lambda word: bool(word >> bit & 1)


def _channel_point(channel: Channel, config: ChannelConfig, enabled: bool) -> Point:
    status, word = channel.status, channel.alarm_word
    # All four whatever the configuration says, so that no bit goes unseen.
    alarms = [_process_alarm(config, number, (status, word)) for number in ALARM_NUMBERS]
    alarms += [
        Alarm(
            "hardware_error", "has a hardware error", (status,), HARDWARE_ERROR.__eq__, "critical"
        ),
        Alarm("ranging_error", "has a ranging error", (status,), RANGING_ERROR.__eq__),
    ]
    return Point(
        channel.name,
        (channel.value, status, word),
        # With its unit unknown, a number could be taken for anything.
        (lambda *_: (None, Quality.REJECTED)) if config.refused else decode_channel,
        config.label,
        config.unit,
        alarms=tuple(alarms),
        enabled=enabled,
        states=config.states,
    )


def _process_alarm(config: ChannelConfig, number: int, fields: tuple[Field, Field]) -> Alarm:
    message = f"is in alarm {number}"
    severity: Severity = "warning"
    alarm = config.alarm(number)
    if alarm and alarm.enable != OFF and alarm.type < len(ALARM_TYPES):
        message += f": {ALARM_TYPES[alarm.type]}"
        if alarm.setpoint is not None:
            message += f", setpoint {alarm.setpoint}".removesuffix(".0")
            message += f" {config.unit}" if config.unit else ""
        if alarm.enable == TRIGGER:
            severity = "info"
    test = partial(_is_active, ACTIVE << 4 * (number - 1))
    return Alarm(f"alarm_{number}", message, fields, test, severity)


def _is_active(mask: int, status: int, word: int) -> bool | None:
    # A broken sensor is driven out of range, and trips limits on its way.
    return bool(word & mask) if status <= SWITCHED_OFF else None


def _batch_points(group: Group, config: GroupConfig) -> Iterator[Point]:
    yield Point(
        group.batch_name,
        (group.batch_running,),
        lambda flag: (flag, Quality.GOOD) if flag in (0, 1) else (None, Quality.INVALID),
        f"{config.label} batch",
        decimals=0,
        group="status" if config.members else "cj",  # each group costs a request
        states=((0, "Stopped"), (1, "Running")),
    )
    for number in FIELD_NUMBERS:
        yield Point(
            group.batch_field_name(number),
            (group.batch_field(number),),
            lambda data: (plain_text(data), Quality.GOOD),
            f"{config.label} batch field {number}",
            group="cj",
            is_text=True,
            enabled=False,
        )
