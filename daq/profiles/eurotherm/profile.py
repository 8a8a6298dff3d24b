"""What is said to the recorder, and when."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from daq.modbus.config import LinkSettings
from daq.modbus.requests import (
    BUSY,
    REPORT_ID,
    Conversation,
    LinkDown,
    NoReply,
    Refused,
    Request,
    Span,
    diagnostic,
    read_words,
)
from daq.model import Quality, Value
from daq.points.fields import Field
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import (
    Context,
    Identity,
    Profile,
    Relearn,
    Setup,
    Unusable,
    WrongInstrument,
)
from daq.profiles.eurotherm import events, points, writes
from daq.profiles.eurotherm import registers as reg
from daq.profiles.eurotherm.config import EurothermSettings
from daq.profiles.eurotherm.configuration import (
    SWITCHED_OFF,
    ChannelConfig,
    Configuration,
    GroupConfig,
    read_alarms,
    read_configuration,
)
from daq.profiles.eurotherm.login import as_ipv4, digest, login_request

LOGIN_BACK_OFF, LONGEST_LOGIN_BACK_OFF = 60.0, 900.0
_TYPICAL_INPUTS = 6
_ILLEGAL_FUNCTION = 0x01
_LOOP_BACK = diagnostic(0, 0x5051)
_NO_ADDRESS = "the password is keyed by the recorder's IPv4 address: set 'login_address'"
_BAD_LOGIN = (
    "the recorder refused the login: the user name or the password is wrong, "
    "the user may not connect from remote, or 'login_address' is needed"
)
_UNANSWERED_LOGIN = (
    "the recorder did not answer the login: the user name or the password may be wrong"
)


class Eurotherm(Profile):
    settings: EurothermSettings
    settings_model = EurothermSettings
    point_names = points.NAMES
    write_names = writes.NAMES
    output_names = writes.OUTPUT_NAMES
    faults = ("login_required", "login_failed", "wrong_instrument")
    timeout = 1.0
    max_block = reg.MAX_BLOCK
    readable = reg.both_tables(reg.RUN_TIME, Span("holding", 0xA1D9, 3 * 255))
    illegal = reg.both_tables(Span("holding", 0, 1), Span("holding", 0xFFF5, 11))
    secret = reg.both_tables(reg.LOGIN)
    settings_map = "daq.profiles.eurotherm.settings:RecorderMap"
    absent_codes = (0x0B,)  # its 0x0A asks for a login

    def __init__(self, settings: DeviceSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._reader = reg.Reader(min(settings.max_block or self.max_block, self.max_block))
        self._found = Configuration()
        self._watched: list[tuple[reg.Channel, Field, Field]] = []
        self._failed: set[reg.Channel] = set()
        self._is_current = False  # `_found` is ahead of the setup, and need not be read again
        self._login_worked = False
        self._next_login, self._back_off, self._login_problem = -math.inf, LOGIN_BACK_OFF, ""
        self._learned_on: int | None = None  # the count of reconnections, if a connection lasts
        self._table = None
        if self.settings.indirection:
            from daq.profiles.eurotherm.indirection import Indirection

            self._table = Indirection(context, self._reader.max_block, self.require_identity)
            self.gather = self._table.gather

    def assumed(self) -> Setup:
        typical = Configuration()
        for channel in reg.CHANNELS:
            if channel.place < _TYPICAL_INPUTS or channel.name in self.settings.points:
                typical.channels[channel] = ChannelConfig()
        for group in reg.GROUPS:
            typical.groups[group] = GroupConfig(f"Group {group.number}", int(group.number == 1))
        return self._setup(typical, learned=False)

    def link_warnings(self, link: LinkSettings) -> list[str]:
        warnings = []
        if link.framing == "ascii":
            warnings.append("the recorder speaks Modbus TCP or RTU, not ASCII")
        if link.framing != "tcp" and self.settings.plain_password:
            warnings += [] if self.settings.login_address else [_NO_ADDRESS]
        return warnings

    def login(self) -> Conversation[None]:
        if self.settings.username is None:
            return
        self._login_worked = False
        request = login_request(self.settings.username, self._password_digest())
        # This read also shows the link whether its adapter echoes.
        is_locked = yield from self._is_locked()
        if (wait := self._next_login - self.context.clock()) > 0:
            if is_locked or not self.settings.identify:
                raise _login_fault("login_failed", self._login_problem, wait)
            return
        # Set first, since a bad login may lose the connection, and this conversation with it.
        wait, self._login_problem = self._back_off, _UNANSWERED_LOGIN
        self._next_login = self.context.clock() + wait
        self._back_off = min(2 * wait, LONGEST_LOGIN_BACK_OFF)
        try:
            yield from _send_login(request)
        except Refused as refusal:
            if refusal.code == BUSY:
                self._next_login, self._back_off = -math.inf, wait
                raise
            self._login_problem = _BAD_LOGIN
        except NoReply:
            pass
        else:
            self._next_login, self._back_off = -math.inf, LOGIN_BACK_OFF
            return
        raise _login_fault("login_failed", self._login_problem, wait)

    def _is_locked(self) -> Conversation[bool]:
        """A recorder that wants a login shows nothing else of itself."""
        try:
            yield from self.require_identity()
        except Refused as refusal:
            if refusal.code != reg.LOGIN_REQUIRED:
                raise
            return True
        return False

    def require_identity(self) -> Conversation[None]:
        if self.settings.identify:
            yield from _require_recorder()

    def learn(self) -> Conversation[Setup]:
        is_current, self._is_current = self._is_current, False
        if self._table:
            self._table.forget()
        reconnections = self.context.reconnections
        # Read first, so that a change during the rest shows in the next scan.
        counter = yield from reg.CONFIG_COUNTER.read()
        events.note_counter(self.context, counter)
        if not is_current or counter != self._found.counter:
            self._found = yield from read_configuration(self._reader, counter, self.settings.points)
        self._watched = [(c, c.status, c.alarm_word) for c in self._found.channels]
        self._failed.clear()
        self._note_connection(reconnections)
        return self._setup(self._found, learned=True)

    def refresh(self) -> Conversation[None]:
        if (yield from reg.CONFIG_COUNTER.read()) != self._found.counter:
            raise Relearn

    def refused(self, request: Request, refusal: Refused) -> None:
        if refusal.code != reg.LOGIN_REQUIRED:
            return
        if self.settings.username is None:
            raise _login_fault(
                "login_required", "the recorder needs a login: set 'username' and 'password'"
            )
        if self._login_worked:
            raise Relearn  # it has forgotten us, as after a restart on a serial line
        raise _login_fault("login_failed", _BAD_LOGIN)

    def inspect(self, raws: Mapping[Field, Any]) -> Conversation[None]:
        counter = raws.get(reg.CONFIG_COUNTER)
        if counter is None:
            return
        self._login_worked = True
        if counter != self._found.counter:
            raise Relearn
        if self._learned_on not in (None, self.context.reconnections):
            yield from self._check_after_restart(counter)
        yield from self._inspect_channels(raws)
        for group, config in self._found.groups.items():
            if (running := raws.get(group.batch_running)) in (0, 1):
                yield from events.note_batch(
                    self.context, self._reader, group, config.label, running
                )
        if self._is_current:
            raise Relearn

    def chore(self) -> Conversation[None]:
        for group in list(self._found.groups):
            if group.number in self.settings.text_messages:
                yield from events.collect_messages(
                    self.context, self._reader, group, self.require_identity
                )

    @classmethod
    def identify(cls) -> Conversation[Identity | None]:
        try:
            company, product, _, feature_table = yield from read_words(*reg.PERMANENT_ID)
        except Refused as refusal:
            if refusal.code == reg.LOGIN_REQUIRED and (yield from _is_no_gateway()):
                return Identity("Eurotherm recorder (login required)")
            return None
        if (company, feature_table) != (reg.COMPANY_ID, reg.FEATURE_TABLE):
            return None
        try:
            product = (yield from reg.MODEL.read()) or product
            tag = reg.plain_text((yield from reg.DESCRIPTOR.read()))
        except Refused:
            tag = ""
        return Identity(f"Eurotherm {product:X} recorder", tag=tag or None)

    def comms_test(self) -> Conversation[dict[str, Value]]:
        if (yield _LOOP_BACK) != _LOOP_BACK.pdu[1:]:
            raise NoReply("the loop-back test came back changed")
        status, counter = yield from read_words("holding", reg.STATUS.address, 2)
        return {"loop_back": "ok", "status": status, "configuration_changes": counter}

    def _setup(self, found: Configuration, *, learned: bool) -> Setup:
        by_channel = writes.channel_writes(found, self.settings.points) if learned else ()
        return Setup(
            tuple(points.all_points(found)),
            points.device_alarms(lambda: bool(self._failed)),
            every_scan=(reg.CONFIG_COUNTER,),
            writes=(*writes.fixed_writes(found.channels if learned else ()), *by_channel),
            problems=tuple(points.all_problems(found)),
        )

    def _check_after_restart(self, counter: int) -> Conversation[None]:
        """A restart sets the counter back, which can hide a change."""
        reconnections = self.context.reconnections
        found = yield from read_configuration(self._reader, counter, self.settings.points)
        self._note_connection(reconnections)
        if found != self._found:
            self._found, self._is_current = found, True
            raise Relearn

    def _note_connection(self, before_reading: int) -> None:
        # Some gateways close the socket after every reply, and then that is no sign of a restart.
        now = self.context.reconnections
        self._learned_on = now if now - before_reading <= 1 else None

    def _password_digest(self) -> int:
        if not self.settings.plain_password:
            return 0
        address = as_ipv4(self.settings.login_address or self.context.peer)
        if address is None:
            raise _login_fault("login_failed", _NO_ADDRESS)
        return digest(self.settings.plain_password, address)

    def _inspect_channels(self, raws: Mapping[Field, Any]) -> Conversation[None]:
        last_words = events.last_alarm_words(self.context)
        for channel, status_field, word_field in self._watched:
            status, word = raws.get(status_field), raws.get(word_field)
            if status is None or word is None:
                continue
            if status in (points.HARDWARE_ERROR, points.RANGING_ERROR):
                self._failed.add(channel)
            elif self._failed:
                self._failed.discard(channel)
            before = last_words.get(channel.name, 0)
            if status == SWITCHED_OFF:
                last_words.pop(channel.name, None)
            elif word != before and status < points.HARDWARE_ERROR:
                yield from self._check_setpoints(channel, word & ~before)
                config = self._found.channels[channel]
                named = self.settings.points.get(channel.name)
                label = (named.label if named else None) or config.label or channel.name
                events.note_alarm_word(self.context, channel, config, word, label)

    def _check_setpoints(self, channel: reg.Channel, new_bits: int) -> Conversation[None]:
        """An event quotes the setpoint, which may have been changed without the counter moving."""
        raised = [n for n in reg.ALARM_NUMBERS if reg.alarm_bits(new_bits, n) & reg.ACTIVE]
        if not raised:
            return
        config = self._found.channels[channel]
        alarms = yield from read_alarms(self._reader, channel, max(len(config.alarms), *raised))
        if alarms and alarms != config.alarms:
            self._found.channels[channel] = config._replace(alarms=alarms)
            self._is_current = True


def _login_fault(code: str, message: str, wait: float = LOGIN_BACK_OFF) -> Unusable:
    return Unusable(code, message, Quality.REJECTED, wait)


def _send_login(request: Request) -> Conversation[None]:
    try:
        yield request
    except LinkDown:
        raise
    except NoReply:
        yield from reg.CONFIG_COUNTER.read()  # firmware before 3.0 does not answer a good login


def _require_recorder() -> Conversation[None]:
    try:
        company, _, _, feature_table = yield from read_words(*reg.PERMANENT_ID)
        if (company, feature_table) == (reg.COMPANY_ID, reg.FEATURE_TABLE):
            return
    except Refused as refusal:
        if refusal.code in (reg.LOGIN_REQUIRED, BUSY):
            raise
    raise WrongInstrument("a Eurotherm recorder")


def _is_no_gateway() -> Conversation[bool]:
    """A gateway with no path says 0x0A to everything. A locked recorder may not."""
    try:
        return (yield _LOOP_BACK) == _LOOP_BACK.pdu[1:]
    except Refused as refusal:
        if refusal.code != reg.LOGIN_REQUIRED:
            return False
    try:
        yield REPORT_ID
    except Refused as refusal:
        return refusal.code == _ILLEGAL_FUNCTION
    return False
