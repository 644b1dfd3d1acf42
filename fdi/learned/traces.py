"""What a step in one signal does to the residuals, and isolation by matching those traces."""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from fdi.model import Array

HISTORY = 8  # rows of residuals from which a fault is told
FRACTIONS = 4  # onsets tried within one row


class Generator(Protocol):
    def residuals(self, windows: Array) -> Array:
        """(n, r) for windows (n, lags + 1, signals)."""


class Guess(NamedTuple):
    """A step in one signal."""

    signal: int
    size: float | None = None


def traces(generator: Generator, window: Array, spread: Array) -> Array:
    """The response (lags + 1, signals, r) to a unit step in each signal near a window, by age; the last one stays."""
    rows, m = window.shape
    nudges = np.tri(rows)[:, None, :, None] * np.diag(1e-4 * spread)[None, :, None, :]
    moved = generator.residuals((window + nudges).reshape(rows * m, rows, m)) - generator.residuals(window[None])
    return moved.reshape(rows, m, -1) / (1e-4 * spread[:, None])


@cache
def onsets(rows: int) -> Array:
    """Weights (onsets, HISTORY, rows) that turn traces into a history, newest row first, for each possible onset."""
    ages = np.arange(1, FRACTIONS * (HISTORY + rows) + 1)[:, None, None] / FRACTIONS - np.arange(HISTORY)[:, None]
    return np.maximum(0, 1 - np.abs(np.minimum(ages, rows) - 1 - np.arange(rows)))


def match(history: Array, responses: Array, noise: float) -> list[Guess]:
    """The steps whose trace g fits the history e (HISTORY, r) about as well as the best, at the size g·e / g·g.

    Both are in units of the limits, in which `noise` is the sum of squares of a healthy history.
    """
    weights, signals = onsets(len(responses)), np.arange(responses.shape[1])
    products = np.tensordot(weights, (responses @ history.T).transpose(2, 0, 1), 2)
    overlaps = np.einsum("afr,bfr->abf", responses, responses)
    lengths = np.tensordot(weights.transpose(0, 2, 1) @ weights, overlaps, 2) + 1e-300
    best = (products**2 / lengths).argmax(0)
    sizes, total = (products / lengths)[best, signals], (history**2).sum()
    misfits = total - sizes * products[best, signals]
    doubt = 0.3 * max(0.0, misfits.min() - noise) + 10 * noise / history.size  # for the model's error, and for chance
    allowed = misfits <= min(misfits.min() + doubt, 0.25 * total + 2 * noise)
    return [Guess(int(i), float(sizes[i])) for i in np.argsort(misfits, kind="stable") if allowed[i]]
