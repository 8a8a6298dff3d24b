"""The faults that last: on a line, behind a sink, and of the service itself."""

import asyncio
import contextlib
import random
import resource
import signal
import time
from typing import NamedTuple

from benchmarks.soak.collector import REGISTERS, RELOADS
from benchmarks.soak.lines import SocketLine
from benchmarks.soak.slave import BUSY

SECONDS_A_KILL = 20
FULL_RUN = 600
DWINDLING_ROOM = [4_000_000 >> halvings for halvings in range(8)]  # bytes
LONG_FREEZE = 11  # seconds at least: longer than daq expects a reply


class Episode(NamedTuple):
    kind: str
    units: tuple[int, ...]  # those that could not be read meanwhile
    start: float
    end: float


class Trouble:
    """Each `on_…` is one lane of faults, drawn from the seed, that runs until the time is up."""

    def __init__(self, seed, seconds):
        self.episodes = []
        self._seed, self._seconds = seed, seconds
        self._deadline = time.monotonic() + seconds
        self._pace = min(1.0, max(0.25, seconds / FULL_RUN))  # a short run has short episodes

    async def wait(self, seconds):
        """False once the time is up."""
        left = self._deadline - time.monotonic()
        await asyncio.sleep(min(seconds, left))
        return seconds < left

    async def _lane(self, name, kinds, pause, lengths):
        """Each kind in turn, in a new order each round, with how long it is to last."""
        chance = random.Random(f"{self._seed} {name}")
        while True:
            for kind in chance.sample(kinds, len(kinds)):
                if not await self.wait(chance.uniform(0, pause) * self._pace):
                    return
                yield kind, chance.uniform(0.5, chance.choice(lengths) * self._pace), chance

    @contextlib.contextmanager
    def _episode(self, kind, units=()):
        start = time.time()
        yield
        self.episodes.append(Episode(kind, tuple(units), start, time.time()))

    async def on_units(self, name, line):
        refusals = {"gateway_0a": 0x0A, "gateway_0b": 0x0B, "long_busy": BUSY}
        kinds = ["dead_unit", "three_dead_units", "illegal_address", *refusals]
        async for kind, seconds, chance in self._lane(f"units {name}", kinds, 15, [5, 20]):
            units = chance.sample(list(line.slave.units.values()), 3 if "three" in kind else 1)
            with self._episode(kind, [unit.address for unit in units]):
                for unit in units:
                    unit.silent, unit.refusal = "dead" in kind, refusals.get(kind)
                    unit.illegal = (
                        {chance.choice(REGISTERS)} if kind == "illegal_address" else set()
                    )
                await self.wait(seconds)
                for unit in units:
                    unit.silent, unit.refusal, unit.illegal = False, None, set()

    async def on_freezes(self, name, line):
        async for kind, seconds, chance in self._lane(
            f"freezes {name}", ["frozen_unit"], 120, [20]
        ):
            unit = chance.choice(list(line.slave.units.values()))
            with self._episode(kind, [unit.address]):
                unit.frozen = True
                await self.wait(LONG_FREEZE + seconds)
                unit.frozen, unit.thawed_at = False, time.time()

    async def on_gateway(self, name, line):
        """No unit is excused: values must keep coming."""
        async for kind, seconds, _ in self._lane(f"gateway {name}", ["replaying"], 60, [20, 60]):
            with self._episode(kind):
                line.slave.replaying = True
                await self.wait(seconds)
                line.slave.replaying = False

    async def on_machine(self, collector):
        """As when a virtual machine is paused."""
        units = [unit for line in collector.lines.values() for unit in line.slave.units]
        async for kind, seconds, _ in self._lane("machine", ["frozen_daq"], 200, [20]):
            with self._episode(kind, units):
                collector.process.send_signal(signal.SIGSTOP)
                try:
                    await self.wait(LONG_FREEZE + seconds)
                finally:
                    collector.process.send_signal(signal.SIGCONT)

    async def on_line(self, name, line):
        kinds = ["port_gone"]
        if isinstance(line, SocketLine):
            kinds = ["socket_refused", "socket_dropped", "socket_half_open"]
        async for kind, seconds, _ in self._lane(f"line {name}", kinds, 80, [2, 10]):
            with self._episode(kind, line.slave.units):
                if kind == "socket_dropped":
                    line.drop_connections()
                elif kind == "socket_half_open":
                    line.forget_connections()
                else:
                    line.unplug()
                    await self.wait(seconds)
                    await line.plug_in()

    async def on_sink(self, name, proxy):
        faults = {
            "sink_down": proxy.down,
            "sink_cut": proxy.cut,
            "sink_slow": lambda: proxy.slow(0.7),
            "sink_swallows": proxy.swallow,
            "sink_swallows_replies": lambda: proxy.swallow(requests=False),
        }
        async for kind, seconds, _ in self._lane(f"sink {name}", list(faults), 30, [5, 20, 60]):
            with self._episode(kind):
                faults[kind]()
                await self.wait(0 if kind == "sink_cut" else seconds)
                proxy.up()

    async def on_servers(self, influx, broker):
        # A broker that is killed forgets what it has acknowledged, which no client can mend.
        kinds = ["influxd_restart", "influxd_kill", "broker_restart"]
        async for kind, seconds, _ in self._lane("servers", kinds, 100, [2, 10]):
            server = broker if kind == "broker_restart" else influx
            with self._episode(kind):
                await asyncio.to_thread(server.stop, kill=kind == "influxd_kill")
                await self.wait(seconds)
                await asyncio.to_thread(server.start)

    async def on_config(self, collector):
        async for kind, _, _ in self._lane(f"config {collector.name}", RELOADS, 30, [2]):
            if collector.is_ready:
                with self._episode(kind):
                    collector.reload(kind)

    async def on_disk(self, collector):
        """The room runs out by degrees, or else every write fails at once, also that of the log."""
        kinds = ["disk_fills", "disk_full"]
        async for kind, seconds, _ in self._lane("disk", kinds, 100, [5, 15]):
            pid = collector.process.pid
            with self._episode(kind):
                limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
                size = (collector.folder / "data" / "history.db").stat().st_size
                for room in DWINDLING_ROOM if kind == "disk_fills" else [-size]:
                    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size + room, limits[1]))
                    await self.wait(0.5)
                await self.wait(seconds)
                resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)

    async def on_process(self, collector):
        chance = random.Random(f"{self._seed} kills")
        units = [unit for line in collector.lines.values() for unit in line.slave.units]
        count = max(3, round(self._seconds / SECONDS_A_KILL))
        began, slot = time.monotonic(), self._seconds / count

        async def kill_and_start():
            await collector.end(signal.SIGKILL)
            # An RTU reply that outlives a restart is beyond the guarantee.
            for line in collector.lines.values():
                await line.fall_quiet()
            collector.start()

        for index in range(count):
            await self.wait(began + (index + chance.uniform(0.2, 0.9)) * slot - time.monotonic())
            with self._episode("kill", units):
                await kill_and_start()
                if index % 5 == 2:
                    with self._episode("kill_while_starting"):
                        await asyncio.sleep(chance.uniform(0.3, 2))
                        await kill_and_start()
                await collector.ready()
