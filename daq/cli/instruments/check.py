"""`daq check`."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daq.cli.columns import print_section
from daq.cli.options import ConfigPath
from daq.cli.output import printable, tell

if TYPE_CHECKING:
    from daq.commissioning.forecast import Forecast
    from daq.commissioning.rehearsal import Rehearsal
    from daq.config import Config

Rows = Iterator[tuple[Any, ...]]
Strict = Annotated[bool, typer.Option("--strict", help="Exit with 1 if there is any warning.")]


def check(path: ConfigPath, strict: Strict = False) -> None:
    """Validate a config, and print its read plan and each serial link's load. Contacts nothing."""
    from daq.commissioning.rehearsal import rehearse
    from daq.commissioning.review import forecasts, warnings
    from daq.config import load_config
    from daq.logs import configure_logs
    from daq.store.config import SHORTEST_SAVE, SYNC_TIME

    config = load_config(path)
    configure_logs("error")
    rehearsals = rehearse(config)
    expected = forecasts(config, rehearsals)

    print(f"{printable(path)} is valid.")
    print_section(
        "Read plan",
        ("Device", "Link", "Address", "Profile", "Priority", "Every", "Points", "Requests"),
        _plan(config, rehearsals),
    )
    if any(each.device.overrides("learn") for each in rehearsals.values()):
        print("A typical setup is assumed for each profile; the service learns the real one.")
    print_section("Links", ("Link", "Endpoint", "Settings", "Load"), _links(config, expected))
    print_section(
        "Sinks",
        ("Sink", "Type", "Endpoint"),
        ((name, sink.type, sink.endpoint) for name, sink in config.sinks.items()),
    )
    if config.modbus_server:
        from daq.modbus_server.maps.tables import tables

        for table in tables(config.modbus_server, config):
            print_section(printable(table.title), table.columns, table.rows)
    if (seconds := config.history.save_every) > SHORTEST_SAVE:
        print(
            f"\nReadings are saved every {seconds:g} s, and only then go to the sinks."
            f" A crash or a power cut loses up to {seconds + SYNC_TIME:g} s of them."
        )
    writable = list(_writable(config))
    print_section("Writable", ("Point", "Min", "Max", "Output channel"), writable)
    if writable:
        print(printable(f"Routes: {', '.join(_routes(config))}"))
    for link, passed in config.modbus_server.talk_through.items() if config.modbus_server else ():
        if passed.writes:
            print(printable(f"Any allowed master may also write to the listed units of {link}."))
    if config.jobs:
        print_section("Jobs", ("Job", "When", "Does"), _jobs(config))
    print_section("Writes that need no person", ("To", "Value", "When", "By"), _unattended(config))
    sys.stdout.flush()
    found = warnings(config, expected)
    for warning in found:
        tell(f"warning: {printable(warning)}")
    if strict and found:
        raise typer.Exit(1)


def _plan(config: Config, rehearsals: Mapping[str, Rehearsal]) -> Rows:
    from daq.commissioning.rehearsal import describe
    from daq.profiles.linkless import LinklessSettings

    for name, settings in config.devices.items():
        head: tuple[Any, ...] = (name, settings.link, settings.address, settings.profile)
        if isinstance(settings, LinklessSettings):
            head = (name, None, None, settings.profile)
            points_on = [each for each in settings.reported().values() if each.enabled is not False]
            counts = Counter(map(settings.priority_of, points_on if settings.enabled else ()))
            for priority, count in counts.items():
                yield *head, priority, f"{config.intervals.of(priority):g} s", count
            if counts:
                continue
        if (rehearsal := rehearsals.get(name)) is None:
            yield *head, "disabled"
            continue
        for priority in rehearsal.device.priorities:
            for stage, requests in rehearsal.bursts((priority,)):
                points = sum(item.info is not None for item in stage.items)
                every = f"{config.intervals.of(priority):g} s"
                yield *head, priority, every, points, describe(requests)
        for requests, interval in (
            (rehearsal.housekeeping, config.intervals.low),
            (rehearsal.refresh, rehearsal.refresh_interval),
        ):
            if requests:
                yield *head, "upkeep", f"{interval:g} s", None, describe(requests)


def _links(config: Config, expected: Mapping[str, Forecast]) -> Rows:
    for name, link in config.links.items():
        settings: str = link.framing
        if link.serial:
            settings += f" {link.baud} {link.data_bits}{link.parity[0].upper()}{link.stop_bits}"
        load = None
        if line := expected.get(name):
            load = f"{line.load:.0%}"
            load += f" ({line.upkeep:.0%} is upkeep)" if line.upkeep >= 0.01 else ""
        yield name, link.endpoint, settings, load


def _writable(config: Config) -> Rows:
    for name, device in config.devices.items():
        for point, own in device.points.items():
            if own.writable and device.enabled:
                bounds = (None if end is None else f"{end:.15g}" for end in (own.min, own.max))
                copied = None
                if (output := device.outputs.get(point)) and output.enabled:
                    copied = f"from {output.source}, at {output.priority} priority"
                yield f"{name}.{point}", *bounds, copied
        if device.allow_restore and device.enabled:
            yield f"{name}: its settings, by daq restore", None, None, None


def _jobs(config: Config) -> Rows:
    from daq.jobs import wording

    for name, job in config.jobs.items():
        when = " or ".join(map(wording.when, job.triggers.values()))
        yield name, when if job.enabled else "disabled", wording.all_it_does(job)


def _unattended(config: Config) -> Rows:
    for name, device in config.devices.items():
        if device.enabled:
            for key, (what, when) in device.own_writes().items():
                yield name, what, when, f"its '{key}'"
            for point, output in device.outputs.items():
                if output.enabled:
                    otherwise = "" if output.default is None else f", or else {output.default}"
                    value = f"the value of {output.source}{otherwise}"
                    when = f"every {config.intervals.of(output.priority):g} s"
                    yield f"{name}.{point}", value, when, "an output channel"
    for name, job in config.jobs.items():
        from daq.jobs import wording

        triggers = [wording.when(each) for each in job.triggers.values() if not each.button]
        for action in job.actions.values() if job.enabled and triggers else ():
            if action.write:
                yield action.write, wording.written(action), " or ".join(triggers), f"job {name}"


def _routes(config: Config) -> Iterator[str]:
    from daq.sinks.config import BrokerSettings, SparkplugSettings

    yield "daq write"
    if config.web and config.web.writes:
        yield f"HTTP on {config.web.listen}"
    for name, sink in config.sinks.items():
        if isinstance(sink, BrokerSettings) and sink.commands:
            kind = "Sparkplug" if isinstance(sink, SparkplugSettings) else "MQTT"
            yield f"{kind} through {name}"
