"""A conversation that is waiting for its link."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from daq.modbus.requests import Conversation, NoReply, Request
from daq.pollers.schedule import Rank


@dataclass(eq=False, slots=True)
class Job:
    device: str
    conversation: Conversation[Any]
    rank: Rank
    done: Callable[[Job, Any], None]
    failed: Callable[[Job, Exception], None]
    overdue_at: float = 0.0
    # Asked just before each request, so that a command whose caller has left is never sent.
    abandoned: Callable[[], bool] | None = None
    started: float | None = None
    request: Request | None = None  # the one to send next, or the last one if it has ended
    tries: int = 0
    logins: int = 0  # since its last answer
    counted: bool = False  # its next sending is still the same try
    hang_ups: int = 0  # since its last answer
    # The link did not wait out its request: the error, and what had been overheard by then.
    left_waiting: tuple[NoReply, int] | None = None
    parked: bool = False  # waiting for the store
    ended: bool = False
