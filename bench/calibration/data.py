"""From logs to the stretches that are fitted, and the refusal of logs that can't be."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from bench.errors import InputError
from bench.logs.reader import Samples
from bench.rig import Rig
from fdi.model import Array

LEAST_SAMPLES = 10  # in a stretch
LEAST_IN_ALL = 50
PIECES = 10  # in which the liveliest parts of an overlong log are chosen


def usable(rig: Rig, logs: Mapping[str, Samples]) -> list[tuple[str, Samples]]:
    """The stretches of all logs, each with its log's name."""
    found = [(name, stretch) for name, log in logs.items() for stretch in _stretches(log)]
    if (count := sum(len(stretch.t) for _, stretch in found)) < LEAST_IN_ALL:
        raise InputError(
            f"{', '.join(logs)}: {count} samples in a row are too few to calibrate from; "
            f"give at least {LEAST_IN_ALL}, and better some minutes in which the levels move"
        )
    for name, log in logs.items():
        for problem in _wrong_scales(rig, log):
            raise InputError(f"{name}: {problem}")
    for sensor, readings in zip(rig.sensors, np.concatenate([stretch.y for _, stretch in found]).T, strict=True):
        if np.isfinite(readings).sum() < 2 * LEAST_SAMPLES:
            raise InputError(f"{', '.join(logs)}: {sensor} has hardly any readings; mend it, or take it out of the rig")
    return found


def liveliest(rig: Rig, found: list[tuple[str, Samples]], seconds: float) -> list[tuple[str, Samples]]:
    """Pieces that last `seconds` in all, from where the readings move most."""
    spans = np.array([rig.span(name) for name in rig.sensors])
    pieces = [
        (name, Samples(*(column[rows] for column in stretch)))
        for name, stretch in found
        for rows in np.array_split(np.arange(len(stretch.t)), math.ceil(np.ptp(stretch.t) * PIECES / seconds))
        if len(rows) >= LEAST_SAMPLES
    ]
    order = np.argsort([-np.ma.masked_invalid(piece.y / spans).std(axis=0).filled(0).sum() for _, piece in pieces])
    fitting = np.cumsum([np.ptp(pieces[i][1].t) for i in order]) <= seconds
    return [pieces[i] for i in sorted(order[fitting])] or found


def _stretches(log: Samples) -> Iterator[Samples]:
    """The log cut at its long gaps, in which the commands are unknown, with only the fresh readings."""
    if len(log.t) < LEAST_SAMPLES:
        return
    steps, fresh = np.diff(log.t), np.column_stack([_fresh(readings) for readings in log.y.T])
    cuts = np.flatnonzero(steps > max(1.0, 3.5 * float(np.median(steps)))) + 1
    for start, end in pairwise([0, *cuts, len(log.t)]):
        if end - start >= LEAST_SAMPLES:
            yield Samples(log.t[start:end], log.u[start:end], fresh[start:end])


def _fresh(readings: Array) -> Array:
    """A sensor that is slower than the loop never changes twice running, and its repeats say nothing new."""
    changes = np.flatnonzero(np.diff(readings) != 0) + 1
    waits = np.diff(changes)
    if len(changes) < LEAST_SAMPLES or np.mean(waits == 1) > 0.02:
        return readings
    fresh = np.full(len(readings), np.nan)
    fresh[changes] = readings[changes]
    return fresh


def _wrong_scales(rig: Rig, log: Samples) -> Iterator[str]:
    for name, readings in zip(rig.sensors, log.y.T, strict=True):
        known, span = readings[np.isfinite(readings)], rig.span(name)
        if len(known) and np.mean(np.abs(known) > 2 * span) > 0.25:
            yield (
                f"{name} reads about {np.median(known):g} {rig.units[name]}, where the rig allows {span:g}; "
                "give it `log = { scale = ... }` in the rig file, or mend the rig's dimensions"
            )
