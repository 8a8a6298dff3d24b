"""`daq read`."""

from typing import Annotated, Any

import typer

from daq.cli.options import AsJson, ConfigPath
from daq.cli.output import print_json, print_table, tell


def read(
    path: ConfigPath,
    as_json: AsJson = False,
    trace: Annotated[bool, typer.Option("--trace", help="Show each frame in hex.")] = False,
) -> None:
    """Read every device once, and store nothing. Exits 1 if a device did not answer."""
    from daq.commissioning.direct import run
    from daq.commissioning.reading import read_devices, read_through_service
    from daq.config import load_config
    from daq.control.channel import NotRunning
    from daq.logs import configure_logs

    config = load_config(path)
    configure_logs("warning")
    try:
        devices, is_same_config = read_through_service(config)
        tell("The service is running, so these are its latest readings.")
        if not is_same_config:
            tell(f"It does not run {path} as it is now: reload it to see your changes.")
        if trace:
            tell("Nothing was sent, so there is no trace; `daq probe --trace` shows one.")
    except NotRunning:
        devices = run(read_devices(config, _show_frame if trace else None))

    rows = [{**point, "device": each["device"]} for each in devices for point in each["points"]]
    if as_json:
        keys = ("time", "device", "point", "value", "unit", "quality")
        print_json({key: row[key] for key in keys} for row in rows)
    else:
        columns = ("Device", "Point", "Value", "Unit", "Quality", "Notes")
        print_table(columns, map(_cells, rows), numbers=["Value"])
    problems = [(each["device"], problem) for each in devices if (problem := _problem(each))]
    for device, problem in problems:
        tell(f"{device}: {problem}")
    raise typer.Exit(bool(problems))


def _show_frame(link: str, what: str, frame: str) -> None:
    tell(f"{link} {what:8} {frame}")


def _cells(row: dict[str, Any]) -> tuple[Any, ...]:
    label = [] if row["label"] == row["point"] else [row["label"]]
    notes = ", ".join([*label, *row["bits"]])
    if state := row.get("state_name"):  # a service of an earlier version gives none
        notes = f"{notes}: {state}" if notes else state
    return row["device"], row["point"], row["value"], row["unit"], row["quality"], notes


def _problem(device: dict[str, Any]) -> str | None:
    if device["problem"]:
        return str(device["problem"])
    if not device["complete"] or any(p["quality"] == "comm_error" for p in device["points"]):
        return "some of its points did not answer"
    return None
