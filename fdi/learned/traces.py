"""What a fault does to the residuals, and isolation by matching those traces."""

from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from fdi.model import Array

HISTORY = 8  # rows of residuals from which a fault is told
FRACTIONS = 4  # onsets tried within one row


class Generator(Protocol):
    def residuals(self, windows: Array) -> Array:
        """(n, r) for windows (n, lags + 1, signals)."""


class Faults(NamedTuple):
    """The faults that a model knows, each as a step."""

    names: tuple[str, ...]
    shapes: Array  # (faults, lags + 1, signals): what a size of 1 adds to the signals, row by row from its onset
    scales: Array  # (faults,): a plain size
    signed: NDArray[np.bool_]  # (faults,): whether a size can be negative


class Guess(NamedTuple):
    fault: int
    size: float | None = None


def traces(generator: Generator, window: Array, faults: Faults) -> Array:
    """The response (lags + 1, faults, r) to each fault of size 1 near a window, by age; the last one stays."""
    (count, rows, m), small = faults.shapes.shape, 1e-4 * faults.scales[:, None]
    ages = np.arange(rows)[:, None] - np.arange(rows)  # of each row of the window, at each age of its newest
    nudges = (faults.shapes[:, ages] * (ages >= 0)[..., None] * small[..., None, None]).transpose(1, 0, 2, 3)
    moved = generator.residuals((window + nudges).reshape(-1, rows, m)) - generator.residuals(window[None])
    return moved.reshape(rows, count, -1) / small


@cache
def onsets(rows: int) -> Array:
    """Weights (onsets, HISTORY, rows) that turn traces into a history, newest row first, for each possible onset."""
    ages = np.arange(1, FRACTIONS * (HISTORY + rows) + 1)[:, None, None] / FRACTIONS - np.arange(HISTORY)[:, None]
    return np.maximum(0, 1 - np.abs(np.minimum(ages, rows) - 1 - np.arange(rows)))


def match(history: Array, responses: Array, signed: NDArray[np.bool_], noise: float) -> list[Guess]:
    """The faults whose trace g fits the history e (HISTORY, r) about as well as the best, at the size g·e / g·g.

    Both are in units of the limits, in which `noise` is the sum of squares of a healthy history.
    """
    weights, faults = onsets(len(responses)), np.arange(responses.shape[1])
    products = np.tensordot(weights, (responses @ history.T).transpose(2, 0, 1), 2)
    products = np.where(signed, products, np.maximum(products, 0))
    overlaps = np.einsum("afr,bfr->abf", responses, responses)
    lengths = np.tensordot(weights.transpose(0, 2, 1) @ weights, overlaps, 2) + 1e-300
    best = (products**2 / lengths).argmax(0)
    sizes, total = (products / lengths)[best, faults], (history**2).sum()
    misfits = total - sizes * products[best, faults]
    doubt = 0.3 * max(0.0, misfits.min() - noise) + 10 * noise / history.size  # for the model's error, and for chance
    allowed = misfits <= min(misfits.min() + doubt, 0.25 * total + 2 * noise)
    allowed &= sizes != 0
    return [Guess(int(i), float(sizes[i])) for i in np.argsort(misfits, kind="stable") if allowed[i]]
