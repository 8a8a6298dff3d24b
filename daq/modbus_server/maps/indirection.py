"""The recorder's two indirection tables, with which one host gathers registers into a block.

Each is a count, 512 addresses, and then the 512 registers at those addresses.
"""

from __future__ import annotations

from daq.modbus.requests import ILLEGAL_ADDRESS, Refused
from daq.modbus_server.maps import addresses as at
from daq.modbus_server.maps.image import Image

ENTRIES = 512


def is_indirect(address: int, count: int = 1) -> bool:
    return address < at.TABLES_END and address + count > at.READ_TABLE


def _is_value(address: int) -> bool:
    return (address - at.READ_TABLE) % (at.WRITE_TABLE - at.READ_TABLE) > ENTRIES


class Indirection:
    def __init__(self) -> None:
        self._words: dict[int, int] = {}  # the counts and the addresses

    def _target(self, address: int) -> int:
        # A host that has lost its table with its connection must not get zeros for values.
        if not (target := self._words.get(address - ENTRIES)):
            raise Refused(ILLEGAL_ADDRESS)
        return target

    def read(self, image: Image, address: int, count: int, now: float) -> bytes:
        data = b""
        for each in range(address, address + count):
            if not is_indirect(each):
                data += image.read(each, 1, now)
            elif _is_value(each):
                data += image.read(self._target(each), 1, now)
            else:
                data += self._words.get(each, 0).to_bytes(2)
        return data

    def write(self, image: Image, address: int, data: bytes, by: str, now: float) -> bool:
        runs: list[tuple[int, bytes]] = []  # so that a float's two entries are written as one
        entered = False
        for each in range(
            max(address, at.READ_TABLE), min(address + len(data) // 2, at.TABLES_END)
        ):
            word = data[2 * (each - address) :][:2]
            if not _is_value(each):
                entered = True
                if not is_indirect(int.from_bytes(word)):
                    self._words[each] = int.from_bytes(word)
            elif each > at.WRITE_TABLE:
                target = self._target(each)
                if runs and runs[-1][0] + len(runs[-1][1]) // 2 == target:
                    runs[-1] = runs[-1][0], runs[-1][1] + word
                else:
                    runs.append((target, word))
        parts = [part for run in runs for part in image.inlets_within(*run)]
        return False if entered and not parts else image.take(parts, by, now)
