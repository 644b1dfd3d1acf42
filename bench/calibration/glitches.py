"""Readings that jump away and back, as those of an ultrasonic sensor do on a stray echo."""

from collections.abc import Iterator

import numpy as np

from bench.calibration import tuning
from bench.logs.reader import Samples
from fdi.glr.tuning import GLITCH_ALIKE
from fdi.model import Array


def glitches(t: Array, readings: Array) -> Iterator[slice]:
    """The rows of each glitch of one sensor."""
    rows = np.flatnonzero(np.isfinite(readings))
    steps = np.diff(readings[rows])
    if np.count_nonzero(steps) < tuning.LEAST_CHANGES:
        return
    longest = max(tuning.LONGEST_GLITCH, tuning.GLITCH_SAMPLES * float(np.median(np.diff(t))))
    ordinary = np.quantile(np.abs(steps[steps != 0]), tuning.ORDINARY)
    jumps = np.flatnonzero(np.abs(steps) > tuning.GLITCH_JUMP * ordinary)
    ended = -1
    for place, away in enumerate(jumps.tolist()):
        for back in jumps[place + 1 :].tolist() if away > ended else ():
            if t[rows[back]] - t[rows[away]] > longest:
                break
            inside = readings[rows[away + 1 : back + 1]]
            outside = np.median(readings[np.append(rows[max(0, away - 2) : away + 1], rows[back + 1 : back + 4])])
            stays_away = np.min((inside - outside) / steps[away]) > 1 / GLITCH_ALIKE
            if stays_away and 1 / GLITCH_ALIKE < -steps[back] / steps[away] < GLITCH_ALIKE:
                yield slice(rows[away + 1], rows[back + 1])
                ended = back
                break


def without_glitches(log: Samples) -> Samples:
    """The log with each glitch bridged by a straight line."""
    cleaned = log.y.copy()
    for readings in cleaned.T:
        for rows in list(glitches(log.t, readings)):
            ends = [np.flatnonzero(np.isfinite(readings[: rows.start]))[-1], rows.stop]
            readings[rows] = np.interp(log.t[rows], log.t[ends], readings[ends])
    return log._replace(y=cleaned)
