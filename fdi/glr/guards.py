"""Checks that rest on little of the model, so that no margin can hide a gross fault."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from fdi.glr import tuning
from fdi.glr.ekf import AugmentedEkf
from fdi.model import Array


class Leap(NamedTuple):
    """A lasting jump of a reading that no water could make."""

    onset: float
    size: float
    sd: float


class LeapGuard:
    """Watches one sensor's new values. A leap is confirmed by two more that stay where it ended."""

    def __init__(self, fastest: float) -> None:
        self._fastest = tuning.FASTEST * fastest
        self._recent: deque[tuple[float, float]] = deque(maxlen=3)  # times and values
        self._leap: Leap | None = None
        self._from = 0.0
        self._confirmed = 0

    def watch(self, t: float, reading: float, noise: float) -> Leap | None:
        recent = list(self._recent)
        self._recent.append((t, reading))
        if self._leap:
            return self._confirm(self._leap, reading)
        if len(recent) < 3:
            return None
        then, before = recent[-1]
        water = self._fastest * (t - then)
        jump = reading - before
        is_large = abs(jump) > tuning.LEAP_SIGMAS * noise + water
        if is_large and all((reading - earlier) / jump > 0.5 for _, earlier in recent):  # not the end of a spike
            self._leap = Leap(then, jump, math.hypot(math.sqrt(2) * noise, tuning.LEAP_WATER * water))
            self._from = before
            self._confirmed = 0
        return None

    def _confirm(self, leap: Leap, reading: float) -> Leap | None:
        stays = abs(reading - self._from - leap.size) < abs(leap.size) / 2
        self._confirmed += 1
        if stays and self._confirmed < 2:
            return None
        self._leap = None
        return leap if stays else None


class MisfitGuard:
    """Alarms while the best hypothesis fails: its innovations are far from white noise of variance 1, or the filter
    follows the readings only by making up much water."""

    def __init__(self, ekf: AugmentedEkf) -> None:
        self._ekf = ekf
        self._is_watched = ekf.plant.generic_secants().C.any(axis=0) & ekf.plant.detail.is_tank
        self._variance = 1.0
        self._is_lost = False
        self._unexplained = np.zeros(len(ekf.plant.span))  # running means of rates of change
        self._allowed = np.zeros(len(ekf.plant.span))
        self._too_much_for = 0.0  # s

    @property
    def alarm(self) -> bool:
        return self._is_lost or self._too_much_for > tuning.IMBALANCE_LASTS

    def weigh(self, white: Array) -> None:
        """Take what the best hypothesis leaves of a step's readings."""
        square = min(float(white @ white) / len(white), tuning.WILDEST_STEP * tuning.MISFIT)
        self._variance += (square - self._variance) / tuning.MISFIT_MEMORY
        self._is_lost = self._variance > tuning.MISFIT * (tuning.RELEASE if self._is_lost else 1.0)

    def balance(self, made_up: Array, dt: float) -> None:
        """Take the change of x in dt that neither the model as calibrated nor a diagnosed fault explains."""
        ekf = self._ekf
        share = -math.expm1(-dt / tuning.IMBALANCE_MEMORY)
        self._unexplained += share * (made_up / dt - self._unexplained)
        allowed = ekf.throughput(ekf.plant.detail.imbalance + ekf.doubt) + tuning.LEAST_IMBALANCE * ekf.plant.span
        self._allowed += share * (allowed - self._allowed)
        limits = self._allowed * (tuning.RELEASE if self.alarm else 1.0)
        is_too_much = (self._is_watched & ~ekf.noise_model.is_low & (np.abs(self._unexplained) > limits)).any()
        self._too_much_for = self._too_much_for + dt if is_too_much else 0.0
