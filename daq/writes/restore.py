"""Writes a file's settings to an instrument: check, show, then audit and read back each."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

from daq.errors import DaqError, UsageError
from daq.modbus.requests import ModbusError
from daq.points.config import PointSettings
from daq.points.scaling import TemperatureUnit
from daq.pollers.catalog import reported_unit
from daq.pollers.schedule import Rank
from daq.writes.audit import NO_AUDIT, Entry, Result
from daq.writes.command import Json
from daq.writes.sending import TROUBLE, Line, refusal_for
from daq.writes.settings import Reading, map_of
from daq.writes.writer import PATIENCE, TRANSFER_PATIENCE, Writer, deadline_for

if TYPE_CHECKING:
    from daq.profiles.settings.contract import Change, KeyPath, Plan, Step

WAIT_PAUSE, WAIT_BEGINS, WAIT = 0.5, 3.0, 30.0


class _Prepared(NamedTuple):
    reading: Reading
    plan: Plan
    steps: Sequence[Step]
    left: Sequence[Change]  # read-only

    @property
    def digest(self) -> str:
        """Of the differences, so that only those which a person has seen are written."""
        return hashlib.sha256("\n".join(map(str, self.plan.changes)).encode()).hexdigest()


class Restorer:
    """What is `saved` has the file's `profile`, and its nested `settings` or a register image."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self.marks: Counter[str] = Counter()  # counts beginnings and ends: odd while one runs

    async def preview(self, device: str, saved: Any) -> Json:
        """Only reads. A bad file gives `problems`, each with the keys of its setting."""
        from daq.profiles.settings.planning import BadSettings

        self._authorise(device, saved)
        try:
            prepared = await self._prepare(device, saved)
        except BadSettings as bad:
            return {"problems": bad.problems}
        except UsageError:
            raise
        except (ValueError, *TROUBLE) as error:
            raise DaqError(f"{device}: refused: {refusal_for(error).message}") from None
        return {
            "problems": [],
            "changes": [change.as_json() for change in prepared.plan.changes],
            "left": [f"{change} ({change.setting.read_only})" for change in prepared.left],
            "writes": bool(prepared.steps),
            "replaces_all": any(step.until for step in prepared.steps),
            "digest": prepared.digest,
        }

    async def restore(
        self,
        device: str,
        saved: Any,
        source: str,
        by: str,
        expires: int | None = None,
        agreed: str | None = None,
    ) -> Result:
        from daq.profiles.settings.planning import BadSettings

        known = device if device in self._writer.config().devices else None
        entry = Entry(known, None, f"restore of {device} from {source}", by, "cli")
        try:
            self._authorise(device, saved)
            async with self._writer.turn(device, deadline_for(expires)):
                prepared = await self._prepare(device, saved)
                self._authorise(device, saved)  # a reload may have come between
                if agreed not in (None, prepared.digest):
                    raise DaqError("its settings have changed since the differences were shown")
                self.marks[device] += 1
                try:
                    result = await self._write(prepared, entry)
                finally:
                    self.marks[device] += 1
        except BadSettings as bad:
            keys, problem = bad.problems[0]
            result = Result("refused", f"{'.'.join(keys)}: {problem}", is_bad_usage=True)
        except (ValueError, *TROUBLE) as error:
            result = refusal_for(error)._replace(is_bad_usage=isinstance(error, UsageError))
        return await self._writer.conclude(entry, result)

    def _authorise(self, device: str, saved: Any) -> None:
        kind, settings = map_of(self._writer, device), self._writer.settings(device)
        if (profile := saved.get("profile")) not in (None, settings.profile):
            raise UsageError(
                f"the file is for the profile {profile}, and {device} is {settings.profile}"
            )
        point = settings.points.get(kind.permission or "")
        if not (settings.allow_restore or (point and point.writable)):
            needs = f"'allow_restore: true' under {device}"
            if kind.permission:
                needs = f"'{kind.permission}: {{writable: true}}' under the points, or {needs}"
            raise DaqError(f"a restore needs {needs}")

    async def _prepare(self, device: str, saved: Any) -> _Prepared:
        from daq.profiles.settings.planning import plan_for, plan_for_image

        image = None if "settings" in saved else map_of(self._writer, device).from_image(saved)
        reading = Reading(self._writer, device, Rank.HIGH)
        await reading.identify()
        held, settings = await reading.registers(), reading.map
        if image is None:
            plan, left = await asyncio.to_thread(
                plan_for, settings, held, dict(_flattened(saved["settings"]))
            )
        else:
            plan, left = plan_for_image(settings, held, image), []
        self._check_bounds(device, plan)
        if steps := settings.steps(plan):
            await reading.line.converse(settings.check_state(plan), reading.deadline)
        return _Prepared(reading, plan, steps, left)

    def _check_bounds(self, device: str, plan: Plan) -> None:
        """A file may not set a value that the config forbids to a write."""
        points, unit = self._writer.settings(device).points, self._writer.config().temperature_unit
        for change in plan.changes:
            for name in change.setting.points:
                if not (point := points.get(name)):
                    continue
                self._writer.check_not_held("devices", device, "points", name)
                value, low, high = _as_written(change, point, unit), point.min, point.max
                if (low is not None and value < low) or (high is not None and value > high):
                    raise ValueError(f"{change} is outside the 'min' and 'max' of {device}.{name}")

    async def _write(self, prepared: _Prepared, entry: Entry) -> Result:
        reading, plan, steps, _ = prepared
        if not steps:
            return Result("written", "the instrument holds these settings already")
        audit, total, done = self._writer.audit, len(plan.changes), 0
        with audit.intent(entry, None):
            for step in steps:
                if failure := await self._take(step, reading.line, entry):
                    return await _stopped(reading, failure, step, done, total)
                done += len(step.changes)
        message = f"{_count(total) if total else 'the configuration was'} {reading.map.done}"
        if caveat := reading.map.caveat(plan):
            return Result("pending", f"{message}; {caveat}")
        return Result("written", message)

    async def _take(self, step: Step, line: Line, whole: Entry) -> Result | None:
        """What went wrong, if anything did."""
        audit = self._writer.audit
        entries = [(whole._replace(what=f"{c}, in a restore"), c.new) for c in step.changes]
        with audit.intent(*entries[0]) if len(entries) == 1 else contextlib.nullcontext():
            is_audited = await audit.is_stored()
            failure = await _run(step, line) if is_audited else Result("refused", NO_AUDIT)
        for entry, value in entries:
            audit.record(entry, (failure or Result("written", "read back"))._replace(value=value))
        return failure


def _as_written(change: Change, point: PointSettings, unit: TemperatureUnit) -> float:
    """The number that a named write would take for it. A difference is in the instrument's unit."""
    from daq.profiles.settings.codings import converted

    coding, (number, _, shown_in) = change.setting.coding, str(change.new).partition(" ")
    if (own := getattr(coding, "own", None)) is None:
        return float(number)
    is_difference = getattr(coding, "is_difference", False)
    target = own if is_difference else reported_unit(own, point, unit)[0] or own
    return float(converted(Fraction(number), shown_in, target, is_difference))


async def _run(step: Step, line: Line) -> Result | None:
    from daq.profiles.settings.contract import RestoreFailed, RestoreMismatch

    try:
        deadline = time.monotonic() + PATIENCE
        waits = await line.converse(line.then_relearn(step.run()), deadline, TRANSFER_PATIENCE)
        if waits and step.until:
            await _wait(step, line)
    except RestoreMismatch as error:
        return Result("mismatch", str(error))
    except RestoreFailed as error:
        return Result("failed", str(error))
    except (ValueError, *TROUBLE) as error:
        return Result("unknown", str(error)) if line.may_have_written else refusal_for(error)
    return None


async def _wait(step: Step, line: Line) -> None:
    """It may be silent for long. One that answers, and still says no, is taken as it is."""
    assert step.until
    began = time.monotonic()
    while True:
        await asyncio.sleep(WAIT_PAUSE)
        try:
            is_ready = await line.converse(step.until(), began + WAIT)
        except ModbusError:
            continue
        if is_ready or time.monotonic() > began + WAIT_BEGINS:
            return


async def _stopped(reading: Reading, failure: Result, step: Step, done: int, total: int) -> Result:
    if not reading.line.may_have_written:
        return failure
    parts = [failure.message]
    if len(step.changes) == 1 and not step.until and total > 1:
        parts = [
            f"it stopped at change {done + 1} of {total}, {step.changes[0]}: {failure.message}",
            f"{_count(done)} written before it, and {total - done - 1} not tried",
        ]
    elif len(step.changes) == 1:
        parts = [f"it stopped at {step.changes[0]}: {failure.message}"]
    if failure.outcome == "unknown" and "again" not in failure.message:
        parts.append("it may be partly restored, so do it again")
    try:
        condition = await reading.line.converse(
            reading.map.condition(), time.monotonic() + PATIENCE
        )
    except TROUBLE:
        condition = "the instrument does not say whether it is live"
    outcome = "failed" if failure.outcome == "refused" else failure.outcome
    return Result(outcome, "; ".join([*parts, condition] if condition else parts))


def _count(settings: int) -> str:
    return "1 setting was" if settings == 1 else f"{settings} settings were"


def _flattened(given: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, str]]:
    if isinstance(given, Mapping):
        for key, value in given.items():
            yield from _flattened(value, (*path, key))
    else:
        yield path, str(given)
