"""One task for each link: takes its devices' requests in turn, and is the only one to retry."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Sequence

from daq.errors import DaqError
from daq.modbus.framing import is_read
from daq.modbus.link import HungUp, Link
from daq.modbus.requests import (
    BUSY,
    Commit,
    Conversation,
    LinkDown,
    ModbusError,
    NoReply,
    Refused,
    Request,
    Result,
)
from daq.model import HealthRow
from daq.pollers import schedule
from daq.pollers.config import Intervals
from daq.pollers.device import Device
from daq.pollers.jobs import Job
from daq.pollers.load import LoadMeter
from daq.pollers.patience import Patience
from daq.pollers.schedule import EARLY, Arbiter, Rank
from daq.pollers.station import Listener, State, Station

MAX_COMMANDS = 256  # waiting on one link
MAX_LOGINS = 3  # for one request
MAX_HANG_UPS = 8  # for one request, which may need markers and checks
BUSY_PAUSE = 0.05
LONGEST_REST = 30.0  # the load is worked out between requests, or else this often
DEAF_LIMIT = 10.0  # a link that has given no byte for this long is reopened at a timeout
DISMISSED = "the service is reloading, or the device is changing to its other link"
COMMAND_PAUSE = 3.0  # longer than any between the steps of one command


class Poller:
    def __init__(
        self,
        link: Link,
        devices: Sequence[Device],
        intervals: Intervals,
        listener: Listener,
        *,
        phase: float = 0.0,
        scanning: bool = True,
    ) -> None:
        """Without `scanning`, it sends only what `converse` is given."""
        self.link = link
        self.stations: dict[str, Station] = {}
        self.meter = LoadMeter(link.name, self.stations.values(), time.monotonic())
        self.progress_due = math.inf  # if the task has not moved by then, it is stuck
        self._scanned = self.stations.values() if scanning else ()
        self._held_until: dict[int, float] = {}  # by address, from dismissed devices
        self._listener = listener
        self._jobs: list[Job] = []
        self._commands: set[Job] = set()
        self._inspector: dict[str, Job] = {}  # while a scan is inspected, its device is its own
        self._arbiter = Arbiter()
        self._patience = Patience(max(len(devices), 1), time.monotonic())
        self._left: Station | None = None  # if the link did not wait out the latest request
        link.on_late_reply = self._heard_late
        self._closes_after_scan = link.settings.close_after_scan
        self._resting: tuple[asyncio.Future[None], asyncio.TimerHandle] | None = None
        self._commits: set[asyncio.Task[None]] = set()
        self.admit(devices, intervals, phase)

    def admit(self, devices: Sequence[Device], intervals: Intervals, phase: float) -> None:
        """Starts to poll these too. The others go on as they were."""
        for index, device in enumerate(devices):
            self.seat(device, device.settings.address, intervals, (phase + index) / len(devices))

    def seat(self, device: Device, address: int, intervals: Intervals, phase: float) -> Station:
        device.context.only_master = self.link.settings.only_master
        counts = self.link.counts[address]
        station = Station(device, address, intervals, phase, counts, self, self._listener)
        station.held_until = self._held_until.pop(address, 0.0)
        self.stations[device.name] = station
        self._wake()
        return station

    def dismiss(self, device: str) -> None:
        """No more is sent to it. The answer to a request that is on its way is thrown away."""
        station = self.stations[device]
        for job in [job for job in self._jobs if job.device == device]:
            if job in self._commands:
                self._end(job, LinkDown(DISMISSED))
            self.drop(job)
        station.hand_over_notices()
        self._held_until[station.address] = station.held_until
        del self.stations[device]

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            while True:
                now = time.monotonic()
                for station in self._scanned:
                    if station.wake_at <= now + EARLY:
                        station.wake(now)
                if now >= self.meter.due:
                    self.meter.update(now)
                if self._jobs and (job := self._next_job(now)):
                    await self._step(job, self.stations[job.device])
                else:
                    await self._rest(loop, now)
        finally:
            self._wake()  # ends the timer of a rest
            self.link.close()
            for task in self._commits:
                task.cancel()
            for job in list(self._commands):
                self._end(job, LinkDown("the link is being closed"))

    async def converse(
        self, device: str, conversation: Conversation[Result], rank: Rank = Rank.COMMAND
    ) -> Result:
        """Runs a conversation between the scans' requests. If cancelled, no more of it is sent."""
        if device not in self.stations:
            raise DaqError(DISMISSED)
        if len(self._commands) >= MAX_COMMANDS:
            raise DaqError(f"link {self.link.name} already has {MAX_COMMANDS} commands waiting")
        result: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        job = Job(
            device,
            conversation,
            rank,
            done=lambda _, value: None if result.done() else result.set_result(value),
            failed=lambda _, error: None if result.done() else result.set_exception(error),
            abandoned=result.done,
        )
        self._commands.add(job)
        if rank is Rank.COMMAND:
            self.stations[device].commanded_at = time.monotonic()
        self.add(job)
        return await result

    def is_commanded(self, device: str) -> bool:
        """Whether a write or another command to the device may be under way."""
        is_recent = time.monotonic() - self.stations[device].commanded_at < COMMAND_PAUSE
        return is_recent or any(job.device == device for job in self._commands)

    def relearn(self, device: str) -> None:
        if station := self.stations.get(device):  # a reload may have dismissed it
            station.relearn()
        self._wake()

    def add(self, job: Job) -> None:
        self._jobs.append(job)
        self._wake()

    def drop(self, job: Job) -> None:
        if not job.ended:
            job.ended = True
            self._jobs.remove(job)
            self._commands.discard(job)
            self.stations[job.device].ended(job)
            if self._inspector.get(job.device) is job:
                del self._inspector[job.device]
            job.conversation.close()

    def probe_delay(self, failures: int) -> float:
        stations = self.stations.values()
        if not any(station.state in (State.ONLINE, State.LEARNING) for station in stations):
            self.link.close()  # it may be half open, and nobody loses by a fresh start
            delay = schedule.probe_delay(failures, 0.0)
            for station in stations:  # a longer wait spared units that are now silent too
                station.probe_within(delay)
            return delay
        cost = sum(station.probe_cost for station in stations if station.state is State.OFFLINE)
        return schedule.probe_delay(failures, cost)

    def _next_job(self, now: float) -> Job | None:
        ready = [
            job
            for job in self._jobs
            if not job.parked
            and self.stations[job.device].held_until <= now
            and (self._inspector.get(job.device, job) is job or job.rank is Rank.COMMAND)
        ]
        return self._arbiter.choose(ready, now) if ready else None

    def _rest(self, loop: asyncio.AbstractEventLoop, now: float) -> asyncio.Future[None]:
        if self._closes_after_scan and not self._jobs:
            self.link.close()
        until = now + LONGEST_REST
        for station in self._scanned:
            if station.wake_at < until:
                until = station.wake_at
        for job in self._jobs:
            if now < (held := self.stations[job.device].held_until) < until:
                until = held
        self.progress_due = until
        wakeup = loop.create_future()
        self._resting = wakeup, loop.call_later(max(until - now, EARLY), self._wake)
        return wakeup

    def _wake(self) -> None:
        if self._resting:
            (wakeup, timer), self._resting = self._resting, None
            timer.cancel()
            if not wakeup.done():
                wakeup.set_result(None)

    async def _step(self, job: Job, station: Station) -> None:
        """Sends at most one request."""
        if self._must_log_in(station):
            if job.failed == self._login_failed:
                self.drop(job)  # its connection is gone; the job that needs it starts another
            else:
                await self._prepare(job, station)
            return
        if job.request is None:
            job.started = job.started or time.monotonic()
            self._advance(job, station, None)
        if job.ended or job.parked or job.request is None:
            return
        if job.left_waiting:
            self._look_back(job, station, job.request, *job.left_waiting)
        elif not self.link.is_open:
            await self._prepare(job, station)
        elif job.abandoned and job.abandoned():
            self.drop(job)
        else:
            await self._send(job, station, job.request)

    def _must_log_in(self, station: Station) -> bool:
        link = self.link
        return station.logs_in and (station.session != link.visit or not link.is_visiting)

    async def _prepare(self, job: Job, station: Station) -> None:
        """Opens the link, and puts the device's login ahead of the job."""
        settings = self.link.settings
        self.progress_due = time.monotonic() + settings.connect_timeout + settings.connect_delay
        try:
            await self.link.open()
            job.logins += 1
            if job.logins > MAX_LOGINS + station.device.settings.retries:
                raise LinkDown(f"{settings.endpoint} closes each connection")
        except LinkDown as error:
            station.diagnostics.counts["link_errors"] += 1
            station.probe_cost = 0.0
            self._end(job, error)
            await asyncio.sleep(0)  # a link that fails at once must not hold the event loop
            return
        if self.stations.get(job.device) is not station:
            return  # it was dismissed meanwhile
        station.device.context.peer = self.link.peer
        if self._must_log_in(station):
            station.session = self.link.visit
            login = station.device.profile.login()
            self._jobs.insert(
                0, Job(job.device, login, Rank.COMMAND, lambda *_: None, self._login_failed)
            )

    def _login_failed(self, login: Job, error: Exception) -> None:
        station = self.stations[login.device]
        station.session = None
        for job in [job for job in self._commands if job.device == login.device]:
            self._end(job, error)
        if self._scanned:
            station.failed(login, error)

    async def _send(self, job: Job, station: Station, request: Request) -> None:
        device, counts = station.device, station.diagnostics.counts
        if not job.counted:
            counts["retries" if job.tries else "requests"] += 1
        job.counted = False
        began = time.monotonic()
        self.progress_due = began + self.link.longest_exchange(device.timeout)
        is_alone = len(self.stations) == 1
        patience = math.inf if is_alone else self._patience_with(job, station, request, began)
        result: bytes | ModbusError
        try:
            result = await self.link.exchange(station.address, request, device.timeout, patience)
        except ModbusError as error:
            result = error
        now = time.monotonic()
        if not self._closes_after_scan:
            device.context.reconnections = self.link.session - 1
        station.held_until = now + station.request_delay

        if isinstance(result, HungUp) and job.hang_ups < MAX_HANG_UPS:
            job.hang_ups, job.counted = job.hang_ups + 1, True  # to connect again is no retry
            if not station.logs_in:
                job.logins = 0
            return
        job.hang_ups = 0
        self._time(station, result, now, now - began)
        if isinstance(result, Refused):
            counts[f"exception_{result.code:02x}"] += 1
            if result.code in device.profile.absent_codes:
                result = NoReply(f"the gateway answers with {result}")
        if isinstance(result, NoReply):
            self._unanswered(station, result, now, now - began)
            if job.rank is not Rank.COMMAND and not job.ended:
                self._jobs.sort(key=lambda each: each.device == job.device)  # the others go first
            if patience < math.inf and self.link.answer_due > now + EARLY:
                station.held_until = max(station.held_until, self.link.answer_due)
                job.left_waiting, self._left = (result, self._overheard(station)), station
                return
        else:
            self.meter.answered_time += now - began
            station.diagnostics.timed(now - began)
            station.answers, job.logins = True, 0
        self._retry_or_advance(job, station, request, result)

    def _patience_with(self, job: Job, station: Station, request: Request, now: float) -> float:
        patience = self._patience.of(station.name, station.device.timeout, now)
        if patience >= station.device.timeout or job.rank is Rank.COMMAND or not is_read(request):
            return math.inf
        others = (each.state for each in self._scanned if each is not station)
        return patience if {State.ONLINE, State.LEARNING}.intersection(others) else math.inf

    def _time(self, station: Station, result: bytes | ModbusError, now: float, took: float) -> None:
        left, self._left = self._left, None
        if not isinstance(result, NoReply):
            if left and took > self._patience.usual(station.name):
                left.probe_cost += took  # a gateway went on waiting for that unit
            self._patience.answered(station.name, took)
        elif not isinstance(result, LinkDown):
            self._patience.unanswered(station.name, now)

    def _overheard(self, station: Station) -> int:
        return station.diagnostics.counts["late_replies"] + self.link.garbled

    def _heard_late(self, unit: int) -> None:
        for job in self._jobs:
            station = self.stations[job.device]
            if job.left_waiting and station.address == unit:
                station.held_until = time.monotonic() + station.request_delay
                self._patience.answered_late(station.name)
                self._wake()

    def _look_back(
        self, job: Job, station: Station, request: Request, error: NoReply, overheard: int
    ) -> None:
        """The timeout is over. If the unit may have answered within it, that try does not count."""
        job.left_waiting = None
        if self._overheard(station) == overheard:
            self._retry_or_advance(job, station, request, error)
        else:
            self._patience.answered_late(station.name)
            job.counted = True

    def _retry_or_advance(
        self, job: Job, station: Station, request: Request, result: bytes | ModbusError
    ) -> None:
        device, counts = station.device, station.diagnostics.counts
        failover = station.failover
        if (
            failover
            and job not in self._commands
            and not job.ended
            and failover.after_try(request, result)
        ):
            return
        if isinstance(result, bytes):
            counts["good"] += 1
            self._advance(job, station, result)
            return
        busy = isinstance(result, Refused) and result.code == BUSY
        if busy:
            station.held_until += BUSY_PAUSE
        may_retry = request.repeatable and station.answers and job.tries < device.settings.retries
        if (busy or isinstance(result, NoReply)) and may_retry:
            job.tries += 1
            return
        counts["bad"] += 1
        self._advance(job, station, result)

    def _unanswered(self, station: Station, error: NoReply, now: float, cost: float) -> None:
        station.device.context.silences += 1
        self.meter.wasted_time += cost
        station.probe_cost = cost
        if isinstance(error, LinkDown):
            station.diagnostics.counts["link_errors"] += 1
            return
        if not self.link.framing.numbers_replies and cost >= station.device.timeout:
            station.held_until += station.device.timeout  # it may yet speak; others go on
        if now - self.link.last_heard > DEAF_LIMIT + 2 * cost:
            self.link.close()

    def _advance(self, job: Job, station: Station, result: bytes | ModbusError | None) -> None:
        """Gives the conversation its answer, and takes its next request."""
        if job.ended:
            return
        try:
            if isinstance(result, ModbusError):
                step = job.conversation.throw(result)
            else:
                step = next(job.conversation) if result is None else job.conversation.send(result)
        except StopIteration as end:
            self.drop(job)
            station.hand_over_notices()
            job.done(job, end.value)
        except Exception as error:
            self._end(job, error)
        else:
            self._await_turn(job, station, step)

    def _await_turn(self, job: Job, station: Station, step: Request | Commit) -> None:
        if not station.device.inspecting:
            self._inspector.pop(job.device, None)
        elif job.rank is not Rank.COMMAND:
            self._inspector[job.device] = job
        if isinstance(step, Request):
            job.request, job.tries = step, 0
            return
        station.hand_over_notices()
        job.parked = True

        async def resume() -> None:
            await self._listener.committed()
            job.parked, job.request = False, None
            self._wake()

        task = asyncio.create_task(resume())
        self._commits.add(task)
        task.add_done_callback(self._commits.discard)

    def _end(self, job: Job, error: Exception) -> None:
        if not job.ended:
            self.drop(job)
            self.stations[job.device].hand_over_notices()
            job.failed(job, error)

    def health(self) -> list[HealthRow]:
        link = {
            "up": int(self.link.problem is None),
            "load": round(self.meter.load, 4),
            "overloaded": int(self.meter.overloaded),
            "connections": self.link.session,
        }
        rows = [HealthRow("link", self.link.name, link)]
        for name, station in self.stations.items():
            if station.state is State.STANDBY:
                continue
            fields = station.diagnostics.fields(station.device.priorities)
            up = {} if station.is_unpolled else {"up": int(station.is_up)}
            rows.append(HealthRow("device", name, {**up, **fields}))
        return rows
