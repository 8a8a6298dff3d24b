"""Turns what the command line, HTTP and MQTT ask for into commands, and outcomes into replies."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any

from daq import clock
from daq.config_types import is_short_text
from daq.errors import UsageError
from daq.profiles.registry import find_profile
from daq.writes.audit import Entry, Result
from daq.writes.command import HTTP_FORM, Command, Json, who
from daq.writes.restore import Restorer
from daq.writes.settings import read_backup, read_settings
from daq.writes.writer import Writer


class Routes:
    def __init__(self, writer: Writer) -> None:
        self._writer, self.restorer = writer, Restorer(writer)

    async def mqtt_command(self, given: Json) -> Json:
        """The sink has held it against `MQTT_FORM` already, to keep bad ones out of its queue."""
        command = Command.from_json(given, given.get("by", "an unnamed client"), "mqtt")
        return _reply(await self._writer.write(command))

    async def http_command(self, given: Json, client: str, user: str | None) -> Json:
        """`user` is who is signed in, and then the name in the command does not count."""
        by = user or who(client, given["by"] if is_short_text(given.get("by")) else None)
        if problem := HTTP_FORM.problem(given, clock.now_ms()):
            entry = Entry(None, None, "a malformed command", by, "http")
            result = await self._writer.conclude(entry, Result("refused", problem))
        else:
            result = await self._writer.write(Command.from_json(given, by, "http"))
        return _reply(result) | ({"id": given["id"]} if is_short_text(given.get("id")) else {})

    def devices_with_settings(self) -> list[Json]:
        return [
            {"device": name, "label": device.label, "watched": bool(device.watch_settings)}
            for name, device in self._writer.config().devices.items()
            if device.enabled and find_profile(device.profile).settings_map
        ]

    async def settings(self, device: str) -> Json:
        return await read_settings(self._writer, device)

    def command_line(self) -> dict[str, Callable[..., Awaitable[Any]]]:
        """`expires` keeps a service that was held up from writing after its caller has given up."""
        return {
            "write": self._write,
            "settings": self._settings,
            "backup": self._backup,
            "restore": self._restore,
            "check_restore": self._check_restore,
        }

    async def _write(
        self,
        user: str,
        name: str,
        value: str,
        dry_run: bool,
        by: str | None,
        expires: int | None = None,
    ) -> Json:
        device, point = self._writer.split(name)
        command = Command(device, point, value, who(user, by), "cli", dry_run, None, expires)
        return _for_command_line(await self._writer.write(command))

    async def _backup(self, user: str, device: str) -> Json:
        return await read_backup(self._writer, device)

    async def _settings(self, user: str, device: str, twice: bool = False) -> Json:
        return await read_settings(self._writer, device, twice=twice)

    async def _restore(
        self,
        user: str,
        device: str,
        saved: Any,
        source: str,
        by: str | None,
        expires: int | None = None,
        agreed: str | None = None,
    ) -> Json:
        result = await self.restorer.restore(device, saved, source, who(user, by), expires, agreed)
        return _for_command_line(result)

    async def _check_restore(self, user: str, device: str, saved: Any) -> Json:
        return await self.restorer.preview(device, saved)


def _for_command_line(result: Result) -> Json:
    if result.is_bad_usage:
        raise UsageError(f"refused: {result.message}")
    return _reply(result)


def _reply(result: Result) -> Json:
    return {key: getattr(result, key) for key in ("outcome", "message", "value", "unit")}
