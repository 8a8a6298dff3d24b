"""What is wrong, or doubtful, between jobs, text inputs and the rest of a config."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from itertools import chain

from daq.alarms.ledger import SERVICE_NAME
from daq.batches import typed
from daq.computed.config import ComputedPoint
from daq.config.document import KeyPath
from daq.config.point_names import is_switched_off, name_problem
from daq.config.root import Config
from daq.config_types import Doubt, suggest
from daq.errors import UsageError
from daq.jobs import wording
from daq.jobs.config import Action, JobSettings, Trigger
from daq.pollers.catalog import reported_unit
from daq.profiles.contract import Context
from daq.profiles.registry import find_profile, point_names
from daq.sinks.config import NotifySettings
from daq.temperatures import temperature_symbol
from daq.writes.output_checks import try_value, unit_conflict
from daq.writes.target import named_write, trial

Problems = Iterator[tuple[KeyPath, str]]
_NO_CODE = 300  # a usual temperature, which no command or mode takes
_OF_ANY_POINT = ("open_circuit", "over_range", "under_range", "invalid", "rejected")
_OF_ANY_DEVICE = ("offline", "no_reply", "rejected")


def problems_of(config: Config) -> Problems:
    for name, job in config.jobs.items():
        for keys, trigger in job.triggers.items():
            if problem := _trigger_problem(config, job, trigger):
                yield ("jobs", name, *keys, trigger.kind), problem
        for keys, action in job.actions.items():
            for more, problem in chain(
                _action_problems(config, job, action),
                _misplaced_degrees(config, ("jobs", name, *keys), action),
            ):
                yield ("jobs", name, *keys, *more), problem


def alarm_named(config: Config, name: str) -> tuple[str | None, str | None, str]:
    """The device, point and code of `device.point.code`, `device.code` or `daq.code`."""
    if not (split := config.split_name(name)):
        owner, _, code = name.partition(".")
        if owner == SERVICE_NAME and code:
            return None, None, code
        hint = suggest(owner, config.devices)
        raise UsageError(f"should be DEVICE.POINT.ALARM or DEVICE.ALARM; for its device, {hint}")
    device, rest = split
    fitting = [each for each in point_names(config.devices[device]) if rest.startswith(f"{each}.")]
    point = max(fitting, key=len, default=None)
    return device, point, rest[len(point) + 1 :] if point else rest


def _unknown(kind: str, name: str | None, known: Iterable[str]) -> str | None:
    if name is None or name in (names := list(known)):
        return None
    return f"no {kind} is named '{name}'; {suggest(name, names)}"


def _trigger_problem(config: Config, job: JobSettings, trigger: Trigger) -> str | None:
    if alarm := trigger.raised or trigger.cleared:
        try:
            device, point, code = alarm_named(config, alarm)
        except UsageError as error:
            return str(error)
        if device and not point and ("." in code or code in point_names(config.devices[device])):
            return _unknown("alarm", alarm, _alarm_names(config, device))
        if device and point and config.devices[device].profile in ("generic", "computed"):
            return _unknown("alarm", alarm, _alarm_names(config, device))
    if trigger.button and job.enabled and job.writes and not (config.web and config.web.writes):
        return "a button that writes needs 'writes: true' under 'web'"
    group = trigger.batch_started or trigger.batch_stopped
    return _unknown("group", group, config.groups) or _unknown(
        "text input", trigger.text, config.text_inputs
    )


def _alarm_names(config: Config, name: str) -> list[str]:
    """As far as they are known before the device has been read. The config's own come first."""
    device = config.devices[name]
    found = [f"{point}.{code}" for point, own in device.points.items() for code in own.alarms]
    if device.has_link:
        setup = find_profile(device.profile)(device, Context()).assumed()
        found += [f"{point.name}.{each.code}" for point in setup.points for each in point.alarms]
        found += [f"{point}.{each.code}" if point else each.code for point, each in setup.alarms]
        found += _OF_ANY_DEVICE
    found += [f"{point}.{code}" for point in point_names(device) for code in _OF_ANY_POINT]
    return [f"{name}.{each}" for each in found]


def _action_problems(config: Config, job: JobSettings, action: Action) -> Problems:
    notifying = [name for name, sink in config.sinks.items() if isinstance(sink, NotifySettings)]
    totals = [
        each
        for name, device in config.devices.items()
        for point, own in device.points.items()
        if isinstance(own, ComputedPoint) and own.kind != "formula"
        for each in (f"{name}.{point}", name)
    ]
    found = [
        *(
            (key, _unknown("group", getattr(action, key), config.groups))
            for key in ("group", "start_batch", "stop_batch", "report")
        ),
        *(("send", _unknown("notify sink", name, notifying)) for name in action.send),
        *(("reset", _unknown("total", name, dict.fromkeys(totals))) for name in action.reset),
        ("print", _unknown("printer", action.print, config.printers)),
        ("fields", field_problem(config, action.start_batch, action.fields)),
    ]
    yield from (((key,), problem) for key, problem in found if problem)
    group = group_of(config, job, action)
    if action.note and not group:
        yield ("note",), f"needs the 'group' that it is about; {suggest('', config.groups)}"
    for keys, template in action.templates():
        for blank in wording.BLANK.findall(template):
            if problem := _blank_problem(config, blank.strip(), group):
                yield keys, problem
    if action.write:
        yield from _write_problems(config, job, action, action.write)


def group_of(config: Config, job: JobSettings, action: Action) -> str | None:
    """The group of a note, and of the batch that a text's blanks mean."""
    if own := action.group or action.start_batch or job.group:
        return own
    inputs = [config.text_inputs.get(each.text or "") for each in job.triggers.values()]
    groups = {group for each in inputs if each for group in each.groups} or set(config.groups)
    return groups.pop() if len(groups) == 1 else None


def field_problem(config: Config, group: str | None, fields: Iterable[str]) -> str | None:
    own = config.groups.get(group or "")
    try:
        typed.fields(dict.fromkeys(fields, ""), own.batch.fields if own and own.batch else ())
    except UsageError as error:
        return str(error)
    return None


def _blank_problem(config: Config, blank: str, group: str | None) -> str | None:
    if blank == "batch" or blank.startswith(wording.FIELD):
        if not group:
            return f"{{{blank}}} needs the 'group' whose batch is meant"
        if blank != "batch":
            return field_problem(config, group, [blank.removeprefix(wording.FIELD)])
    if blank in wording.WORDS:
        return None
    if "." in blank:
        return name_problem(config, blank)
    known = ", ".join(f"{{{word}}}" for word in (*wording.WORDS, "field:NAME", "DEVICE.POINT"))
    return f"cannot fill in {{{blank}}}; known: {known}"


def _write_problems(config: Config, job: JobSettings, action: Action, target: str) -> Problems:
    if not (split := config.split_name(target)):
        yield ("write",), str(name_problem(config, target))
        return
    device, name = config.devices[split[0]], split[1]
    if name not in (*point_names(device), *find_profile(device.profile).write_names):
        yield ("write",), str(name_problem(config, target))
        return
    if not ((point := device.points.get(name)) and point.writable):
        yield ("write",), f"needs '{name}' with 'writable: true' under {split[0]}'s 'points'"
        return
    if job.enabled and (output := device.outputs.get(name)) and output.enabled:
        yield ("write",), f"an output channel copies {output.source} to this point"
    for key in ("value", "default"):
        if (constant := getattr(action, key)) is not None:
            try:
                try_value(config, device, name, constant)
            except ValueError as error:
                yield (key,), f"cannot be written: {error}"
    if action.from_ and (problem := name_problem(config, action.from_)):
        yield ("from",), problem
    elif origin := config.split_name(action.from_ or ""):
        source = config.devices[origin[0]].points.get(origin[1])
        if source and source.is_generic and point.is_generic:
            units = (reported_unit(None, p, config.temperature_unit)[0] for p in (source, point))
            if conflict := unit_conflict(*units):
                yield ("from",), conflict


def _misplaced_degrees(config: Config, keys: KeyPath, action: Action) -> Problems:
    """Only the profile knows that one of its writes is no temperature."""
    written = [key for key in action.VALUES_TO_WRITE if (*keys, key) in config.source.with_unit]
    if written and not may_write_a_temperature(config, action):
        yield (written[0],), f"is a temperature, but {action.write} is none; give a bare number"


def may_write_a_temperature(config: Config, action: Action) -> bool:
    """False for a profile's command, code, text, or number in another unit."""
    if not (target := config.split_name(action.write or "")):
        return True
    device = config.devices[target[0]]
    setup = find_profile(device.profile)(device, Context()).assumed()
    if not (write := named_write(setup, target[1])):
        return True
    if write.unit:
        return bool(temperature_symbol(write.unit))
    return not write.is_text and bool(trial(write, _NO_CODE))


def doubts_of(config: Config) -> Iterator[Doubt]:
    for name, job in config.jobs.items():
        for keys, cause, cure in _job_doubts(config, job) if job.enabled else ():
            yield Doubt(("jobs", name, *keys), cause, cure)


def _job_doubts(config: Config, job: JobSettings) -> Iterator[Doubt]:
    for keys, trigger in job.triggers.items():
        keys = (*keys, trigger.kind)
        if alarm := trigger.raised or trigger.cleared:
            device, point, _ = alarm_named(config, alarm)
            if device and is_switched_off(config, device, point or ""):
                yield Doubt(keys, f"{alarm} is on something that is not enabled", "enable that")
            elif device and (problem := _unknown("alarm", alarm, _alarm_names(config, device))):
                cause = f"the job may never run: {problem}"
                yield Doubt(keys, cause, "use the name that `daq alarms` shows")
        elif trigger.text and not config.text_inputs[trigger.text].enabled:
            yield Doubt(keys, f"text input {trigger.text} is not enabled", "enable it")
        elif trigger.button and not config.web:
            yield Doubt(keys, "there is no viewer to show this button", "add a 'web' section")
        elif trigger.button and (job.writes or job.role == "engineer") and not config.users:
            yield Doubt(keys, "nobody can sign in to press this button", "add 'users'")
    for keys, action in job.actions.items():
        if (target := config.split_name(action.write or "")) and not (
            config.devices[target[0]].enabled
        ):
            yield Doubt((*keys, "write"), f"{target[0]} is not enabled", "enable it")
        if (source := config.split_name(action.from_ or "")) and is_switched_off(config, *source):
            yield Doubt((*keys, "from"), f"{action.from_} is not enabled", "enable it")


def port_problems(config: Config) -> Problems:
    """Of text inputs and printers."""
    ports = {os.path.realpath(own.serial): name for name, own in config.links.items() if own.serial}
    if (server := config.modbus_server) and server.serial:
        ports[os.path.realpath(server.serial)] = "modbus_server"
    readers = {name: own for name, own in config.text_inputs.items() if own.enabled}
    for section, owners in (("text_inputs", readers), ("printers", config.printers)):
        for name, own in owners.items():
            if own.serial and (first := ports.get(path := os.path.realpath(own.serial))):
                yield (section, name, "serial"), f"is also the port of '{first}'"
            elif own.serial:
                ports[path] = name
    for name, reader in config.text_inputs.items():
        for group in reader.groups:
            if problem := _unknown("group", group, config.groups):
                yield ("text_inputs", name, "groups"), problem
            elif problem := field_problem(config, group, reader.patterns):
                yield ("text_inputs", name, "field" if reader.field else "fields"), problem
