"""One host's read-only indirection table (manual §2.4.6)."""

from collections.abc import Callable

START, VALUES, END = 0xCCE5, 0xCEE6, 0xD0E6
_NOT_ENTERED = range(START, 0xD4E7)


class IndirectionTable:
    """The number of entries, their addresses, and 0x200 registers on, what is at each."""

    def __init__(self) -> None:
        self._registers = [0] * (VALUES - START)

    def write(self, address: int, word: int) -> bool:
        if address >= VALUES or (address > START and word in _NOT_ENTERED):
            return False
        self._registers[address - START] = word
        return True

    def read(self, address: int, register_at: Callable[[int], int]) -> int:
        if address < VALUES:
            return self._registers[address - START]
        number = address - VALUES + 1
        return register_at(self._registers[number]) if number <= self._registers[0] else 0
