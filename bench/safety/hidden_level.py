"""The level that a tank would have if its sensor had stopped feeling the water:

    dh/dt = (q_in - q_out(h) - q_loss) / A(h)

q_loss is the model's error as it stood at that moment. The later readings are the ones in question, and would pass a
real rise off as an error. Such a reading may rest or sink, but it can't rise, so a rise refutes h.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from bench.safety.jump import LASTING
from bench.safety.rest import Rest
from bench.safety.rise import Rates, Unseen
from bench.safety.trend import Trend
from plant_emulator.parts import Tank

MEMORY = 40.0  # bands that flow out while the error is renewed; over fewer, lags of pump and sensor would count
LEAST_LOSS = -1.0  # of a flow; with less, a drain would fill the tank, or a pump be over twice as strong as its file


class Loss(NamedTuple):
    """The water that the model has and the rig hasn't, as a share of either flow. Negative, the rig has more."""

    of_outflow: float
    of_inflow: float = 1.0

    def rate(self, now: Rates) -> float:
        """A weak pump and a wide drain look alike, so the one that leaves more water counts."""
        return min(self.of_outflow * now.outflow, self.of_inflow * now.inflow)


class ModelError:
    """The loss with which the model would have followed the readings lately."""

    def __init__(self, tank: Tank, rest: Rest) -> None:
        self._tank = tank
        self._rest = rest
        self._level = math.nan
        self._missing = 0.0  # m³ that the model's tank gained and the reading didn't show
        self._pumped = self._drained = 0.0  # m³; all three fade as more flows out
        self._before_pause = Loss(math.inf, math.inf)

    @property
    def loss(self) -> Loss:
        """At most that before the last pause, since a lagging pump that refills the tank looks like a weak one."""
        return Loss(*map(min, self._latest, self._before_pause))

    @property
    def _latest(self) -> Loss:
        least = self._rest.band * self._tank.surface(self._tank.height / 2)
        of_outflow = self._missing / max(self._drained, least)
        of_inflow = self._missing / max(self._pumped, least)
        return Loss(max(LEAST_LOSS, of_outflow), max(LEAST_LOSS, of_inflow))

    def note_pause(self) -> None:
        self._before_pause = self._latest

    def follow(self, level: float, dt: float, now: Rates) -> None:
        if not math.isnan(self._level):
            kept = math.exp(-now.outflow * dt / (MEMORY * self._rest.band))
            surface = self._tank.surface(max(0.0, level))
            self._missing = kept * self._missing + surface * (now.net * dt - (level - self._level))
            self._pumped = kept * self._pumped + surface * now.inflow * dt
            self._drained = kept * self._drained + surface * now.outflow * dt
        self._level = level


class HiddenLevel:
    """h for a `loss`, if the sensor fails now."""

    def __init__(self, tank: Tank, rest: Rest, loss: Loss) -> None:
        self.level = rest.level
        self.risen = 0.0  # s since h left the reading's band
        self._tank = tank
        self._rest = rest
        self._loss = loss
        self._age = 0.0
        self._lowest = math.inf  # of the trend

    def resume(self, earlier: Unseen, margin: float) -> None:
        """Go on from where an earlier run left h, unless the reading has risen since."""
        has_sunk = earlier.hidden > 0 and self.level < earlier.level + margin
        if has_sunk or earlier.applies_to(self._rest):
            self.level = earlier.level + earlier.hidden
            self.risen = math.inf

    def is_refuted_by(self, trend: Trend) -> bool:
        return trend.level > self._lowest + trend.margin

    def follow(self, reading: float, trend: Trend, dt: float, rates: Callable[[float], Rates]) -> None:
        now = rates(self.level)
        floor = min(reading, self._rest.level)
        rise = (now.net - self._loss.rate(now)) * dt
        self.level = min(max(floor, self.level + rise), self._tank.height)
        has_risen = self.level > floor + self._rest.band
        self.risen = self.risen + dt if has_risen else 0.0
        self._age += dt
        if self._age > LASTING:  # until then the trend shows the time before the failure
            self._lowest = min(self._lowest, trend.level)
