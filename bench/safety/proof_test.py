"""The proof test of a level sensor: pause the pumps, and see whether the reading follows.

A sensor that sticks near its setpoint makes the loop wind up slowly, and so does a sound one on a slowly growing leak.
No reading tells the two apart, but a pause does. So while a reading rests, the level that the tank would have if the
sensor were stuck is integrated beside it:

    dh/dt = (q_in - (1 + e) q_out(h)) / A(h)

The test begins when h has used half of the room below the trip level. e is the model's error as it stood at the
reading's last move: a resting reading is the one in question, and would pass a real rise off as an error. Before the
first move e is unknown, so a real rig is then taken to drain less than its file says, and h goes on from where an
earlier run left it.

A reading that sticks at the edge of its band seems to move once more, by its noise. So a slight move starts a second h,
and only the next move clears the first.
"""

import math
from collections.abc import Callable

from bench.safety.jump import LASTING
from bench.safety.rest import Rest
from bench.safety.rise import Rates, Unseen
from plant_emulator.parts import Tank

DRAINING = 20.0  # bands that must have flowed out in the rest; a tank that doesn't drain can't be tested
MEMORY = 40.0  # bands that flow out while e is renewed; over fewer, the lags of pump and sensor would count as error
UNPROVEN_ERROR = -0.25  # e; with ROOM_SHARE it covers a pump that is half as strong again as its file says
SLIGHT = 2.0  # bands; noise can't carry a reading from inside its band as far as this
SHALLOW = 0.1  # of the tank's height; a lower level may lie at the outlet, and be unable to fall
ROOM_SHARE = 0.5  # of the volume below the trip level; the rest is for the model's errors
LEAST_RISE = 3.0  # bands; a noisy reading can rest through less
OWED = 10.0  # bands by which the pause must have moved the model's level, before a resting reading has failed
LONGEST = 300.0  # s of a pause that hardly changes the model's flows


class ModelError:
    """e, the share by which the outflow must be raised for the model to have followed the readings lately."""

    def __init__(self, rest: Rest) -> None:
        self._rest = rest
        self._level = math.nan
        self._missing = 0.0  # m that the model's level gained and the reading didn't
        self._drained = 0.0  # m; both fade as more flows out

    @property
    def value(self) -> float:
        """No less than -1, or the outflow would fill the tank."""
        return max(-1.0, self._missing / max(self._drained, self._rest.band))

    def follow(self, level: float, dt: float, now: Rates) -> None:
        if not math.isnan(self._level):
            kept = math.exp(-now.outflow * dt / (MEMORY * self._rest.band))
            self._missing = kept * self._missing + now.net * dt - (level - self._level)
            self._drained = kept * self._drained + now.outflow * dt
        self._level = level


class HiddenLevel:
    """h for an `error` e, if the sensor is stuck from now on."""

    def __init__(self, tank: Tank, rest: Rest, error: float) -> None:
        self.reading = self.level = rest.level
        self.risen = 0.0  # s since h left the reading's band
        self.drained = 0.0  # m
        self._tank = tank
        self._rest = rest
        self._error = error

    def resume(self, earlier: Unseen) -> None:
        self.level += earlier.hidden
        self.drained = earlier.drained
        self.risen = math.inf

    def follow(self, dt: float, rates: Callable[[float], Rates]) -> None:
        now = rates(self.level)
        narrowing = self._tank.surface(self.reading) / self._tank.surface(self.level)  # rates are over the reading's
        rise = narrowing * (now.net - self._error * now.outflow) * dt
        self.level = min(max(self.reading, self.level + rise), self._tank.height)
        self.drained += now.outflow * dt
        has_risen = self.level > self.reading + self._rest.band
        self.risen = self.risen + dt if has_risen else 0.0


class ProofTest:
    """Follows one level sensor. `limit` is the least rise that is worth a test, as a share of the tank's height, and
    `patience` the seconds that pump and sensor may take to respond. Only a `real` sensor can be stuck at the start."""

    def __init__(
        self, tank: Tank, rest: Rest, limit: float, patience: float, earlier: Unseen | None, *, real: bool
    ) -> None:
        self.is_running = False
        self._tank = tank
        self._rest = rest
        self._limit = limit * tank.height
        self._patience = patience
        self._earlier = earlier
        self._is_real = real
        self._error = ModelError(rest)
        self._hidden: list[HiddenLevel] = []  # oldest first
        self._unproven: list[HiddenLevel] = []  # one more, until a real reading first moves
        self._net = 0.0  # m/s of the flows before the pause
        self._paused = 0.0  # s since the reading last moved
        self._owed = 0.0  # m by which the pause has moved the model's level in that time

    @property
    def highest(self) -> HiddenLevel | None:
        return max(self._unproven + self._hidden, key=lambda hidden: hidden.level, default=None)

    def follow(self, level: float, dt: float, rates: Callable[[float], Rates], pumping: bool) -> bool:
        """Whether the sensor has failed a test. `rates` are those of the last dt seconds, for any level."""
        now = rates(level)
        self._error.follow(level, dt, now)
        if not self._hidden:
            self._begin()
        elif self._rest.has_moved:
            self._note_move()
        if self.is_running:
            has_failed = not pumping and self._has_failed(dt, now)
            self.is_running = not has_failed  # the trip takes over
            return has_failed
        for hidden in self._unproven + self._hidden:
            hidden.follow(dt, rates)
        self._net = now.net
        self.is_running = pumping and self._is_any_due()
        return False

    def _begin(self) -> None:
        self._hidden = [HiddenLevel(self._tank, self._rest, 0.0)]
        if not self._is_real:
            return
        unproven = HiddenLevel(self._tank, self._rest, UNPROVEN_ERROR)
        if self._earlier and self._earlier.applies_to(self._rest):
            unproven.resume(self._earlier)
        self._unproven = [unproven]

    def _note_move(self) -> None:
        last = self._hidden[-1]
        is_slight = abs(self._rest.level - last.reading) < SLIGHT * self._rest.band
        self._hidden = [last] if is_slight else []
        self._unproven = []  # a reading that was stuck from the start lies in the middle of its band
        self.is_running = self.is_running and self._is_any_due()
        self._hidden.append(HiddenLevel(self._tank, self._rest, self._error.value))
        self._paused = self._owed = 0.0

    def _is_any_due(self) -> bool:
        return any(map(self._is_due, self._unproven + self._hidden))

    def _is_due(self, hidden: HiddenLevel) -> bool:
        tank = self._tank
        reading = self._rest.level
        can_fall = reading >= SHALLOW * tank.height and hidden.drained >= DRAINING * self._rest.band
        if hidden.risen <= self._patience or self._rest.away or not can_fall:
            return False
        room = tank.volume(tank.trip_level) - tank.volume(reading)
        unseen = tank.volume(hidden.level) - tank.volume(reading)
        limit = min(self._limit, ROOM_SHARE * (tank.height - reading))
        is_plain = hidden.level - reading > max(limit, LEAST_RISE * self._rest.band)
        return is_plain and unseen > ROOM_SHARE * room

    def _has_failed(self, dt: float, now: Rates) -> bool:
        self._paused += dt
        if self._paused > self._patience + LASTING:
            self._owed += abs(now.net - self._net) * dt
        is_overdue = self._owed > OWED * self._rest.band or self._paused > LONGEST
        return is_overdue and not self._rest.away
