"""What is said to one device, and what its answers mean. No I/O: see `Conversation`."""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import structlog

from daq.config_types import PRIORITIES, Priority
from daq.modbus.requests import (
    Conversation,
    LinkDown,
    ModbusError,
    NoReply,
    Refused,
    Request,
    Span,
    as_words,
    read_request,
)
from daq.model import Condition, Layout, Quality, Value, some_labels
from daq.points.planner import Limits
from daq.points.refused_addresses import ADDRESS_REFUSALS, NOT_ABOUT_AN_ADDRESS, RefusedAddresses
from daq.points.scaling import TemperatureUnit
from daq.pollers.catalog import NO_REPLY
from daq.pollers.config import Intervals
from daq.pollers.correction_changes import note_correction_changes
from daq.pollers.last_learned import last_learned, remember
from daq.pollers.planning import Planning
from daq.pollers.scanplan import ScanPlan, Stage
from daq.profiles.config import DeviceSettings
from daq.profiles.contract import Context, Profile, Setup
from daq.profiles.registry import find_profile

log = structlog.get_logger()
MAX_REPLANS = 5  # in one scan; a refused address can hide an illegal gap beside it
SHORTEST_SILENT_REST, LONGEST_SILENT_REST = 2.0, 10.0


class Outcome(NamedTuple):
    """A scan, less its time."""

    layout: Layout
    values: list[Value]
    qualities: bytes
    conditions: list[Condition]


class _Replan(Exception):
    """A refusal has changed the limits, so the scan starts again."""


def limits_of(settings: DeviceSettings, profile: type[Profile]) -> Limits:
    max_block = min(settings.max_block or profile.max_block, profile.max_block)
    avoided = (*profile.illegal, *profile.secret)
    return Limits(max_block, settings.max_gap, profile.readable, avoided, settings.merge)


class Device:
    def __init__(
        self,
        name: str,
        settings: DeviceSettings,
        unit: TemperatureUnit = "C",
        memory: dict[str, Any] | None = None,
        intervals: Intervals | None = None,
    ) -> None:
        self._intervals = intervals  # recorded with the readings, for the rule for gaps
        self.name, self.settings, self.temperature_unit = name, settings, unit
        self.context = Context(memory=memory or {})
        kind = find_profile(settings.profile)
        self.profile = kind(settings, self.context)
        self.timeout = settings.timeout or kind.timeout
        self.inspecting = False
        self._inspects = kind.inspect is not Profile.inspect
        self._prepares = self.overrides("before_scan")
        self._refused = RefusedAddresses(limits_of(settings, kind))
        # Reads that timed out while the device answered others: since when, and the next try.
        self._silent: dict[Span, tuple[float, float]] = {}
        self._answered: set[Span] = set()
        self._failing: set[Span] = set()  # reads that are refused, but not for their address
        self._turn = 0
        self._witness: Span | None = None  # the read that last showed life
        self._clock = itertools.count()  # orders the reads of scans that overlap
        self._shown_at: dict[tuple[str | None, str], int] = {}
        self._adopt(last_learned(self.context.memory, settings, self.profile.assumed()))

    def overrides(self, method: str) -> bool:
        return getattr(type(self.profile), method) is not getattr(Profile, method)

    def _adopt(self, setup: Setup) -> None:
        unit, limits = self.temperature_unit, self._refused.limits
        self._planning = Planning.of(self.name, self.settings, setup, unit, self._intervals, limits)
        self.catalog = self._planning.catalog
        used = {item.priority for item in self.catalog.items}
        self.priorities = tuple(priority for priority in PRIORITIES if priority in used)
        self._stages: dict[tuple[Priority, ...], list[Stage]] = {}
        self._plans: dict[Stage, ScanPlan] = {}
        self._planned_for = self._refused.limits
        self._unheard = {point.name for point in self.catalog.points}

    def stages(self, due: tuple[Priority, ...]) -> list[Stage]:
        if due not in self._stages:
            self._stages[due] = self._planning.stages(due, self._refused.limits)
        return self._stages[due]

    def plan(self, stage: Stage) -> ScanPlan:
        if self._planned_for is not self._refused.limits:
            self._plans.clear()
            self._planned_for = self._refused.limits
        if stage not in self._plans:
            limits, label = self._refused.limits, self.settings.label
            self._plans[stage] = self._planning.plan(stage, limits, self.name, label)
        return self._plans[stage]

    def blank(self, quality: Quality) -> Outcome:
        """Every point, without a value."""
        count = len(self.catalog.points)
        layout = Layout(self.name, self.catalog.points, label=self.settings.label)
        return Outcome(layout, [None] * count, bytes([quality]) * count, [])

    def learn(self) -> Conversation[None]:
        if self.overrides("learn"):
            self._adopt((yield from self.profile.learn()))
            remember(self.context.memory, self.settings, self.catalog.setup)
        note_correction_changes(self.context, self.catalog.points)

    def probe(self) -> Conversation[None]:
        """Learns a device that was offline. Raises NoReply if it is still silent."""
        if self.overrides("learn"):
            yield from self.learn()
        else:
            yield from self._ask_witness(None)
        self._silent.clear()

    def scan(self, stage: Stage, now: float) -> Conversation[Outcome]:
        """Raises NoReply only if the whole device is silent."""
        self._refused.expire(now)
        if self._prepares:
            yield from self.profile.before_scan()
        for replans in range(MAX_REPLANS + 1):
            plan = self.plan(stage)
            try:
                answers, failed, moments = yield from self._read(plan, now, replans < MAX_REPLANS)
                break
            except _Replan:
                continue
        raws = plan.unpack(answers)
        if self._inspects:
            self.inspecting = True
            try:
                yield from self.profile.inspect(plan.by_field(raws, failed))
            finally:
                self.inspecting = False
        conditions = self._conditions(plan, raws, failed, moments) if plan.has_watches else []
        values, qualities = plan.values(raws, failed)
        if failed or self._unheard:
            conditions += self._silence(plan.layout, qualities)
        return Outcome(plan.layout, values, qualities, conditions)

    def _conditions(
        self, plan: ScanPlan, raws: list[Any], failed: dict[int, Quality], moments: list[int]
    ) -> list[Condition]:
        conditions = plan.point_conditions(raws, failed)
        for condition, read in plan.device_conditions(raws, failed):
            # A slow scan must not undo what a quicker, later one has shown.
            if moments[read] >= self._shown_at.get(condition[:2], 0):
                self._shown_at[condition[:2]] = moments[read]
                conditions.append(condition)
        return conditions

    def _silence(self, layout: Layout, qualities: bytes) -> list[Condition]:
        """The alarm for points that are silent while their device is not."""
        pairs = zip(layout.points, qualities, strict=True)
        silent = [point for point, quality in pairs if quality == Quality.COMM_ERROR]
        self._unheard.difference_update(point.name for point in layout.points)
        self._unheard.update(point.name for point in silent)
        if self._unheard and not silent:
            return []  # a scan at another priority will tell
        message = f"{self.name} answers, but not the request for {some_labels(silent)}"
        return [NO_REPLY._replace(active=bool(silent), message=message)]

    def _read(
        self, plan: ScanPlan, now: float, may_replan: bool
    ) -> Conversation[tuple[list[bytes], dict[int, Quality], list[int]]]:
        gather = self.profile.gather
        if gather and self._all_answer(plan) and (gathered := (yield from gather(plan.reads))):
            return gathered, {}, [next(self._clock) for _ in gathered]
        answers: list[bytes] = []
        failed: dict[int, Quality] = {}
        moments = []
        for number, request in enumerate(plan.requests):
            span = plan.reads[number].span
            answer = None
            if self._refused.resting(span, now):
                failed[number] = Quality.REJECTED
            elif span in self._silent and now < self._silent[span][1]:
                failed[number] = Quality.COMM_ERROR
            else:
                try:
                    answer = yield _once(request) if span in self._silent else request
                    self._heard(span)
                except Refused as refusal:
                    failed[number] = Quality.REJECTED
                    self.profile.refused(request, refusal)
                    found = refusal.code not in NOT_ABOUT_AN_ADDRESS and (
                        yield from self._find_cause(plan, number, refusal, now, may_replan)
                    )
                    if not found and refusal.code not in ADDRESS_REFUSALS:
                        self._note_failure(span, refusal)
                except NoReply as silence:
                    failed[number] = Quality.COMM_ERROR
                    yield from self._confirm_alive(span, silence)
                    yield from self._find_cause(plan, number, silence, now, may_replan)
                    self._note_silence(span, now)
            answers.append(bytes(span.byte_count) if answer is None else as_words(span, answer))
            moments.append(next(self._clock))
        return answers, failed, moments

    def _all_answer(self, plan: ScanPlan) -> bool:
        """Only a direct read shows that an address is refused."""
        return all(
            span in self._answered
            and not (span in self._refused or span in self._silent or span in self._failing)
            for span, _ in plan.reads
        )

    def _heard(self, span: Span) -> None:
        self._answered.add(span)
        if span in self._silent or span in self._failing:
            self._silent.pop(span, None)
            self._failing.discard(span)
            log.info("a block answers again", device=self.name, block=str(span))
        if span in self._refused:
            self._refused.healed(span)
            log.info("an address is no longer refused", device=self.name, block=str(span))

    def _note_failure(self, span: Span, refusal: Refused) -> None:
        if span not in self._failing:
            self._failing.add(span)
            reason = str(refusal)
            log.warning("a block is refused", device=self.name, block=str(span), reason=reason)

    def _find_cause(
        self, plan: ScanPlan, number: int, failure: ModbusError, now: float, may_replan: bool
    ) -> Conversation[bool]:
        read, known = plan.reads[number], self._refused.limits.refused
        try:
            if not (yield from self._refused.search(read, failure, now)):
                return False
        except ModbusError:
            may_replan = False  # the next scan finds out what else is wrong
        for span in sorted(self._refused.limits.refused - known):
            if span in self._refused.silent:
                log.warning("the device ignores an address", device=self.name, block=str(span))
                self._silent[span] = now, now + SHORTEST_SILENT_REST
                self._silent.pop(read.span, None)
            else:
                log.warning("the device refuses an address", device=self.name, block=str(span))
        # One wanted span may be a value joined to its scale, which can also be read apart.
        if may_replan and (len(read.wanted) > 1 or read.span in plan.joined_scales):
            raise _Replan
        return True

    def _confirm_alive(self, span: Span, silence: NoReply) -> Conversation[None]:
        """After a timeout, tells one dead block from a dead device."""
        if isinstance(silence, LinkDown):
            raise silence
        # Of a device that has yet to answer, the first witness may be the very address at fault.
        for _ in range(1 if self._answered else min(2, len(self._witnesses(span)))):
            with contextlib.suppress(NoReply):
                return (yield from self._ask_witness(span))
        raise silence

    def _note_silence(self, span: Span, now: float) -> None:
        if span not in self._silent:
            log.warning("a block does not answer", device=self.name, block=str(span))
        # Each try costs the link a timeout, so a long silence is tried ever less often.
        since, _ = self._silent.get(span, (now, now))
        longest = LONGEST_SILENT_REST * max(1, len(self._refused.silent))
        self._silent[span] = since, now + min(now - since, longest)

    def _witnesses(self, other_than: Span | None) -> list[Span]:
        """Reads that have worked before, if any has; then single values, as one may be ignored."""
        reads = [read for stage in self.stages(self.priorities) for read in self.plan(stage).reads]
        reads = [read for read in reads if read.span not in self._refused.silent] or reads
        spans = [read.span for read in reads if read.span != other_than]
        trusted = [span for span in spans if span in self._answered and span not in self._silent]
        ends = [end for read in reads[:1] for end in (read.wanted[-1], read.wanted[0])]
        return [span for span in dict.fromkeys([*(trusted or spans), *ends]) if span != other_than]

    def _ask_witness(self, other_than: Span | None) -> Conversation[None]:
        """Sends one read. Any answer shows life."""
        choices = self._witnesses(other_than)
        if not choices:
            raise NoReply("no reply")
        span = choices[self._turn % len(choices)]
        if self._witness and self._witness in choices:
            span = self._witness
        try:
            yield _once(read_request(span))
        except Refused:
            pass
        except NoReply:
            self._turn, self._witness = self._turn + 1, None
            raise
        self._answered.add(span)
        self._witness = span


def _once(request: Request) -> Request:
    return replace(request, repeatable=False)
