"""Sets the plant up, lets the trouble run, and waits until the sinks have caught up."""

import asyncio
import contextlib
import signal
import sys
import time
from dataclasses import dataclass

from benchmarks.soak.collector import MAX_AGE, Collector
from benchmarks.soak.master import keep_asking
from benchmarks.soak.records import Records, from_influx, from_mqtt, from_store
from benchmarks.soak.trouble import Trouble
from tests.support.servers import Influxd, Mosquitto

CATCH_UP_TIME = 60  # less than MAX_AGE, so that nothing new is pruned meanwhile


@dataclass
class Run:
    """All that the checks go by."""

    killed: Collector
    steady: Collector  # never killed, so that a leak has the whole run in which to show
    replies: list
    episodes: list
    diagnostics: dict
    stored: dict[str, Records]  # by collector
    delivered: dict[tuple[str, str], Records]  # by collector and sink
    verified: dict[str, dict]  # what `daq verify` said, by collector

    @property
    def collectors(self):
        return self.killed, self.steady


def say(text):
    print(f"{time.strftime('%H:%M:%S')} {text}", file=sys.stderr, flush=True)


def soak(folder, seed, seconds, planted):
    replies = []
    killed = Collector("killed", folder, 1, replies, seed, planted)
    steady = Collector("steady", folder, 101, replies, seed, planted)
    with contextlib.ExitStack() as stack:
        influx = stack.enter_context(Influxd())
        broker = stack.enter_context(Mosquitto(persistence=True))
        subscriber = stack.enter_context(broker.subscribe("daq/#", durable=True))
        for each in killed, steady:
            stack.callback(each.close)
            each.add_sink("influx", influx, type="influxdb", version=1, database="influx").up()
            each.add_sink("mqtt", broker, type="mqtt").up()
        # Down for the whole run: its backlog must cost no memory, and outlive `max_age`.
        steady.add_sink("absent", influx, type="influxdb", version=1, database="absent")
        episodes, diagnostics = asyncio.run(_live(killed, steady, influx, broker, seed, seconds))

        say("reading the history, InfluxDB and the subscriber")
        subscriber.sync(120)
        stored, delivered = {}, {}
        for each in killed, steady:
            each.export()
            stored[each.name] = from_store(each.exports)
            for sink, settings in each.sinks.items():
                delivered[each.name, sink] = (
                    from_mqtt(subscriber.messages, each.name)
                    if settings["type"] == "mqtt"
                    else from_influx(influx, settings["database"], each.name)
                )
    verified = {each.name: each.verify() for each in (killed, steady)}
    return Run(killed, steady, replies, episodes, diagnostics, stored, delivered, verified)


async def _live(killed, steady, influx, broker, seed, seconds):
    both = killed, steady
    async with asyncio.TaskGroup() as group:
        peers = [group.create_task(line.serve()) for each in both for line in each.lines.values()]
        peers += [group.create_task(keep_asking(each)) for each in both]
        await asyncio.sleep(0.1)
        for each in both:
            each.start()
            await each.ready()
        say(f"{seconds:.0f} s of trouble")
        trouble = Trouble(seed, seconds)
        async with asyncio.TaskGroup() as lanes:
            for lane in _lanes(trouble, killed, steady, influx, broker):
                lanes.create_task(lane)
        say("letting the sinks catch up")
        for each in both:  # what the sinks take now may be pruned at once
            await asyncio.to_thread(each.export)
        steady.proxies["absent"].up()
        diagnostics = {each.name: await _catch_up(each) for each in both}
        for each in both:
            await each.end(signal.SIGTERM)
        for peer in peers:
            peer.cancel()
    return trouble.episodes, diagnostics


def _lanes(trouble, killed, steady, influx, broker):
    async def measure():
        while await trouble.wait(1):
            steady.measure()

    async def export_before_pruning():
        while await trouble.wait(MAX_AGE / 3):
            await asyncio.to_thread(killed.export)

    yield from (measure(), export_before_pruning())
    yield from (trouble.on_process(killed), trouble.on_disk(steady), trouble.on_machine(steady))
    yield trouble.on_servers(influx, broker)
    for each in killed, steady:
        yield trouble.on_config(each)
        yield trouble.on_gateway(each.name, each.lines["rtu_over_tcp"])
        for name, line in each.faulty_lines.items():
            yield trouble.on_units(f"{each.name} {name}", line)
            yield trouble.on_freezes(f"{each.name} {name}", line)
            yield trouble.on_line(f"{each.name} {name}", line)
        for name in "influx", "mqtt":
            yield trouble.on_sink(f"{each.name} {name}", each.proxies[name])


async def _catch_up(collector):
    """If the sinks never do, the checks will say what they lack."""
    deadline = time.monotonic() + CATCH_UP_TIME
    while True:
        diagnostics = await asyncio.to_thread(collector.diagnostics)
        sinks = [sink["counters"] for sink in diagnostics["sinks"]]
        if all(sink["up"] and sink["lag"] < 1 for sink in sinks) or time.monotonic() > deadline:
            return diagnostics
        await asyncio.sleep(2)
