"""One thing that people are to be told."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import orjson

from daq.model import Event, Severity

RANK = {"info": 0, "warning": 1, "critical": 2}
SEND = "send_message"
Reason = Literal["raised", "reminder", "escalated", "cleared", "trouble", "message"]


@dataclass(frozen=True)
class Notice:
    """The fields' names are stored, so they never change."""

    id: str
    reason: Reason
    severity: Severity
    time: int  # when it happened
    due: int  # when it should have gone out. Unlike `time`, it follows a step of the clock
    text: str
    alarm: str = ""  # its name
    device: str | None = None
    point: str | None = None
    place: str = ""  # the device's label
    reading: str = ""  # the value that raised it, with its unit
    detail: str = ""  # an alarm's limit, if `text` does not give it; a message's body
    file: str | None = None


def message_event(
    time: int, sink: str, title: str, body: str = "", file: Path | None = None
) -> Event:
    """Once this is stored, that notify sink sends the message to each of its `urls`.

    Write the file first, and leave it there: it is read whenever an address is tried.
    """
    request = {"sink": sink, "title": title, "body": body, "file": file and str(file.absolute())}
    text = f"Sink {sink} is to send: {title}"
    return Event(time, "system", SEND, text, severity="info", value=orjson.dumps(request).decode())


def requested(event: Event, sink: str) -> Notice | None:
    """The message that a `message_event` asks of this sink."""
    if (request := orjson.loads(str(event.value)))["sink"] != sink:
        return None
    title, body, file = request["title"], request["body"], request["file"]
    return Notice(
        event.id, "message", "info", event.time, event.time, title, detail=body, file=file
    )
