"""A measured figure, and whether it meets its target."""

import operator
from typing import NamedTuple

_COMPARISONS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    target: tuple[str, float] | None = None  # such as ("under", 25)
    note: str = ""

    @property
    def is_missed(self):
        return bool(self.target) and not _COMPARISONS[self.target[0]](self.value, self.target[1])

    def cells(self):
        target = verdict = ""
        if self.target:
            target = f"{self.target[0]} {self._shown(self.target[1])}"
            verdict = "MISSED" if self.is_missed else "met"
        return self.name, self._shown(self.value), target, verdict, self.note

    def _shown(self, number):
        digits = f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
        return f"{digits}{'' if self.unit == '%' else ' '}{self.unit}"


def table(figures):
    """In Markdown, padded so that it also reads well on a terminal."""
    rows = [("Measure", "Figure", "Target", "Result", "Note"), *(f.cells() for f in figures)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def lateness(when, punctuality):
    note = f"worst {punctuality.worst * 1000:.0f} ms, {punctuality.missed:.2%} missed"
    return Figure(f"Lateness p99, {when}", punctuality.p99 * 1000, "ms", ("under", 25), note)


def cores(stretch):
    return "cores: " + ", ".join(f"{name} {share:.2f}" for name, share in stretch.cores.items())
