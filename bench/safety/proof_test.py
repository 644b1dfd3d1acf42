"""The proof test of a level sensor: pause the pumps, and see whether the reading follows.

A sensor that sticks or slowly sinks makes the loop wind up, and so does a sound one on a leak or a clogged pump. No
reading tells the two apart, but a pause does.

The sensor may have failed at any move of its reading, so each move starts a hidden level. The test begins when one of
them has used half of the room below the trip level. At the start of a run the model's error is unknown, so a real rig
is then taken to drain less than its file says, and its hidden level goes on from where an earlier run left it.
"""

from collections.abc import Callable

from bench.safety.hidden_level import HiddenLevel, Loss, ModelError
from bench.safety.pause import LONGEST, Feed, Pause
from bench.safety.rest import Rest
from bench.safety.rise import Rates, Unseen
from bench.safety.trend import Trend
from plant_emulator.parts import Tank

DRAINING = 20.0  # bands that must flow out in the longest pause; a tank that doesn't drain can't be tested
UNPROVEN_LOSS = -0.3  # of the outflow; with ROOM_SHARE it covers a pump that is half as strong again as its file says
NEWEST = 2  # hidden levels that are kept beside the oldest; a stuck reading may seem to move once more, by its noise
SHALLOW = 0.1  # of the tank's height; a lower level may lie at the outlet, and be unable to fall
ROOM_SHARE = 0.5  # of the volume below the trip level; the rest is for the model's errors
SLOW = 0.1  # of both flows; a pause stands out from a slower fall, even from one that a lull made
LEAST_RISE = 3.0  # bands; a noisy reading can rest through less


class ProofTest:
    """Follows one level sensor. `limit` is the least rise that is worth a test, as a share of the tank's height, and
    `patience` the seconds that pump and sensor may take to respond. Only a `real` sensor can have failed earlier."""

    def __init__(
        self, tank: Tank, rest: Rest, limit: float, patience: float, earlier: Unseen | None, *, real: bool
    ) -> None:
        self._tank = tank
        self._rest = rest
        self._limit = limit * tank.height
        self._patience = patience
        self._earlier = earlier
        self._first_loss = Loss(UNPROVEN_LOSS if real else 0.0)
        self._trend = Trend(rest, earlier.sinking if earlier else 0.0)
        self._error = ModelError(tank, rest)
        self._feed = Feed(rest, patience)
        self._hidden: list[HiddenLevel] = []  # oldest first
        self._pause: Pause | None = None
        self._is_possible = False
        self._is_requested = False

    @property
    def is_running(self) -> bool:
        return self._pause is not None

    @property
    def highest(self) -> HiddenLevel | None:
        return max(self._hidden, key=lambda hidden: hidden.level, default=None)

    @property
    def sinking(self) -> float:
        """The m/s at which the reading last fell outside a pause."""
        return (self._pause or self._trend).sinking

    def request(self) -> bool:
        """Ask for a test before it is due. Says whether this tank can be tested."""
        self._is_requested = self._is_possible
        return self._is_requested

    def follow(self, level: float, dt: float, rates: Callable[[float], Rates], *, pumping: bool, idling: bool) -> bool:
        """Whether the sensor has failed a test. `rates` are those of the last dt seconds, for any level. While the
        tank's own pumps are `idling`, they may deliver nothing."""
        is_requested = self._is_requested
        self._is_requested = False
        now = rates(level)
        self._trend.follow(level, dt)
        self._error.follow(level, dt, now)
        self._feed.follow(dt, now, idling=idling)
        self._follow_hidden_levels(level, dt, rates)
        self._is_possible = self._can_fall(now, idling=idling)
        if self._pause:
            return not pumping and self._follow_pause(self._pause, dt, rates)
        is_due = is_requested or any(map(self._is_due, self._hidden))
        if is_due and pumping and self._is_possible and self._would_tell(now):
            self._pause = Pause(self._trend, self._rest, self._feed, level, self._patience)
            self._error.note_pause()
        return False

    def _follow_hidden_levels(self, level: float, dt: float, rates: Callable[[float], Rates]) -> None:
        if not self._hidden:
            self._hidden = [self._first()]
        elif self._rest.has_moved:
            self._hidden.append(self._new())
            del self._hidden[1:-NEWEST]
        for hidden in self._hidden:
            hidden.follow(level, self._trend, dt, rates)
        standing = [hidden for hidden in self._hidden if not hidden.is_refuted_by(self._trend)]
        if standing != self._hidden:
            self._hidden = standing or [self._new()]
            self._pause = None

    def _first(self) -> HiddenLevel:
        hidden = HiddenLevel(self._tank, self._rest, self._first_loss)
        if self._earlier:
            hidden.resume(self._earlier, self._trend.margin)
        return hidden

    def _new(self) -> HiddenLevel:
        return HiddenLevel(self._tank, self._rest, self._error.loss)

    def _follow_pause(self, pause: Pause, dt: float, rates: Callable[[float], Rates]) -> bool:
        pause.follow(dt, rates)
        if pause.has_passed:
            self._hidden = [self._new()]
            self._pause = None
            return False
        if pause.has_failed:  # the trip takes over
            self._pause = None
        return pause.has_failed

    def _would_tell(self, now: Rates) -> bool:
        """Whether a pause that began now would change the course of a sound reading."""
        is_slow = self._trend.sinking < SLOW * min(now.inflow, now.outflow)
        return (is_slow or self._feed.is_steady) and not self._trend.was_rising

    def _can_fall(self, now: Rates, *, idling: bool) -> bool:
        drains = now.outflow * LONGEST >= DRAINING * self._rest.band
        seems_to_leak = self._trend.sinking > 0 and not idling
        return self._rest.level >= SHALLOW * self._tank.height and (drains or seems_to_leak)

    def _is_due(self, hidden: HiddenLevel) -> bool:
        if hidden.risen <= self._patience:
            return False
        tank = self._tank
        reading = self._rest.level
        room = tank.volume(tank.trip_level) - tank.volume(reading)
        unseen = tank.volume(hidden.level) - tank.volume(reading)
        limit = min(self._limit, ROOM_SHARE * (tank.height - reading))
        is_plain = hidden.level - reading > max(limit, LEAST_RISE * self._rest.band)
        return is_plain and unseen > ROOM_SHARE * room
