"""Looks at devices for a person, through the running service's links. It only reads."""

from daq.service.control import Handler
from daq.service.parts import Parts


def handlers(parts: Parts) -> dict[str, Handler]:
    return {}
