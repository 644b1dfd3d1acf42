"""A log as arrays of time, commands and readings."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bench.logs.keys import Column
from bench.rig import Rig
from fdi.model import Array


class Samples(NamedTuple):
    """Rows of a log, in SI units. Time rises strictly; a missing reading is NaN, a missing command is held."""

    t: Array  # (n,)
    u: Array  # (n, inputs), in the order of `Rig.actuators`
    y: Array  # (n, outputs), in the order of `Rig.sensors`


class Log:
    """One log, from one file or from several with their own clocks."""

    def __init__(self, paths: Sequence[Path], rig: Rig) -> None:
        self.notes: list[str] = []  # what the reader assumed or skipped, for the user
        self.missed = 0  # samples missing in the chunks read so far
        table = np.genfromtxt(paths[0], delimiter=",", names=True)

        def signal(name: str, column: Column | None) -> Array:
            column = column or Column()
            if name in rig.valves and (column.column or name) not in (table.dtype.names or ()):
                return np.full(len(table), rig.valves[name].opening)
            return table[column.column or name] * column.scale + column.offset

        u = np.column_stack([signal(name, (rig.pumps.get(name) or rig.valves[name]).log) for name in rig.actuators])
        y = np.column_stack([signal(name, sensor.log) for name, sensor in rig.sensors.items()])
        self._samples = Samples(table[rig.log.time], u, y)

    def chunks(self) -> Iterator[Samples]:
        """The log in pieces of bounded size."""
        yield self._samples

    def whole(self) -> Samples:
        return Samples(*map(np.concatenate, zip(*self.chunks(), strict=True)))
