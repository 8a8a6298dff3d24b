"""A request to write, and the form that it must have when it comes as JSON."""

from __future__ import annotations

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any, NamedTuple

from daq.config_types import MAX_NAME_LENGTH, is_short_text, suggest

Json = dict[str, Any]
MAX_SECONDS_AHEAD = 60  # of `expires`; a command's id is kept until then


class Command(NamedTuple):
    device: str
    point: str
    value: Any
    by: str
    route: str
    dry_run: bool = False
    id: str | None = None
    expires: int | None = None  # milliseconds since 1970
    unit: str | None = None  # of a value that is another point's reading
    # Called again at the last moment. It raises ValueError if the write is no longer wanted.
    check: Callable[[], None] = lambda: None

    @classmethod
    def from_json(cls, given: Json, by: str, route: str) -> Command:
        """Of JSON in which its `Form` has found no problem."""
        what = given["device"], given["point"], given["value"]
        expires = _moment(given.get("expires"))
        return cls(*what, by, route, given.get("dry_run", False), given.get("id"), expires)


class Form(NamedTuple):
    """The rules of one route."""

    required: tuple[str, ...]
    optional: tuple[str, ...]
    bounds_numbers: bool  # to 64 bits
    refuses_expired: bool  # if not, the writer refuses it, with an event

    def problem(self, given: Json, now: int) -> str | None:
        keys = self.required + self.optional
        # An unknown key is refused, or a misspelt `dry_run` would be a real write.
        for key in given:
            if key not in keys:
                shown = key[:MAX_NAME_LENGTH] if key.isprintable() else "?"
                return f"unknown key '{shown}'; {suggest(shown, keys)}"
        if missing := [key for key in self.required if key not in given]:
            return f"'{missing[0]}' is missing"
        for key in keys:
            is_name = key in ("id", "device", "point", "by")
            if is_name and key in given and not is_short_text(given[key]):
                return f"'{key}' should be text of 1 to {MAX_NAME_LENGTH} characters"
        value = given["value"]
        if not isinstance(value, str | int | float) or (self.bounds_numbers and _is_huge(value)):
            number = "a finite number of up to 64 bits" if self.bounds_numbers else "a number"
            return f"'value' should be {number}, text, true or false"
        if not isinstance(given.get("dry_run", False), bool):
            return "'dry_run' should be true or false"
        return self._time_problem(given["expires"], now) if "expires" in given else None

    def _time_problem(self, given: Any, now: int) -> str | None:
        if (expires := _moment(given)) is None:
            return "'expires' should be a time with its zone, like 2026-01-05T10:00:30Z"
        if self.refuses_expired and expires <= now:
            return "it has expired"
        if expires > now + 1000 * MAX_SECONDS_AHEAD:
            return f"'expires' may be at most {MAX_SECONDS_AHEAD} s ahead; check both clocks"
        return None


HTTP_FORM = Form(
    required=("device", "point", "value"),
    optional=("by", "dry_run", "id", "expires"),
    bounds_numbers=False,
    refuses_expired=False,
)
# A broker may hold a message back or repeat it, so each one needs an id and an end.
MQTT_FORM = Form(
    required=("id", "device", "point", "value", "expires"),
    optional=("by", "dry_run"),
    bounds_numbers=True,
    refuses_expired=True,
)


def who(user: str, claimed: str | None) -> str:
    """The name that was typed, with the account that the system vouches for."""
    name = "".join(filter(str.isprintable, claimed or "")).strip()[:MAX_NAME_LENGTH]
    return f"{name} ({user})" if name and name != user else user


def _is_huge(value: str | float) -> bool:
    if isinstance(value, float):
        return not math.isfinite(value)
    return isinstance(value, int) and not -(2**63) <= value < 2**64


def _moment(given: Any) -> int | None:
    try:
        moment = datetime.fromisoformat(given)
    except (TypeError, ValueError):
        return None
    return int(moment.timestamp() * 1000) if moment.tzinfo else None
