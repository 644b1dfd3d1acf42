"""Methods run anew on a log or a recording."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.logs.reader import Log
from bench.methods import DEFAULT, recipes
from bench.model import RigModel
from bench.monitor import Monitor
from bench.recording import Recording, is_recording
from bench.rig import Rig
from bench.summary import Summary
from bench.tick import Health, Setup, Tick


class Replay:
    """One log, in one file or several. A recording brings its own rig, and its injected truth for the viewer."""

    def __init__(self, paths: Sequence[Path], rig: Rig | None, methods: Sequence[str] = (DEFAULT,)) -> None:
        self.recording = Recording(paths[0]) if len(paths) == 1 and is_recording(paths[0]) else None
        if rig is None and self.recording is None:
            raise InputError(f"{paths[0]}: a table needs --rig or --model, to say what its columns are")
        self.rig = rig or Recording(paths[0]).rig
        self._paths = paths
        self._recipes = recipes(methods, RigModel(self.rig), self.rig.methods)
        self.setup = Setup.of(self.rig, paths[0].name, Monitor(self._recipes, self.rig.units).matrices)
        self.summary = Summary(list(self.setup.methods))

    def ticks(self) -> Iterator[Tick]:
        """Every sample with its diagnoses, from the start; `summary` fills as they pass."""
        monitor = Monitor(self._recipes, self.setup.units)
        self.summary = Summary(list(self.setup.methods))
        for tick in self._bare_ticks():
            monitor.diagnose(tick)
            self.summary.add(tick)
            yield tick

    def _bare_ticks(self) -> Iterator[Tick]:
        if self.recording and _signals(self.recording.setup) == _signals(self.setup):
            yield from self.recording.ticks(diagnoses=False)
            return
        log, unknown = Log(self._paths, self.rig), np.full(len(self.setup.loops), np.nan)
        for samples in log.chunks():
            health = Health(missed=log.missed)
            for t, u, y in zip(samples.t.tolist(), samples.u, samples.y, strict=True):
                yield Tick(t, y, u, unknown, y, u, health=health)
        self.summary.notes += log.notes


def _signals(setup: Setup) -> tuple[tuple[str, ...], ...]:
    return setup.sensors, setup.actuators, setup.loops
