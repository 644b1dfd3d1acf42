"""Finds the jumps of a level's reading that no water could make."""

import math
import statistics
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

ONSET = 1.0  # s within which a jump must show
SMEAR = 3.0  # s more over which a transmitter's damping may spread it; a longer move is a drain opened by hand
BULK = 0.85  # of a jump that must have come by then, since a damped one never quite ends
HALT = 1.0  # s for which it must have been over
LASTING = 3.0  # s; the glitches of an ultrasonic sensor last for about 2
SPACING = 0.09  # s between the readings from which a jump may start; closer ones only cost time
LEAST = 0.04  # of the tank's height; a smaller jump fits in the room above the trip level
SIGMAS = 6.0  # of the noise, which the difference of two readings stays within
NOISE_MEMORY = 100  # samples
NOISE_FLOOR = 0.002  # of the tank's height; how much one wild reading may count as noise on a quiet sensor
SD_PER_MEAN_BEND = math.sqrt(math.pi / 12)  # of white Gaussian noise, whose second difference has 6 times its variance


class Reading(NamedTuple):
    t: float  # when it first came
    level: float


class Speeds(NamedTuple):
    """The m/s that no real level exceeds."""

    up: float
    down: float


Fastest = Callable[[float], Speeds]  # at a level


class JumpCheck:
    """Follows one level sensor. Levels are in metres."""

    def __init__(self, height: float, refresh: float) -> None:
        self.noise = 0.0  # standard deviation, as seen so far
        self.age = 0.0  # s of a jump that may yet prove to be a glitch
        self.hidden = 0.0  # by how much the last lasting jump may have left the reading too low
        self._height = height
        self._refresh = refresh
        self._recent: deque[Reading] = deque()
        self._older: deque[Reading] = deque(maxlen=round(LASTING / SPACING))
        self._previous = self._step = math.nan
        self._count = 0
        self._start: Reading | None = None  # of the present jump
        self._found_at = 0.0
        self._size = 0.0  # with its sign
        self._excess = 0.0  # the part of the size that neither water nor noise explains
        self._early_excess = 0.0  # as it stood after SMEAR
        self._grew_at = 0.0
        self._last_size = 0.0

    @property
    def before(self) -> float | None:
        """The level before a jump that may yet prove to be a glitch."""
        return self._start.level if self._start else None

    def follow(self, t: float, level: float, fastest: Fastest) -> float:
        """The size of a jump that water can't explain, once it has lasted; else 0."""
        now = Reading(t, level)
        self._learn_noise(level)
        self._start = self._start or self._find_start(now, fastest)
        if not self._start:
            self._remember(now)
            return 0.0
        size = level - self._start.level
        excess = self._excess_of(self._start, now, fastest)
        if size * self._size >= 0 and excess > self._excess:
            self._size = size
            self._excess = excess
            self._grew_at = t
        self.age = t - self._found_at
        if self.age <= SMEAR:
            self._early_excess = self._excess
        if size / self._size < 0.5:  # it has come back
            self._start_anew(now)
        elif self.age >= LASTING and t - self._grew_at >= HALT:
            is_jump = self._early_excess >= BULK * self._excess
            self._start_anew(now)
            return self._accept() if is_jump else 0.0
        return 0.0

    def _find_start(self, now: Reading, fastest: Fastest) -> Reading | None:
        least = LEAST * self._height
        distant = [each for each in self._recent if abs(now.level - each.level) >= least]
        if not distant:
            return None
        excess, start = max((self._excess_of(each, now, fastest), each) for each in distant)
        if excess < least or self._is_back(start, now):
            return None
        self._found_at = now.t
        self._size = self._excess = 0.0
        return start

    def _is_back(self, start: Reading, now: Reading) -> bool:
        """Whether `start` was itself a glitch, a little too small to be noticed."""
        earlier = (each.level for each in (*self._older, *self._recent) if start.t - LASTING < each.t < start.t)
        return any(abs(level - now.level) < LEAST * self._height / 2 for level in earlier)

    def _excess_of(self, start: Reading, now: Reading, fastest: Fastest) -> float:
        size = now.level - start.level
        speeds = fastest(start.level + size / 2)
        speed = speeds.up if size > 0 else speeds.down
        return abs(size) - speed * (now.t - start.t + self._refresh) - SIGMAS * self.noise

    def _accept(self) -> float:
        undone = max(0.0, self._last_size)  # a fall may be the end of a long glitch
        self.hidden = max(0.0, -self._size - undone)
        self._last_size = self._size
        return self._size

    def _start_anew(self, now: Reading) -> None:
        self._start = None
        self._recent = deque([now])

    def _remember(self, now: Reading) -> None:
        recent = self._recent
        if len(recent) > 1 and self._is_spike(recent[-2].level, recent[-1].level, now.level):
            recent.pop()
        if not recent or (now.level != recent[-1].level and now.t - recent[-1].t >= SPACING):
            recent.append(now)
        while len(recent) > 1 and recent[1].t <= now.t - ONSET:
            self._older.append(recent.popleft())

    def _is_spike(self, before: float, level: float, after: float) -> bool:
        """One that was a little too small to be noticed would add its size to a real move that follows."""
        return abs(level - statistics.median((before, level, after))) > LEAST * self._height / 2

    def _learn_noise(self, level: float) -> None:
        """From second differences, so that a level on the move doesn't count as a noisy one."""
        step = level - self._previous
        bend = abs(step - self._step)
        self._previous = level
        self._step = step
        if math.isnan(bend):
            return
        self._count += 1
        seen = min(SD_PER_MEAN_BEND * bend, 3 * self.noise + NOISE_FLOOR * self._height)
        self.noise += (seen - self.noise) / min(self._count, NOISE_MEMORY)
