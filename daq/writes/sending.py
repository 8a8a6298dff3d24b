"""One command's way to its device: it keeps to a deadline, and knows whether it has written."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from daq.errors import DaqError
from daq.modbus.requests import (
    WRITE_FUNCTIONS,
    Conversation,
    ModbusError,
    NoReply,
    Refused,
    Request,
    read_request,
)
from daq.model import Value
from daq.points.generic import field_of
from daq.pollers.poller import Poller
from daq.pollers.schedule import Rank
from daq.pollers.station import State
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Relearn, Unusable
from daq.writes.audit import Outcome, Result
from daq.writes.plant import PlantConfig
from daq.writes.target import Plan, Target, written_span
from daq.writes.values import shown

Answer = TypeVar("Answer")
TROUBLE = (ModbusError, Unusable, DaqError)
GLANCE = 0.1
READ_BACK_PATIENCE = 15.0
READ_BACK_PAUSES = (0.0, 0.1, 0.4)  # a device may take a moment to show what it has taken
REST_TIME = 1.2  # in which a clock that shows seconds is sure to move
_STILL_WORKING = 0x05  # the exception that means 'accepted'


class Line:
    def __init__(
        self, poller: Poller, device: str, is_running: Callable[[], bool], rank: Rank = Rank.COMMAND
    ) -> None:
        self.poller, self.station = poller, poller.stations[device]
        self.device = self.station.device
        self._is_running, self._rank = is_running, rank
        self._sent = self._has_answered = False
        self._waited_since: int | None = None  # the connection count when a write found none

    @property
    def may_have_written(self) -> bool:
        return self._sent or self._waited_since not in (None, self.poller.link.session)

    def follows(self, config: PlantConfig, point: str) -> bool:
        """False between a reload and the restart of the link that it has changed."""

        def rules(settings: DeviceSettings | None) -> Any:
            given = settings and settings.points.get(point)
            if not (settings and given):
                return None
            where = settings.link, settings.address, settings.profile, settings.outputs.get(point)
            return where, given.model_copy(update={"alarms": {}})  # limits restart nothing

        return (
            rules(self.device.settings) == rules(config.devices.get(self.device.name))
            and self.poller.link.settings == config.links.get(self.poller.link.name)
            and self.device.temperature_unit == config.temperature_unit
        )

    async def converse(
        self, conversation: Conversation[Answer], deadline: float, overtime: float = 0.0
    ) -> Answer:
        """Sends nothing after the deadline, or once it has begun to write, after the overtime."""
        watched = self._watched(conversation, deadline)
        task = asyncio.create_task(self.poller.converse(self.device.name, watched, self._rank))
        try:
            while not task.done():
                left = self._time_left(deadline + overtime * self.may_have_written)
                await asyncio.wait([task], timeout=min(left, GLANCE))
            return task.result()
        finally:
            task.cancel()

    def _time_left(self, deadline: float) -> float:
        if not self._is_running():
            raise DaqError("the service is stopping or reloading")
        if (left := deadline - time.monotonic()) <= 0:
            raise DaqError("its time ran out while it waited for the link")
        return left

    def _watched(self, conversation: Conversation[Answer], deadline: float) -> Conversation[Answer]:
        resume: Callable[[Any], Any] = conversation.send
        answer: Any = None
        request: Any = None
        try:
            while True:
                request = resume(answer)
                if isinstance(request, Request) and request.function in WRITE_FUNCTIONS:
                    self._note_write(deadline)
                try:
                    resume, answer = conversation.send, (yield request)
                except ModbusError as error:
                    resume, answer = conversation.throw, error
        except StopIteration as end:
            result: Answer = end.value
            return result
        except Refused as refusal:
            try:
                self.device.profile.refused(request, refusal)  # it may know a plainer reason
            except Relearn:
                self.poller.relearn(self.device.name)
            raise
        finally:
            conversation.close()

    def _note_write(self, deadline: float) -> None:
        if self.may_have_written:
            return
        self._time_left(deadline)
        # The poller starts a conversation at its turn, so on an open link this goes out now.
        if self.poller.link.is_open:
            self._sent = True
        else:
            self._waited_since = self.poller.link.session

    async def reach(self, deadline: float) -> None:
        """Makes sure of the kind of instrument. One that is marked offline is probed at once."""
        profile = self.device.profile
        if self.station.state is not State.OFFLINE:
            if profile.can_identify():
                await self.converse(profile.require_identity(), deadline)
            return
        self.poller.link.hurry()
        try:
            if profile.can_identify():
                await self.converse(profile.require_identity(), deadline)
            else:
                await self.converse(self.device.probe(), deadline)
        except NoReply as silence:
            raise DaqError(f"the device is offline: {silence}") from None
        if self.station.state is State.OFFLINE:
            self.station.state = State.LEARNING
            self.poller.relearn(self.device.name)

    async def require_rest(self, target: Target, deadline: float) -> None:
        if target.at_rest:
            field, reason = target.at_rest
            before = await self.converse(field.read(), deadline)
            await asyncio.sleep(REST_TIME)
            if await self.converse(field.read(), deadline) != before:
                raise ValueError(reason)

    async def learned(self, deadline: float) -> None:
        """Returns once the polled device is known, and has just shown that it is unchanged."""
        while True:
            while self.station.state is State.LEARNING:
                await asyncio.sleep(min(self._time_left(deadline), GLANCE / 2))
            if self.station.state is not State.ONLINE:
                raise DaqError(f"the device is {self.station.state}: {self.station.problem}")
            try:
                await self.converse(self.device.profile.refresh(), deadline)
            except Relearn:
                self.poller.relearn(self.device.name)
            if self.station.state is State.ONLINE:
                return

    async def hail(self, plan: Plan, deadline: float, *, afresh: bool = True) -> None:
        """Reads from a device that has not been read, or `afresh` from one that no poll reads.

        A write's acknowledgement is a copy of the request, so an adapter's echo passes for it
        until a read has shown the link that the adapter echoes.
        """
        is_unpolled = not (self.device.priorities or self.device.overrides("learn"))
        is_unheard = self.station.diagnostics.response_time is None
        if self._has_answered or not (is_unheard or (is_unpolled and afresh)):
            return
        points = self.device.settings.points.values()
        # Some devices ignore a read of what can only be written.
        polled = (field_of(p).span for p in points if p.is_generic and p.enabled is not False)
        span = next(polled, None) or written_span(plan.requests[0])
        await self.converse(_any_answer(read_request(span)), deadline)
        self._has_answered = True

    def then_relearn(self, writing: Conversation[Answer]) -> Conversation[Answer]:
        """At once, so that no scan is decoded by a configuration that has just been replaced."""
        try:
            return (yield from writing)
        finally:
            if self.may_have_written:
                self.poller.relearn(self.device.name)

    async def deliver(
        self,
        target: Target,
        plan: Plan,
        deadline: float,
        *,
        read_back: bool = True,
        relearn: bool = False,
    ) -> Result:
        """Checks the device's kind and state, writes, reads back, and says what is in force."""
        result = await self._deliver(target, plan, deadline, read_back, relearn)
        if result.outcome != "written" or not target.may_have_caveat:
            return result
        deadline = time.monotonic() + READ_BACK_PATIENCE
        try:
            for pause in READ_BACK_PAUSES:
                await asyncio.sleep(pause)
                caveat = await self.converse(target.caveat(plan, self.device.profile), deadline)
                if caveat is None or caveat.outcome != "mismatch":
                    break
        except TROUBLE as error:
            doubt = f"{result.message}, but reading what is in force failed: {error}"
            return result._replace(outcome="unknown", message=doubt)
        if caveat is None:
            return result
        return result._replace(outcome=caveat.outcome, message=f"{result.message}; {caveat.text}")

    async def _deliver(
        self, target: Target, plan: Plan, deadline: float, read_back: bool, relearn: bool
    ) -> Result:
        def result(outcome: Outcome, message: str) -> Result:
            return Result(outcome, message, plan.value, target.unit)

        counts, lost = self.station.diagnostics.counts, None
        retries = counts["retries"]
        try:
            await self.converse(target.check(plan, self.device.profile), deadline)
            await self.hail(plan, deadline, afresh=read_back)
            retries = counts["retries"]
            writing = _each(plan.requests)
            await self.converse(self.then_relearn(writing) if relearn else writing, deadline)
        except (ValueError, *TROUBLE) as error:
            if not self.may_have_written:
                return refusal_for(error)
            # After a retry, the refusal says nothing of the try whose reply was lost.
            if _is_final(error) and counts["retries"] == retries:
                return result("failed", f"the device answered with {error}")
            lost = f"it was sent, but not acknowledged ({error})"

        done = f"wrote {described(target, plan)}"
        if not (target.reads_back and read_back):
            if lost:
                return result("unknown", f"{lost}, and it cannot be read back")
            return result("written", f"{done}; it is not read back")
        try:
            holds, held = await self._read_back(target, plan)
        except TROUBLE as error:
            if not lost and target.is_generic and _is_unreadable(error):
                return result("written", f"{done}; the device refuses to read it back")
            before = lost or "the device acknowledged it"
            return result("unknown", f"{before}, and reading it back failed: {error}")
        found = f"reads back as {shown(held, target.unit)}"
        if not lost:
            if holds:
                return result("written", f"{done}, and read it back")
            return result("mismatch", f"{done}, but it {found}")
        keeps_a_value = all(request.repeatable for request in plan.requests)
        if holds and (keeps_a_value or target.shows_arrival):
            return result("written", f"{lost}; it {found}")
        if keeps_a_value:
            return result("failed", f"{lost}, and it {found}")
        return result("unknown", f"{lost}; it {found}, which does not show whether it was acted on")

    async def _read_back(self, target: Target, plan: Plan) -> tuple[bool, Value]:
        deadline = time.monotonic() + READ_BACK_PATIENCE
        for pause in READ_BACK_PAUSES:
            await asyncio.sleep(pause)
            if (verdict := await self.converse(target.verify(plan), deadline))[0]:
                break
        return verdict


def described(target: Target, plan: Plan) -> str:
    rounded = "" if plan.value == plan.asked else f" (the nearest to {shown(plan.asked)})"
    return shown(plan.value, target.unit) + rounded


def refusal_for(error: Exception) -> Result:
    about = "the device could not be read: " if isinstance(error, Refused) else ""
    return Result("refused", f"{about}{error}")


def _any_answer(request: Request) -> Conversation[None]:
    with contextlib.suppress(Refused):
        yield request


def _each(requests: Iterable[Request]) -> Conversation[None]:
    for request in requests:  # noqa: UP028 (answers are sent in, which a tuple cannot take)
        yield request


def _is_final(error: Exception) -> bool:
    return error.code != _STILL_WORKING if isinstance(error, Refused) else type(error) is Unusable


def _is_unreadable(error: Exception) -> bool:
    return isinstance(error, Refused) and error.code in (0x01, 0x02, 0x03)
