"""From logs to the stretches that are fitted, and the refusal of logs that can't be."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bench.calibration.fit import tuning
from bench.calibration.glitches import without_glitches
from bench.core.errors import InputError
from bench.core.rig import Rig
from bench.logs.reader import Samples
from fdi.model import Array

LEAST_SAMPLES = 10  # in a stretch
LEAST_IN_ALL = 50


class Data(NamedTuple):
    """What a fit is given."""

    names: list[str]  # of each stretch's log
    stretches: list[Samples]
    seconds: float
    longest_step: float  # between knots, s
    notes: list[str]


def usable(rig: Rig, logs: Mapping[str, Samples]) -> Data:
    """The stretches of the logs that can be fitted. Raises InputError if they are too few or wrongly scaled."""
    found = [(name, stretch) for name, log in logs.items() for stretch in _stretches(without_glitches(log))]
    notes = []
    _check(rig, logs, found)
    longest = _longest_step(rig, [stretch for _, stretch in found])
    if (seconds := _duration(found)) > (most := tuning.MOST_KNOTS * longest):
        found = liveliest(rig, found, most)
        notes.append(f"Of {seconds / 60:.0f} minutes of log, the {most / 60:.0f} with most movement were fitted.")
    return Data([name for name, _ in found], [stretch for _, stretch in found], _duration(found), longest, notes)


def _duration(found: list[tuple[str, Samples]]) -> float:
    return float(sum(np.ptp(stretch.t) for _, stretch in found))


def _longest_step(rig: Rig, stretches: Sequence[Samples]) -> float:
    """A tenth of the quickest time constant at a head of a tenth of a tank; and short enough to follow the commands."""
    periods = [float(np.median(np.diff(stretch.t))) for stretch in stretches]
    steps = [max(tuning.LONGEST_STEP, *periods)]
    for valve in rig.valves.values():
        for tank in (rig.tanks[name] for name in (valve.source, valve.to) if name):
            head = tank.height / 10
            flow = valve.flow(1.0, head) or 1e-30
            # Under Torricelli's law the time constant is 2 area head / flow.
            steps.append(tuning.TIME_CONSTANT_SHARE * 2 * tank.surface(tank.height / 4) * head / flow)
    return float(min(steps))


def _check(rig: Rig, logs: Mapping[str, Samples], found: list[tuple[str, Samples]]) -> None:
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


def liveliest(rig: Rig, found: list[tuple[str, Samples]], seconds: float) -> list[tuple[str, Samples]]:
    """Pieces that last `seconds` in all, from where the readings move most."""
    spans = np.array([rig.span(name) for name in rig.sensors])
    pieces = [
        (name, Samples(*(column[rows] for column in stretch)))
        for name, stretch in found
        for rows in np.array_split(np.arange(len(stretch.t)), math.ceil(np.ptp(stretch.t) * tuning.PIECES / seconds))
        if len(rows) >= LEAST_SAMPLES
    ]
    spreads = [np.ma.masked_invalid(piece.y / spans).std(axis=0) for _, piece in pieces]
    order = np.argsort([-spread.filled(0).sum() for spread in spreads])
    fitting = np.cumsum([np.ptp(pieces[i][1].t) for i in order]) <= seconds
    return [pieces[i] for i in sorted(order[fitting])] or found


def _stretches(log: Samples) -> Iterator[Samples]:
    """The log, with only its fresh readings, cut at the gaps that are long or hide when a command stepped."""
    if len(log.t) < LEAST_SAMPLES:
        return
    fresh = np.column_stack([_fresh(readings) for readings in log.y.T])
    steps = np.diff(log.t)
    usual = float(np.median(steps))
    stepped = (np.abs(np.diff(log.u, axis=0)) > tuning.COMMAND_STEP).any(axis=1)
    longest = np.where(stepped, tuning.MISSED_SAMPLE * usual, max(1.0, tuning.LONG_GAP * usual))
    cuts = np.flatnonzero(steps > longest) + 1
    for start, end in pairwise([0, *cuts, len(log.t)]):
        if end - start >= LEAST_SAMPLES:
            yield Samples(log.t[start:end], log.u[start:end], fresh[start:end])


def _fresh(readings: Array) -> Array:
    """A sensor that is slower than the loop never changes twice running, and its repeats say nothing new."""
    changes = np.flatnonzero(np.diff(readings) != 0) + 1
    waits = np.diff(changes)
    if len(changes) < LEAST_SAMPLES or np.mean(waits == 1) > tuning.SELDOM_TWICE:
        return readings
    fresh = np.full(len(readings), np.nan)
    fresh[changes] = readings[changes]
    return fresh


def _wrong_scales(rig: Rig, log: Samples) -> Iterator[str]:
    for name, readings in zip(rig.sensors, log.y.T, strict=True):
        known = readings[np.isfinite(readings)]
        span = rig.span(name)
        if len(known) and np.mean(np.abs(known) > 2 * span) > 0.25:
            yield (
                f"{name} reads about {np.median(known):g} {rig.units[name]}, where the rig allows {span:g}; "
                "give it `log = { scale = ... }` in the rig file, or mend the rig's dimensions"
            )
