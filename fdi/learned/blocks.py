"""From samples to the rows that a learned model works on: means over a period, and windows of successive means.

A plant that is sampled much faster than it moves changes by less than its noise from one sample to the next, and least
squares would fit the noise. Means over a period mend that, and let a model serve logs with another sample time.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fdi.model import Array

LEAST_SHARE = 0.75  # of a period's samples that must be there for its mean to count
LARGEST = 1e30  # no measurement is beyond it, and its square is still a number
LEAST_ROWS = 300  # that averaging must leave


class Blocks:
    """Gathers the samples z = (inputs, outputs) of one period at a time."""

    def __init__(self, period: float, inputs: int) -> None:
        self._period, self._inputs = period, inputs
        self._samples: list[Array] = []
        self._start = self._last = self._gap = 0.0
        self._begun = False

    def add(self, t: float, z: Array) -> Array | None:
        """The period's mean if this sample completes it, with NaN where too much is missing."""
        if not self._begun:
            self._begun, self._start, self._last = True, t, t
            return None
        step, self._last = t - self._last, t
        self._gap = max(self._gap, step)
        self._samples.append(z)
        if t - self._start < self._period - step / 2:
            return None
        usual = (t - self._start - self._gap) / (len(self._samples) - 1) if len(self._samples) > 1 else self._period
        broken = t - self._start > 1.6 * self._period or self._gap - usual > max(usual, self._period / 4)
        samples, self._samples, self._start, self._gap = np.clip(self._samples, -LARGEST, LARGEST), [], t, 0.0
        return np.full(len(z), np.nan) if broken else self._mean(samples)

    def _mean(self, samples: Array) -> Array:
        if len(samples) == 1:
            return samples[0]
        present = np.isfinite(samples).sum(0)
        total, count = np.nansum(samples, 0), present.copy()
        if len(samples) >= 5:  # without each output's highest and lowest, so that one wild reading does nothing
            outputs = samples[:, self._inputs :]
            total[self._inputs :] -= np.fmax.reduce(outputs) + np.fmin.reduce(outputs)
            count[self._inputs :] -= 2
        return np.where(present >= LEAST_SHARE * len(samples), total / np.maximum(count, 1), np.nan)


def averaged(t: Array, z: Array, period: float, inputs: int) -> Array:
    """The means (periods, signals) of a whole log, exactly as a running method would form them."""
    blocks = Blocks(period, inputs)
    means = [mean for mean in map(blocks.add, t.tolist(), z) if mean is not None]
    return np.array(means).reshape(-1, z.shape[1])


def windows(logs: Sequence[Array], lags: int) -> Array:
    """All complete stretches (count, lags + 1, signals) of the logs, each with its newest row first."""
    found = [sliding_window_view(z, lags + 1, axis=0).transpose(0, 2, 1)[:, ::-1] for z in logs if len(z) > lags]
    stretches = np.concatenate([np.empty((0, lags + 1, logs[0].shape[1])), *found])
    return stretches[np.isfinite(stretches).all((1, 2))]


def samples_to_average(outputs: Array) -> int:
    """How many samples make a mean whose change from one to the next is mostly the plant's own.

    That change shrinks with the count while noise rules it, and grows once the plant does. Three times the count at
    the turn leaves a fifteenth to the noise. Signals with no such turn aren't averaged.
    """
    most = len(outputs) // max(LEAST_ROWS, 20 * outputs.shape[1])
    counts = np.unique(np.geomspace(1, max(1, 3 * most), 20).astype(int))
    changes = [
        np.diff(outputs[: len(outputs) // n * n].reshape(-1, n, outputs.shape[1]).mean(1), axis=0) for n in counts
    ]
    sizes = [np.nansum(change**2, 0) / np.maximum(np.isfinite(change).sum(0), 1) for change in changes]
    turn = int(np.median(counts[np.argmin(sizes, axis=0)]))
    return 1 if turn == 1 or turn >= counts[-1] / 2 else max(1, min(3 * turn, most))
