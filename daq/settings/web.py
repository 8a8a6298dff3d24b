"""The `web` section."""

from daq.settings.base import Secret, Section


class WebSettings(Section):
    listen: str = "127.0.0.1:8080"
    token: Secret | None = None
