"""`daq diag`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

from daq.cli.columns import print_section
from daq.cli.options import AsJson, ConfigPath
from daq.cli.output import print_json, printable, tell
from daq.errors import DaqError, UsageError

Json = dict[str, Any]
_MAIN_COUNTERS = {
    "Requests": "requests",
    "Good": "good",
    "Bad": "bad",
    "Retries": "retries",
    "Timeouts": "timeouts",
    "CRC errors": "crc_errors",
}
_NOT_LISTED = ("up", "response_time", "interval_", "scans_", "missed_", *_MAIN_COUNTERS.values())


def diag(
    path: ConfigPath,
    as_json: AsJson = False,
    reset: Annotated[
        bool, typer.Option("--reset", help="Then set the service's counters to zero.")
    ] = False,
    device: Annotated[str | None, typer.Option(metavar="D", help="Only this device.")] = None,
) -> None:
    """Run each device's comms test, and show the service's diagnostics. Exits 1 if a test fails."""
    from daq.commissioning.diagnosis import directly, through_service
    from daq.commissioning.direct import run
    from daq.config import load_config, load_data_dir
    from daq.control.channel import NotRunning
    from daq.logs import configure_logs

    if reset and device is not None:
        raise UsageError("--reset is for all the counters, and does not go with --device")
    configure_logs("error")
    try:
        report = through_service(load_data_dir(path), device, reset)
    except NotRunning as error:
        if reset:
            raise DaqError(f"{error}, so there are no counters to reset") from None
        report = run(directly(load_config(path), device))

    if as_json:
        print_json([report])
    else:
        _show(report)
    if reset:
        tell("The counters are now reset.")
    raise typer.Exit(not all(each["test"]["passed"] for each in report["devices"]))


def _show(report: Json) -> None:
    devices = report["devices"]
    if report["running"]:
        since = f"since {report['started']}, and counting since {report['counting_since']}"
        print(printable(f"{report['collector']} has been running {since}."))
    else:
        print("No service is running, so the counters are those of these tests.")
    print_section("Comms tests", ("Device", "Test", "The device reports"), map(_test, devices))
    columns = ("Device", "Link", "Address", *_MAIN_COUNTERS, "Response", "Other counts")
    print_section("Requests", columns, map(_requests, devices))
    if not report["running"]:
        return
    columns = ("Device", "State", "Priority", "Achieved", "Scans", "Missed", "Problem")
    print_section("Scans", columns, (row for each in devices for row in _scans(each)))
    columns = ("Link", "Endpoint", "State", "Load", "Connections", "Problem")
    print_section("Links", columns, map(_link, report["links"]))
    columns = ("Sink", "Endpoint", "State", "Backlog", "Lag", "Delivered", "Dropped", "Set aside")
    print_section("Sinks", (*columns, "Failures", "Problem"), map(_sink, report["sinks"]))
    store = report["store"]
    state, size = "up" if store["healthy"] else "failing", f"{store['size'] / 1e6:.1f} MB"
    row = (state, size, store["buffered"], store["dropped"], store["problem"] or report["problem"])
    print_section("Store", ("State", "Size", "Waiting", "Dropped", "Problem"), [row])


def _pairs(values: Json) -> str:
    return ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in values.items())


def _test(device: Json) -> tuple[Any, ...]:
    test = device["test"]
    if test["passed"]:
        return device["name"], "passed", _pairs(test["results"])
    return device["name"], "FAILED", test["problem"]


def _requests(device: Json) -> tuple[Any, ...]:
    counters = device["counters"]
    response = counters.get("response_time")
    return (
        *(device["name"], device["link"], device["address"]),
        *(counters[key] for key in _MAIN_COUNTERS.values()),
        None if response is None else f"{1000 * response:.1f} ms",
        _pairs({key: n for key, n in counters.items() if n and not key.startswith(_NOT_LISTED)}),
    )


def _scans(device: Json) -> Iterator[tuple[Any, ...]]:
    counters, problem = device["counters"], device["problem"]
    for priority in ("high", "medium", "low"):
        if (scans := counters.get(f"scans_{priority}")) is not None:
            interval = counters.get(f"interval_{priority}")
            achieved, missed = interval and f"{interval:.3f} s", counters[f"missed_{priority}"]
            yield device["name"], device["state"], priority, achieved, scans, missed, problem
            problem = None


def _link(link: Json) -> tuple[Any, ...]:
    counters = link["counters"]
    state = "down" if not counters["up"] else "overloaded" if counters["overloaded"] else "up"
    load = f"{counters['load']:.0%}"
    return link["name"], link["endpoint"], state, load, counters["connections"], link["problem"]


def _sink(sink: Json) -> tuple[Any, ...]:
    counters = sink["counters"]
    return (
        *(sink["name"], sink["endpoint"], "up" if counters["up"] else "down"),
        *(int(counters["backlog"]), f"{counters['lag']:.1f} s"),
        *(int(counters[key]) for key in ("delivered", "dropped", "set_aside", "failures")),
        sink["problem"],
    )
