"""Stops the pumps early for a tank that fills so quickly that its trip level would come too late."""

from collections.abc import Mapping

from bench.core.rig import Rig
from bench.safety.sensors import CONFIRM
from bench.safety.water import Water, longest_sample_times, stopping_time


class LookAhead:
    def __init__(self, rig: Rig, water: Water) -> None:
        self._rig = rig
        self._water = water
        self._horizon = stopping_time(rig)
        self._filling_times = {name: s for name, s in longest_sample_times(rig).items() if s < self._horizon}
        self._index = {name: i for i, name in enumerate(rig.tanks)}
        self._lasted = 0.0  # s for which a spill has been foreseen

    def follow(self, commands: Mapping[str, float]) -> str:
        """Why these commands must not be sent, if so."""
        tank = self._spilling(commands)
        self._lasted = self._lasted + self._rig.sample_time if tank else 0.0
        if self._lasted <= CONFIRM + 1e-6:
            return ""
        if self._filling_times[tank] < self._rig.sample_time:
            return f"high level in {tank} before the next sample; shorten `sample_time`"
        return f"high level in {tank} before the pumps could stop"

    def _spilling(self, commands: Mapping[str, float]) -> str:
        near = [name for name in self._filling_times if self._is_within_reach(name)]
        if not near or not any(commands[name] for name in self._rig.pumps):
            return ""
        ahead = self._water.after(self._water.levels, list(commands.values()), self._horizon)
        return next((name for name in near if ahead[self._index[name]] >= self._rig.tanks[name].height - 1e-9), "")

    def _is_within_reach(self, name: str) -> bool:
        """Whether full flow could fill it in time. This saves a simulation in most samples."""
        tank = self._rig.tanks[name]
        full = tank.volume(tank.height)
        room = full - tank.volume(min(max(0.0, self._water.levels[self._index[name]]), tank.height))
        return bool(room * self._filling_times[name] <= (full - tank.volume(tank.trip_level)) * self._horizon)
