"""The proof test of a level sensor: pause the pumps, and see whether the reading follows.

A sensor that sticks near its setpoint makes the loop wind up slowly, and so does a sound one on a slowly growing leak.
No reading tells the two apart, but a pause does. So while a reading rests, the level that the tank would have if the
sensor were stuck is integrated beside it:

    dh/dt = (q_in - q_out(h)) / A - e

e is the model's error, learnt at the start of the rest. The test begins when h has used half of the room below the
trip level.

A reading that sticks at the edge of its band seems to move once more, by its noise. So a slight move starts a second h,
and only the next move clears the first.
"""

from collections.abc import Callable

from bench.safety.jump import LASTING
from bench.safety.rest import Rest
from bench.safety.rise import Rates
from plant_emulator.parts import Tank

LEARNING = 20.0  # bands that must flow out while e is learnt; a tank that doesn't drain can't be tested
SLIGHT = 2.0  # bands; noise can't carry a reading from inside its band as far as this
SHALLOW = 0.1  # of the tank's height; a lower level may lie at the outlet, and be unable to fall
ROOM_SHARE = 0.5  # of the volume below the trip level; the rest is for the model's errors
UNPROVEN = 0.3  # of that rise, for a reading that has never moved: it may hide water from before e was learnt
LEAST_RISE = 3.0  # bands; a noisy reading can rest through less
OWED = 10.0  # bands by which the pause must have moved the model's level, before a resting reading has failed
LONGEST = 300.0  # s of a pause that hardly changes the model's flows


class HiddenLevel:
    """h, if the sensor has been stuck since the present rest began. `trust` scales the rise that needs a test."""

    def __init__(self, rest: Rest, trust: float) -> None:
        self.trust = trust
        self.has_learnt = False
        self.reading = self.level = rest.level
        self.risen = 0.0  # s since h left the reading's band
        self._rest = rest
        self._drained = 0.0  # m that flowed out while e was learnt
        self._gained = 0.0  # m that the model's level gained meanwhile
        self._error = 0.0  # e

    def follow(self, level: float, dt: float, rates: Callable[[float], Rates]) -> None:
        if self.has_learnt:
            self._advance(dt, rates(self.level))
        else:
            self._learn(level, dt, rates(level))

    def _learn(self, level: float, dt: float, now: Rates) -> None:
        rest = self._rest
        self._drained += now.outflow * dt
        self._gained += now.net * dt
        self._error = (self._gained - (level - rest.level)) / rest.seconds
        self.reading = self.level = rest.level
        self.has_learnt = self._drained >= LEARNING * rest.band and not rest.away  # not on a spike

    def _advance(self, dt: float, now: Rates) -> None:
        self.level = max(self.reading, self.level + (now.net - self._error) * dt)
        has_risen = self.level > self.reading + self._rest.band
        self.risen = self.risen + dt if has_risen else 0.0


class ProofTest:
    """Follows one level sensor. `limit` is the least rise that is worth a test, as a share of the tank's height, and
    `patience` the seconds that pump and sensor may take to respond. With `guessed` levels in other tanks, the model's
    flows at the start are too far off for an early test."""

    def __init__(self, tank: Tank, rest: Rest, limit: float, patience: float, *, guessed: bool) -> None:
        self.is_running = False
        self._tank = tank
        self._rest = rest
        self._limit = limit * tank.height
        self._patience = patience
        self._hidden = [HiddenLevel(rest, trust=1.0 if guessed else UNPROVEN)]
        self._net = 0.0  # m/s of the flows before the pause
        self._paused = 0.0  # s since the reading last moved
        self._owed = 0.0  # m by which the pause has moved the model's level in that time

    def follow(self, level: float, dt: float, rates: Callable[[float], Rates], pumping: bool) -> bool:
        """Whether the sensor has failed a test. `rates` are those of the last dt seconds, for any level."""
        if self._rest.has_moved:
            self._note_move()
        elif self.is_running:
            return not pumping and self._has_failed(dt, rates(level))
        else:
            for hidden in self._hidden:
                hidden.follow(level, dt, rates)
            self._net = rates(level).net
            self.is_running = pumping and any(map(self._is_due, self._hidden))
        return False

    def _note_move(self) -> None:
        last = self._hidden[-1]
        is_slight = abs(self._rest.level - last.reading) < SLIGHT * self._rest.band
        self._hidden = [last] if last.has_learnt and is_slight else []
        self.is_running = self.is_running and any(map(self._is_due, self._hidden))
        self._hidden.append(HiddenLevel(self._rest, trust=1.0))
        self._paused = self._owed = 0.0

    def _is_due(self, hidden: HiddenLevel) -> bool:
        tank = self._tank
        reading = self._rest.level
        if hidden.risen <= self._patience or self._rest.away or reading < SHALLOW * tank.height:
            return False
        room = tank.volume(tank.trip_level) - tank.volume(reading)
        unseen = tank.volume(min(hidden.level, tank.height)) - tank.volume(reading)
        is_plain = hidden.level - reading > max(hidden.trust * self._limit, LEAST_RISE * self._rest.band)
        return is_plain and unseen > hidden.trust * ROOM_SHARE * room

    def _has_failed(self, dt: float, now: Rates) -> bool:
        self._paused += dt
        if self._paused > self._patience + LASTING:
            self._owed += abs(now.net - self._net) * dt
        is_overdue = self._owed > OWED * self._rest.band or self._paused > LONGEST
        return is_overdue and not self._rest.away
