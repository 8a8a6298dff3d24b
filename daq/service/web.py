"""Opens, moves and closes the HTTP port as the config says."""

from daq.config import Config
from daq.service.parts import Parts
from daq.service.writes import Writer


class WebDoor:
    def __init__(self, parts: Parts, writer: Writer) -> None:
        self._parts, self._writer = parts, writer

    async def apply(self, config: Config) -> None:
        """Raises DaqError, and stays as it was, if it cannot listen."""

    async def stop(self) -> None:
        """Takes well under a second."""
