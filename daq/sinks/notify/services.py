"""Chat, push and SMS services, through Apprise. It is large, so only their URLs import this."""

from __future__ import annotations

import logging
from typing import Any

import apprise
from apprise.attachment.memory import AttachMemory

from daq.sinks.config import SinkSettings
from daq.sinks.notify.address import FileRefused, Message, NotSent, on_own_thread

for _library in ("apprise", "urllib3.connection", "urllib3.connectionpool"):
    logging.getLogger(_library).disabled = True  # they quote URLs

# Each service has a markup of its own, so signs for tags, links and mentions become look-alikes.
_PLAIN = str.maketrans("<>[]@*`~|", "\u2039\u203a()\uff20\u2217'\u223c\u00a6")


def _plugin(text: str) -> Any:
    asset = apprise.AppriseAsset(app_id="daq", app_desc="daq", async_mode=False)
    if (plugin := apprise.Apprise.instantiate(text, asset=asset)) is None:
        if text.lower().startswith("http"):
            raise ValueError("is no service that Apprise knows; a webhook is json:// or jsons://")
        raise ValueError("is not one that Apprise accepts; check its scheme and its tokens")
    if not plugin.enabled:
        raise ValueError("needs a Python package that is not installed; see Apprise's page on it")
    return plugin


def mail_provider(text: str) -> tuple[str, int, str, str]:
    """The host, port, mode and user for a URL such as `mailto://user:password@gmail.com`."""
    plugin = _plugin(text)
    return plugin.smtp_host, plugin.port, plugin.secure_mode, plugin.user or ""


class Service:
    def __init__(self, text: str) -> None:
        self.identity = text
        self._plugin = _plugin(text)

    async def send(self, message: Message, settings: SinkSettings) -> None:
        if message.attachment and not self._plugin.attachment_support:
            raise FileRefused("this service takes no files")
        self._plugin.socket_connect_timeout = self._plugin.socket_read_timeout = settings.timeout
        if not await on_own_thread(lambda: self._send(message)):
            raise NotSent("the service cannot be reached, or refuses the message", lasting=True)

    def _send(self, message: Message) -> bool:
        title, body = message.title.translate(_PLAIN), message.body.translate(_PLAIN)
        room = self._plugin.body_maxlen - (0 if self._plugin.title_maxlen else len(title) + 2)
        if len(body) > room:  # or the service would refuse it for ever
            body = body[: max(room - 3, 0)] + "..."
        files = [message.attachment] if message.attachment else []
        in_memory: Any = AttachMemory
        attach = [in_memory(content=data, name=n, mimetype=kind) for n, kind, data in files]
        return bool(
            apprise.Apprise(self._plugin).notify(
                body,
                title,
                notify_type=apprise.NotifyType(message.tone),
                body_format=apprise.NotifyFormat.TEXT,
                attach=attach or None,
            )
        )
