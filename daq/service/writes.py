"""Guarded writes: the routes that lead to the write desk, and the output channels."""

from __future__ import annotations

from datetime import datetime
from typing import Any

from daq import clock
from daq.errors import UsageError
from daq.service.commands import who
from daq.service.control import Handler
from daq.service.outputs import Outputs
from daq.service.parts import Parts
from daq.service.write_audit import Audit, Entry, Result
from daq.service.write_desk import Command, WriteDesk
from daq.settings.base import MAX_NAME_LENGTH, is_short_text, suggest
from daq.sinks.mqtt.commands import MAX_SECONDS_AHEAD

Json = dict[str, Any]
_REQUIRED = ("device", "point", "value")
_HTTP_KEYS = (*_REQUIRED, "by", "dry_run", "id", "expires")


class Writer:
    def __init__(self, parts: Parts) -> None:
        self._audit = Audit(parts.store)
        self._desk = WriteDesk(lambda: parts.config, parts.links, self._audit)
        self._outputs = Outputs(parts, self._desk, self._audit)

    def handlers(self) -> dict[str, Handler]:
        return command_line_handlers(self._desk)

    async def run(self) -> None:
        """Keeps the output channels of the config in force, until it is cancelled."""
        self._audit.report_interrupted()
        try:
            await self._outputs.run()
        finally:
            await self._desk.close()

    async def mqtt_command(self, command: Json) -> Json:
        """The sink has checked its form."""
        return await self._carry_out(command, command.get("by", "an unnamed client"), "mqtt")

    async def http_command(self, command: Json, client: str) -> Json:
        by = who(client, command["by"] if is_short_text(command.get("by")) else None)
        if problem := _form_problem(command):
            entry = Entry(None, None, "a malformed command", by, "http")
            reply = _reply(await self._desk.conclude(entry, Result("refused", problem)))
        else:
            reply = await self._carry_out(command, by, "http")
        return {**reply, "id": command["id"]} if is_short_text(command.get("id")) else reply

    async def _carry_out(self, given: Json, by: str, route: str) -> Json:
        device, point, value = (given[key] for key in _REQUIRED)
        dry_run, command_id = given.get("dry_run", False), given.get("id")
        expires = _moment(given.get("expires"))
        command = Command(device, point, value, by, route, dry_run, command_id, expires)
        return _reply(await self._desk.write(command))


def command_line_handlers(desk: WriteDesk) -> dict[str, Handler]:
    """`expires` keeps a service that was held up from writing after its caller has given up."""

    async def write(
        user: str, name: str, value: str, dry_run: bool, by: str | None, expires: int | None = None
    ) -> Json:
        command = Command(*desk.split(name), value, who(user, by), "cli", dry_run, None, expires)
        return _for_command_line(await desk.write(command))

    async def backup(user: str, device: str) -> Json:
        return await desk.backup(device)

    async def restore(
        user: str, device: str, saved: Any, source: str, by: str | None, expires: int | None = None
    ) -> Json:
        return _for_command_line(await desk.restore(device, saved, source, who(user, by), expires))

    async def check_restore(user: str, device: str, expires: int | None = None) -> None:
        desk.check_restore(device)

    return {"write": write, "backup": backup, "restore": restore, "check_restore": check_restore}


def _for_command_line(result: Result) -> Json:
    if result.is_bad_usage:
        raise UsageError(f"refused: {result.message}")
    return _reply(result)


def _reply(result: Result) -> Json:
    return {key: getattr(result, key) for key in ("outcome", "message", "value", "unit")}


def _moment(given: Any) -> int | None:
    try:
        moment = datetime.fromisoformat(given)
    except (TypeError, ValueError):
        return None
    return int(moment.timestamp() * 1000) if moment.tzinfo else None


def _form_problem(command: Json) -> str | None:
    # An unknown key is refused, or a misspelt `dry_run` would be a real write.
    for key in command:
        if key not in _HTTP_KEYS:
            shown = key[:MAX_NAME_LENGTH] if key.isprintable() else "?"
            return f"unknown key '{shown}'; {suggest(shown, _HTTP_KEYS)}"
    if missing := [key for key in _REQUIRED if key not in command]:
        return f"'{missing[0]}' is missing"
    for key in ("device", "point", "by", "id"):
        if key in command and not is_short_text(command[key]):
            return f"'{key}' should be text of 1 to {MAX_NAME_LENGTH} characters"
    if not isinstance(command["value"], str | int | float):
        return "'value' should be a number, text, true or false"
    if not isinstance(command.get("dry_run", False), bool):
        return "'dry_run' should be true or false"
    if "expires" not in command:
        return None
    if (expires := _moment(command["expires"])) is None:
        return "'expires' should be a time with its zone, like 2026-01-05T10:00:30Z"
    if expires > clock.now_ms() + 1000 * MAX_SECONDS_AHEAD:  # its id is kept until then
        return f"'expires' may be at most {MAX_SECONDS_AHEAD} s ahead; check both clocks"
    return None
