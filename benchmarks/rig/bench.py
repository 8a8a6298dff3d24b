"""What one run's measures share."""

import os
import shutil
from functools import cached_property

from benchmarks.rig import history

DAY = 86_400


class Bench:
    def __init__(self, folder, scale):
        self.folder = folder
        self._scale = scale

    def scaled(self, size):
        """A duration or a count, made smaller in a quick run."""
        return round(size * self._scale)

    @cached_property
    def day(self):
        """A day of 1,000 points at 1 Hz."""
        return history.build(self.folder / "day", self.scaled(DAY))

    @cached_property
    def tenth_of_a_day(self):
        return history.build(self.folder / "tenth", self.scaled(DAY // 10))


def copy_into(plant, stored):
    """Gives the plant's collector a history to start with."""
    shutil.copytree(stored.folder, plant.folder / "data")
    os.sync()  # or the collector's first commit would wait for the whole copy
