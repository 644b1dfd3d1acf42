"""The course of a level's reading, clear of noise and glitches."""

import math
import statistics
from collections import deque

from bench.safety.jump import LASTING, Reading
from bench.safety.rest import Rest

CLEAR = 2.0  # bands; noise doesn't carry the trend as far as this
HISTORY = 300.0  # s in which a slow fall is looked for


class Trend:
    """A running median, which outvotes a glitch and so comes LASTING seconds late."""

    def __init__(self, rest: Rest, sinking: float) -> None:
        self.level = math.nan
        self._rest = rest
        self._earlier_sinking = sinking
        self._t = 0.0
        self._window: deque[Reading] = deque()
        self._history: deque[Reading] = deque()

    @property
    def margin(self) -> float:
        """The least change that is not noise, in m."""
        return CLEAR * self._rest.band

    @property
    def lead(self) -> float:
        """The m by which the latest reading is above the trend."""
        return self._window[-1].level - self.level

    @property
    def was_rising(self) -> bool:
        """Whether any reading that the trend doesn't show yet is clearly above it."""
        latest = (each.level for each in self._window if each.t > self._t - LASTING)
        return max(latest) - self.level > self._rest.band

    @property
    def sinking(self) -> float:
        """The m/s of its latest clear fall. A young run that has seen none goes by the run before."""
        for earlier in reversed(self._history):
            fall = earlier.level - self.level
            seconds = self._t - earlier.t
            if abs(fall) > self.margin and seconds >= LASTING:
                return max(0.0, fall / seconds)
        return min(self._earlier_sinking, self.margin / max(self._t - 2 * LASTING, 1e-9))

    def follow(self, level: float, dt: float) -> None:
        self._t += dt
        self._keep(self._window, level, 2 * LASTING)
        self.level = statistics.median(each.level for each in self._window)
        self._keep(self._history, self.level, HISTORY)

    def _keep(self, readings: deque[Reading], level: float, seconds: float) -> None:
        readings.append(Reading(self._t, level))
        while readings[0].t < self._t - seconds:
            readings.popleft()
