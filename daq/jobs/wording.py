"""A job in words, for `daq check`, the viewer and the record, and the blanks in its own texts."""

from __future__ import annotations

import re
from collections.abc import Callable

from daq.jobs.config import Action, JobSettings, Trigger
from daq.model import QUALITY_NAMES, Latest, Quality, without_controls
from daq.writes.values import shown

BLANK = re.compile(r"\{([^{}]*)\}")
WORDS = ("time", "cause", "text", "batch")
FIELD = "field:"


def span(seconds: float) -> str:
    for size, unit in ((86_400, "d"), (3600, "h"), (60, "min")):
        if seconds % size == 0:
            return f"{seconds / size:g} {unit}"
    return f"{seconds:g} s"


def when(trigger: Trigger) -> str:
    match trigger.kind:
        case "raised" | "cleared":
            return f"when alarm {trigger.subject} is {trigger.kind}"
        case "batch_started":
            return f"when a batch of {trigger.subject} starts"
        case "batch_stopped":
            return f"when a batch of {trigger.subject} stops"
        case "text":
            what = "a text" if trigger.match == "*" else f"'{trigger.match}'"
            return f"when {trigger.text} reads {what}"
        case "at":
            times = ", ".join(f"{hour:02}:{minute:02}" for hour, minute in trigger.at or ())
            if isinstance(trigger.day, int):
                return f"at {times} on day {trigger.day} of each month"
            return f"at {times} each {trigger.day.title() if trigger.day else 'day'}"
        case "every":
            return f"every {span(trigger.every or 0)}"
        case "startup":
            return "each time daq starts"
    return "by its button"


def _constant(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.10g}"


def written(action: Action) -> str:
    if action.value is not None:
        return _constant(action.value)
    otherwise = "" if action.default is None else f", or else {_constant(action.default)}"
    return f"the value of {action.from_}{otherwise}"


def does(action: Action) -> str:
    match action.kind:
        case "write":
            return f"set {action.write} to {written(action)}"
        case "note":
            return f"add the note '{action.note}'"
        case "start_batch" | "stop_batch":
            return f"{action.kind.removesuffix('_batch')} a batch of {action.subject}"
        case "reset":
            return f"reset {', '.join(action.reset)}"
        case "report":
            what = f"the last {span(action.period)}" if action.period else "the batch"
            words = f"make a report of {what} of {action.report}"
            words += f" and send it by {', '.join(action.send)}" if action.send else ""
            return words + (f" and print it on {action.print}" if action.print else "")
    return f"print on {action.print}"


def all_it_does(job: JobSettings) -> str:
    return ", then ".join(map(does, job.actions.values()))


def filled(template: str, value_of: Callable[[str], str]) -> str:
    """What is put into a blank stays text, even if it holds braces itself."""
    return without_controls(BLANK.sub(lambda blank: value_of(blank[1].strip()), template))


def reading(latest: Latest | None) -> str:
    if latest is None:
        return "no reading"
    if latest.value is None:
        return QUALITY_NAMES[latest.quality].replace("_", " ")
    text = latest.value if isinstance(latest.value, str) else shown(latest.value, latest.point.unit)
    text = latest.point.state_name(latest.value) or text
    return text if latest.quality is Quality.GOOD else f"{text} (uncertain)"
