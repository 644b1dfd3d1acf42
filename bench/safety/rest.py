"""Tells a level's reading that rests from one that moves."""

import math

from bench.safety.jump import LASTING

BAND = 0.004  # of the tank's height, within which a reading counts as resting
BAND_SIGMAS = 4.0  # or of its noise


class Rest:
    """Follows one level sensor. A reading has moved once it has left its band for longer than a glitch."""

    def __init__(self, height: float) -> None:
        self.level = math.nan  # m, where the reading came to rest
        self.band = 0.0  # m
        self.seconds = 0.0  # since it came to rest; 0 when it has just moved
        self.away = 0.0  # s for which it has been outside the band
        self.rising = 0.0  # m/s that both of its last moves had; one alone may be noise
        self._height = height
        self._speed = 0.0  # m/s of the last move

    @property
    def has_moved(self) -> bool:
        return self.seconds == 0

    def follow(self, level: float, noise: float, dt: float) -> None:
        self.band = max(BAND * self._height, BAND_SIGMAS * noise)
        if math.isnan(self.level):
            self.level = level
        self.seconds += dt
        self.away = self.away + dt if abs(level - self.level) > self.band else 0.0
        if self.away >= LASTING:
            self._move_to(level)

    def _move_to(self, level: float) -> None:
        speed = (level - self.level) / self.seconds
        self.rising = max(0.0, min(speed, self._speed))
        self._speed = speed
        self.level = level
        self.seconds = self.away = 0.0
