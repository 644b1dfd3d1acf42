"""Stops the pumps early for a tank that fills so quickly that its trip level would come too late.

The model foresees what a new command will do. On a real rig the readings are also carried forward, since the model
knows nothing of a drain that has clogged or a pump that is stronger than its file says.
"""

from collections import deque
from collections.abc import Mapping

import numpy as np

from bench.core.rig import Rig
from bench.safety.gauge import RESPONSE
from bench.safety.sensors import CONFIRM
from bench.safety.water import QUICK, Water, longest_sample_times, shortest_filling_time, stopping_time
from plant_emulator.parts import Tank

SPAN = 1.0  # s over which a rise is measured
SPANS = 3  # of which the slowest counts, so that the step of a glitch doesn't


class Course:
    """The volumes that a tank has lately had."""

    def __init__(self, tank: Tank, span: float) -> None:
        self.volume = 0.0
        self._tank = tank
        self._span = span
        self._history: deque[tuple[float, float]] = deque()

    def reaches_rim(self, seconds: float) -> bool:
        return bool(self.volume + self._net_inflow() * seconds >= self._tank.volume(self._tank.height))

    def _net_inflow(self) -> float:
        times, volumes = zip(*self._history, strict=True)
        ends = times[-1] - self._span * np.arange(SPANS, -1, -1)
        return float(np.diff(np.interp(ends, times, volumes)).min() / self._span)

    def follow(self, t: float, level: float) -> None:
        history = self._history
        self.volume = float(self._tank.volume(min(max(0.0, level), self._tank.height)))
        history.append((t, self.volume))
        while len(history) > 1 and history[1][0] <= t - SPANS * self._span:
            history.popleft()


class LookAhead:
    def __init__(self, rig: Rig, water: Water) -> None:
        self._rig = rig
        self._water = water
        self._horizon = stopping_time(rig) + (_unknown_lag(rig) if water.is_real else 0.0)
        self._filling_times = {name: s for name, s in longest_sample_times(rig).items() if s < self._horizon}
        self._index = {name: i for i, name in enumerate(rig.tanks)}
        span = max(SPAN, rig.sample_time, *(sensor.refresh for sensor in rig.sensors.values()))
        self._courses = {name: Course(rig.tanks[name], span) for name in self._filling_times}
        self._lasted = 0.0  # s for which a spill has been foreseen

    def follow(self, t: float, commands: Mapping[str, float]) -> str:
        """Why these commands must not be sent, if so. The water has its levels of time t."""
        for name, course in self._courses.items():
            course.follow(t, self._water.levels[self._index[name]])
        tank = self._spilling(commands)
        self._lasted = self._lasted + self._rig.sample_time if tank else 0.0
        if self._lasted <= CONFIRM + 1e-6:
            return ""
        if self._filling_times[tank] < self._rig.sample_time:
            return f"high level in {tank} before the next sample; shorten `sample_time`"
        return f"high level in {tank} before the pumps could stop{self._water.caveat(tank)}"

    def _spilling(self, commands: Mapping[str, float]) -> str:
        near = [name for name in self._filling_times if self._is_within_reach(name)]
        if not near or not any(commands[name] for name in self._rig.pumps):
            return ""
        ahead = self._water.after(self._water.levels, list(commands.values()), self._horizon)
        return next((name for name in near if self._spills(name, ahead[self._index[name]])), "")

    def _spills(self, name: str, modelled_level: float) -> bool:
        tank = self._rig.tanks[name]
        if modelled_level >= tank.height - 1e-9:
            return True
        return self._water.is_real and self._courses[name].reaches_rim(self._horizon)

    def _is_within_reach(self, name: str) -> bool:
        """Whether full flow could fill it in time. This saves a simulation in most samples."""
        tank = self._rig.tanks[name]
        full = tank.volume(tank.height)
        room = full - self._courses[name].volume
        return bool(room * self._filling_times[name] <= (full - tank.volume(tank.trip_level)) * self._horizon)


def _unknown_lag(rig: Rig) -> float:
    """The seconds by which pumps and sensors may be later than a file says that was never calibrated. A tank
    that needs a float switch gets fewer, or most of it would be kept free for lags that it may not have."""
    if all(pump.lag or pump.uncertainty is not None for pump in rig.pumps.values()):
        return 0.0
    return RESPONSE * min(1.0, shortest_filling_time(rig) / QUICK)
