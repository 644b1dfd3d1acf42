"""The pause of a proof test, in which a sound reading falls faster than it did before."""

import math
from collections.abc import Callable

from bench.safety.jump import LASTING
from bench.safety.rest import Rest
from bench.safety.rise import Rates
from bench.safety.trend import Trend

LULL = 0.5  # of the outflow; with less inflow a sound reading falls much as in a pause
SHUT = 0.5  # of the outflow of a moment ago; with less, a pause may not match the reading's earlier fall
FED = 10.0  # bands that must have flowed in since either, for that fall to be out of the trend
FASTER = 1.25  # times its earlier speed, at which a sinking reading must fall
OWED = 10.0  # bands by which the pause must have moved the model's level, before a reading has failed
LONGEST = 300.0  # s of a pause that hardly changes the model's flows


class Feed:
    """The pumping since the last lull or shut drain. A pause too soon after one would have no steady trend to beat."""

    def __init__(self, rest: Rest, patience: float) -> None:
        self.rates = Rates(0.0, 0.0)  # the latest
        self._rest = rest
        self._patience = patience
        self._seconds = self._inflow = math.inf

    @property
    def is_steady(self) -> bool:
        return self._seconds > self._patience and self._inflow > FED * self._rest.band

    def follow(self, dt: float, now: Rates, *, idling: bool) -> None:
        is_lull = idling or now.inflow < LULL * now.outflow
        has_shut = now.outflow < SHUT * self.rates.outflow
        self.rates = now
        if is_lull or has_shut:
            self._seconds = self._inflow = 0.0
        else:
            self._seconds += dt
            self._inflow += now.inflow * dt


class Pause:
    """One that begins now, in a tank at this `level`."""

    def __init__(self, trend: Trend, rest: Rest, feed: Feed, level: float, patience: float) -> None:
        self.sinking = trend.sinking  # m/s of the reading before the pause
        self._trend = trend
        self._rest = rest
        self._level = level
        self._patience = patience
        self._was_fed = feed.is_steady
        self._net = feed.rates.net if self._was_fed else min(0.0, feed.rates.net)  # an idling pump may give nothing
        self._first_outflow = self._outflow = feed.rates.outflow
        self._seconds = 0.0
        self._start = trend.level
        self._owed = 0.0  # m by which the pause has moved the model's level

    @property
    def has_passed(self) -> bool:
        sunk = self._speed_to_beat * max(0.0, self._seconds - LASTING)
        return self._fallen > sunk + self._trend.margin

    @property
    def has_failed(self) -> bool:
        is_overdue = self._owed > OWED * self._rest.band + self._fallen
        speed = max(self._trend.sinking, -self._trend.lead / LASTING)
        is_gathering_speed = speed > self._speed_to_beat  # as behind a pump that runs down slowly
        return (is_overdue and not is_gathering_speed) or self._seconds > LONGEST

    @property
    def _fallen(self) -> float:
        return self._start - self._trend.level

    @property
    def _speed_to_beat(self) -> float:
        """It shrinks with a drain that is throttled during the pause."""
        share = self._outflow / self._first_outflow if self._outflow < self._first_outflow else 1.0
        return FASTER * self.sinking * share

    def follow(self, dt: float, rates: Callable[[float], Rates]) -> None:
        now = rates(self._level)
        self._outflow = now.outflow
        self._seconds += dt
        if self._seconds <= LASTING:  # the trend still shows the time before the pause
            self._start = self._trend.level
            if self._was_fed:  # else a new fall is the lull's, which the pause couldn't beat
                self.sinking = self._trend.sinking
        elif self._seconds > self._patience + LASTING:
            self._owed += abs(now.net - self._net) * dt
