"""Where the recorder keeps things. Functions 03 and 04 read the same map."""

from __future__ import annotations

from typing import NamedTuple

from daq.modbus.requests import ILLEGAL_ADDRESS, Conversation, Refused, Span, read_bytes
from daq.model import without_controls
from daq.points.fields import Field, decode_text
from daq.profiles.eurotherm.config import GROUP_COUNT

MAX_BLOCK = 124
LOGIN_REQUIRED = 0x0A
ALARM_NUMBERS = (1, 2, 3, 4)
FIELD_NUMBERS = (1, 2, 3, 4, 5, 6)
# The four bits of an alarm in a point's alarm word.
ACTIVE, UNACKNOWLEDGED, ACKNOWLEDGE = 1, 2, 4

DESCRIPTOR = Field("holding", 0x0002, "bytes", length=10)
STATUS = Field("holding", 0x0016)
CONFIG_COUNTER = Field("holding", 0x0017)
ACKNOWLEDGE_ALL = Field("holding", 0x0020)
MODEL = Field("holding", 0x007A)
LOGIN = Span("holding", 0xCC30, 80)
RUN_TIME = Span("holding", 0xF8C3, 4 * 255)
PERMANENT_ID = Span("holding", 0xFFF0, 4)
COMPANY_ID, FEATURE_TABLE = 0x0500, 0xCC26


def both_tables(*spans: Span) -> tuple[Span, ...]:
    return (*spans, *(span._replace(table="input") for span in spans))


def alarm_bits(word: int, number: int) -> int:
    return word >> 4 * (number - 1) & (ACTIVE | UNACKNOWLEDGED)


class Channel(NamedTuple):
    """An input, maths channel, totaliser or counter."""

    name: str
    place: int  # among all 255, from 0

    @property
    def value(self) -> Field:
        return Field("holding", RUN_TIME.address + 4 * self.place, "float32")

    @property
    def status(self) -> Field:
        return Field("holding", self.value.address + 2)

    @property
    def alarm_word(self) -> Field:
        return Field("holding", self.value.address + 3)

    @property
    def configuration(self) -> int:
        return 0x007B + 162 * self.place

    def alarm_enable(self, number: int) -> int:
        """The address of an alarm's enable. Its type follows."""
        return self.configuration + 110 + 13 * (number - 1)

    def setpoint(self, number: int) -> Field:
        return Field("holding", 0xD4EF + 36 * self.place + 2 * (number - 1), "float32")


_KINDS = {"input": 75, "maths": 100, "totaliser": 50, "counter": 30}
CHANNELS = tuple(
    Channel(name, place)
    for place, name in enumerate(
        f"{kind}_{n}" for kind, count in _KINDS.items() for n in range(1, count + 1)
    )
)


class Group(NamedTuple):
    number: int

    def _at(self, first_groups: int) -> int:
        return first_groups + 629 * (self.number - 1)

    @property
    def batch_name(self) -> str:
        return f"batch_{self.number}"

    @property
    def descriptor(self) -> int:
        """The address of its name. Its members follow, 20 registers on."""
        return self._at(0xA4DB)

    @property
    def text_length(self) -> Field:
        """A time stamp and the text follow."""
        return Field("holding", self._at(0xA4FF))

    @property
    def write_text(self) -> int:
        return self._at(0xA540)

    @property
    def batch_start(self) -> int:
        return self._at(0xA57C)

    @property
    def batch_stop(self) -> int:
        return self._at(0xA57D)

    @property
    def batch_running(self) -> Field:
        return Field("holding", self._at(0xA57E))

    def batch_field(self, number: int) -> Field:
        return Field("holding", self._at(0xA57F) + 60 * (number - 1), "bytes", length=30)

    def batch_field_name(self, number: int) -> str:
        return f"{self.batch_name}_field_{number}"


GROUPS = tuple(Group(number) for number in range(1, GROUP_COUNT + 1))


class Reader(NamedTuple):
    """Reads any number of registers, in blocks that the link can carry."""

    max_block: int

    def read(self, address: int, size: int) -> Conversation[bytes]:
        data, end = b"", address + size
        for start in range(address, end, self.max_block):
            data += yield from read_bytes("holding", start, min(self.max_block, end - start))
        return data

    def read_if_fitted(self, address: int, size: int) -> Conversation[bytes | None]:
        try:
            return (yield from self.read(address, size))
        except Refused as refusal:
            if refusal.code != ILLEGAL_ADDRESS:
                raise
            return None


def plain_text(data: bytes) -> str:
    """One line: the recorder's strings may hold any byte."""
    return without_controls(decode_text(data)).strip()
