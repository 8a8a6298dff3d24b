"""A merged cell counts for each of its rows, but gives way in a row where it cannot apply."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from daq.config.document import Document, KeyPath


class MergedCells:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._carried: dict[KeyPath, list[KeyPath]] = {}  # by point

    def add(self, point: KeyPath, cells: Iterable[KeyPath]) -> None:
        if cells := list(cells):
            self._carried[point] = cells

    def give_way(self, data: dict[str, Any], problems: Iterable[tuple[KeyPath, str]]) -> bool:
        """Takes those that may cause these problems out of `data`. False if there are none."""
        suspects: dict[KeyPath, set[KeyPath]] = {}
        for keys, problem in problems:
            if carried := self._carried.get(keys[:4]):
                named = [cell for cell in carried if cell[:1] == keys[4:5]]
                named = named or [cell for cell in carried if f"'{cell[0]}'" in problem]
                suspects.setdefault(keys[:4], set()).update(named or carried)
        for point, cells in suspects.items():
            self._carried[point] = [cell for cell in self._carried[point] if cell not in cells]
            for cell in sorted(cells):
                _remove(data["devices"][point[1]]["points"][point[3]], cell)
                self._document.warnings.append(
                    f"{self._document.rows[point]}, column {'.'.join(cell)}: the merged cell above "
                    "does not fit this row, and is left out of it; end the merge above this row"
                )
        return bool(suspects)


def _remove(section: dict[str, Any], keys: KeyPath) -> None:
    if keys[1:] and isinstance(inner := section.get(keys[0]), dict):
        _remove(inner, keys[1:])
        if inner:
            return
    section.pop(keys[0], None)
