"""Logs laid end to end on the knots at which the fit estimates the levels."""

import copy
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_banded

from bench.logs.reader import Samples
from bench.rig import Rig
from fdi.model import Array

Mask = NDArray[np.bool_]


class Grid:
    """Knots about `step` apart, each with its readings and the commands since the knot before.

    Readings are picked, never averaged. Under feedback a command holds the noise of the readings before it, and a
    mean would mix that noise into both sides of the balance, which biases the pumps.
    """

    def __init__(self, logs: Sequence[Samples], step: float, longest_step: float) -> None:
        knots = [_knots(log.t, step, longest_step) for log in logs]
        self._logs, self._knots = logs, knots
        self.t = np.concatenate(knots)
        self.stretch = np.repeat(np.arange(len(logs)), [len(t) for t in knots])
        self.first: Mask = np.diff(self.stretch, prepend=-1) > 0  # nothing ties such a knot to the one before
        self.dt = np.where(self.first, step, np.diff(self.t, prepend=0))
        self.y = np.concatenate([_readings_at(log, t) for log, t in zip(logs, knots, strict=True)])
        self.commanded: Mask = np.max([log.u.max(axis=0) for log in logs], axis=0) > 0
        self._integrals = [_integral(log) for log in logs]
        self._motion = lru_cache(maxsize=4 * logs[0].u.shape[1] + 1)(self._follow)

    def felt(self, rig: Rig) -> Array:
        """(2, knots, actuators): the mean positions since the knot before, and the positions at the knot."""
        both = [self._motion(i, part.delay, part.travel, part.lag) for i, part in enumerate(rig.actuators.values())]
        return np.reshape(both, (-1, 2, len(self.t))).transpose(1, 2, 0)

    def without(self, hidden: Mask) -> "Grid":
        """The same knots, with no readings at some."""
        other = copy.copy(self)
        other.y = np.where(hidden[:, None], np.nan, self.y)
        return other

    def cleaned(self) -> Array:
        """The readings with their holes bridged and their spikes taken out."""
        knots = np.arange(len(self.t))
        filled = np.column_stack([np.interp(knots, knots[np.isfinite(y)], y[np.isfinite(y)]) for y in self.y.T])
        medians = np.median([np.roll(filled, shift, axis=0) for shift in (-1, 0, 1)], axis=0)
        return np.where((self.first | np.roll(self.first, -1))[:, None], filled, medians)

    def resampled(self, other: "Grid", values: Array) -> Array:
        """Values (knots, columns) on another grid of the same logs, interpolated to this one."""
        return np.concatenate(
            [
                np.column_stack([np.interp(t, other._knots[i], column) for column in values[other.stretch == i].T])
                for i, t in enumerate(self._knots)
            ]
        )

    def _follow(self, column: int, delay: float, travel: float, lag: float) -> tuple[Array, Array]:
        """`plant_emulator.motion.Motion` for all knots at once."""
        mean = last = self._delayed(column, delay)
        if travel:
            mean, last = self._travelled(mean, travel)
        return self._lagged(mean, lag) if lag else (mean, last)

    def _delayed(self, column: int, delay: float) -> Array:
        means = []
        for log, t, integral in zip(self._logs, self._knots, self._integrals, strict=True):
            start = log.u[0, column]
            total = np.interp(t - delay, log.t, integral[:, column]) + start * np.minimum(0, t - delay - t[0])
            means += [[start], np.diff(total) / np.diff(t)]
        return np.concatenate(means)

    def _travelled(self, commands: Array, travel: float) -> tuple[Array, Array]:
        reach = np.where(self.first, np.inf, self.dt / travel)
        stem, stems = 0.0, []
        for command, most in zip(commands.tolist(), reach.tolist(), strict=True):
            stem = stem + most if command > stem + most else stem - most if command < stem - most else command
            stems.append(stem)
        last = np.array(stems)
        moved = np.diff(last, prepend=last[0])
        return last - moved * np.abs(moved) / reach / 2, last

    def _lagged(self, commands: Array, lag: float) -> tuple[Array, Array]:
        kept = np.where(self.first, 0.0, np.exp(-self.dt / lag))
        last = solve_banded((1, 0), np.array([np.ones(len(kept)), -np.roll(kept, -1)]), (1 - kept) * commands)
        return commands - np.where(self.first, 0.0, last - np.roll(last, 1)) * lag / self.dt, last


def _knots(t: Array, step: float, longest_step: float) -> Array:
    """Every few samples; and where samples are too far apart to integrate across, knots between them."""
    usual = float(np.median(np.diff(t)))
    picked = t[:: max(1, min(round(step / usual), int(longest_step / usual), len(t) // 4))]
    parts = min(8, math.ceil(usual / longest_step))
    return np.interp(np.arange((len(picked) - 1) * parts + 1) / parts, np.arange(len(picked)), picked)


def _readings_at(log: Samples, knots: Array) -> Array:
    """A reading that falls between knots counts for the nearest; a knot that is nearest to none has NaN."""
    picked = np.full((len(knots), log.y.shape[1]), np.nan)
    nearest = np.searchsorted((knots[1:] + knots[:-1]) / 2, log.t)
    for i, readings in enumerate(log.y.T):
        if (known := np.isfinite(readings)).any():
            served = np.unique(nearest[known])
            picked[served, i] = np.interp(knots[served], log.t[known], readings[known])
    return picked


def _integral(log: Samples) -> Array:
    held = np.clip(log.u[:-1], 0, 1) * np.diff(log.t)[:, None]
    return np.concatenate([np.zeros((1, log.u.shape[1])), np.cumsum(held, axis=0)])
