"""Finds pumping that must raise a level, and doesn't.

Two levels are integrated beside the reading, from the tank's balance  A dh/dt = q_in - q_out:

    least, never below the reading:
        dh/dt = (SURE_INFLOW q_in - q_out(h)) / A
    expected, set to the reading whenever that moves for longer than a glitch:
        dh/dt = SURE_CHANGE ((q_in - OUTFLOW_DRIFT q_out(h)) / A - e)

`least` holds for a rig far off its file, and catches a reading that sinks or lies at the bottom. `expected` catches one
that rests at a believable level: e is the rate that the model had in excess when the reading came to rest, so only a
change of the flows counts.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from bench.safety.rest import BAND, Rest
from plant_emulator.parts import Tank

SURE_INFLOW = 0.3  # so a pump may lose 70% of its flow, or a drain pass three times as much, without a trip
SURE_CHANGE = 0.5  # of a change in the model's flows; a pump's curve may be that much flatter than its file's
OUTFLOW_DRIFT = 1.1  # a drain may pass so much more than a moment ago
FIRST_ERROR = 0.6  # of the outflow; the most that e is taken to be before the reading has ever moved
ADAPTATION = 120.0  # s in which e follows the model, so that a slowly growing leak is no unseen rise
ROOM_SHARE = 0.25  # of the room below the trip level, to which the limit shrinks in a full tank
LEAST_LIMIT = 0.4  # of the limit; it shrinks no further

Shortfall = Literal["sunk", "resting"]


class Rates(NamedTuple):
    """By how many m/s the flows into and out of a tank move its level."""

    inflow: float
    outflow: float

    @property
    def net(self) -> float:
        return self.inflow - self.outflow


class Unseen(NamedTuple):
    """Water that a resting reading hasn't shown, which a script of short runs must not make the bench forget."""

    level: float
    rise: float = 0.0
    seconds: float = 0.0  # of pumping at full effort
    hidden: float = 0.0  # the rise that the proof test allows for
    sinking: float = 0.0  # m/s at which the reading fell while the pumps ran

    def applies_to(self, rest: Rest) -> bool:
        """Whether the reading still rests where the earlier run left it."""
        return abs(rest.level - self.level) <= rest.band

    def at_most(self, rise: float) -> "Unseen":
        return self._replace(rise=min(self.rise, rise), hidden=min(self.hidden, rise))


class RiseCheck:
    """Follows one level sensor. `limit` is a share of the tank's height, and `patience` the seconds that pump and
    sensor may take to respond."""

    def __init__(self, tank: Tank, rest: Rest, limit: float, patience: float, earlier: Unseen | None) -> None:
        self._tank = tank
        self._rest = rest
        self._limit = limit * tank.height
        self._patience = patience
        self._earlier = earlier
        self._least = self._expected = math.nan
        self._pumped = 0.0  # m that flowed in since the reading was last up at `least`
        self._short_for = 0.0  # s since then, each weighted with the pumps' effort
        self._error = 0.0  # e
        self._last_error = math.inf  # as the last move gave it
        self._pumping = 0.0  # s of the rest, each weighted with the pumps' effort
        self._is_proven = False

    @property
    def unseen(self) -> Unseen | None:
        if math.isnan(self._expected):
            return self._earlier
        rise = self._expected - self._rest.level
        return Unseen(self._rest.level, rise, self._pumping) if rise > BAND * self._tank.height else None

    def note_proof(self) -> None:
        """The reading has just followed a pause. If it doesn't come back when the pumps resume, they are weak."""
        self._is_proven = True

    def follow(self, level: float, dt: float, rates: Callable[[float], Rates], effort: float) -> Shortfall | None:
        """How the reading has failed to rise, if so. `rates` are those of the last dt seconds, for any level, and
        `effort` the highest command of a pump: a weak one takes longer to fill an empty hose."""
        pumping = effort > 0
        now = rates(level)
        if math.isnan(self._expected):
            self._begin(level, now)
        self._advance_least(level, dt, rates, now, effort)
        if self._rest.has_moved or self._is_proven:
            self._note_move(now)
            self._is_proven = False
        else:
            self._advance_expected(dt, rates, now, effort)
        if pumping and self._has_sunk(level):
            return "sunk"
        return "resting" if pumping and self._has_rested_too_long() else None

    def _begin(self, level: float, now: Rates) -> None:
        self._least = self._expected = level
        self._error = min(max(0.0, now.net), FIRST_ERROR * now.outflow)
        if self._earlier and self._earlier.applies_to(self._rest):
            self._expected += self._earlier.rise
            self._pumping = self._earlier.seconds

    def _advance_least(
        self, level: float, dt: float, rates: Callable[[float], Rates], now: Rates, effort: float
    ) -> None:
        if self._least > level and effort:
            inflow, outflow = rates(self._least)
            self._least += (SURE_INFLOW * inflow - outflow) * dt
            self._pumped += inflow * dt
            self._short_for += effort * dt
            return
        self._least = level  # with the pumps off, someone may drain the tank by hand
        if effort:
            self._least += max(0.0, SURE_INFLOW * now.inflow - now.outflow) * dt
        self._pumped = self._short_for = 0.0

    def _advance_expected(self, dt: float, rates: Callable[[float], Rates], now: Rates, effort: float) -> None:
        inflow, outflow = rates(self._expected)
        gain = SURE_CHANGE * (inflow - OUTFLOW_DRIFT * outflow - self._error) * dt
        self._expected = max(self._rest.level, self._expected + (gain if effort else min(0.0, gain)))
        self._error += (max(0.0, now.net) - self._error) * -math.expm1(-dt / ADAPTATION)
        self._pumping = self._pumping + dt * effort if self._expected > self._rest.level else 0.0

    def _note_move(self, now: Rates) -> None:
        error = max(0.0, now.net - self._rest.rising)
        # A sensor that sticks during a rise cuts its last move short, so one move alone can't raise e.
        self._error = error if self._is_proven else min(error, self._last_error)
        self._last_error = error
        self._expected = self._rest.level
        self._pumping = 0.0

    def _has_sunk(self, level: float) -> bool:
        # The limit counts twice, but only once near the bottom: with a wide drain, `least` itself is low.
        margin = self._limit + min(self._limit, max(0.0, level))
        has_pumped = self._pumped > self._limit_at(self._least) and self._short_for > self._patience
        return has_pumped and self._least - level > margin + self._rest.band

    def _has_rested_too_long(self) -> bool:
        rest = self._rest
        has_waited = self._pumping > self._patience and not rest.away
        return has_waited and self._expected - rest.level > self._limit_at(rest.level) + rest.band

    def _limit_at(self, level: float) -> float:
        room = self._tank.trip_level - level
        return min(self._limit, max(LEAST_LIMIT * self._limit, ROOM_SHARE * room))
