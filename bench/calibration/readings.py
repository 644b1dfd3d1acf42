"""What the readings of healthy logs say of the sensors themselves, and the logs in block means."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.calibration import tuning
from bench.calibration.constants import Key
from bench.calibration.fit.tuning import LEAST_NOISE
from bench.calibration.glitches import glitches
from bench.core.model import NOISE_SHARE, RigModel
from bench.core.rig import Rig
from bench.logs.reader import Samples
from fdi.glr.learning import Blocks
from fdi.glr.tuning import AT_LIMIT, GAP, LEAST_STILLNESS, REST_FACTOR
from fdi.model import Array, InputHistory
from fdi.numerics.decimation import means_of_each


def traits(rig: Rig, logs: Sequence[Samples]) -> dict[Key, Any]:
    """Each sensor's `glitch` and `rest`, where it has them."""
    found: dict[Key, Any] = {}
    for i, name in enumerate(rig.sensors):
        sizes = [_glitch_size(log, i, rows) for log in logs for rows in glitches(log.t, log.y[:, i])]
        long = [(seconds, jump) for samples, seconds, jump in sizes if samples > tuning.SPIKE]
        if len(long) > 1:
            seconds, jumps = zip(*long, strict=True)
            longest = tuning.GLITCH_MARGIN * max(seconds)
            smallest = float(np.nanmin(jumps)) / tuning.GLITCH_MARGIN
            found["sensors", name, "glitch"] = longest, smallest
        rest = max(_longest_rest(log, i, rig.span(name)) for log in logs)
        by_chance = tuning.CHANCE_REST * max(float(np.median(np.diff(log.t))) for log in logs)
        if rest > max(by_chance, LEAST_STILLNESS / REST_FACTOR):
            found["sensors", name, "rest"] = rest
    return found


def _glitch_size(log: Samples, sensor: int, rows: slice) -> tuple[int, float, float]:
    jump = log.y[rows.start, sensor] - log.y[rows.start - 1, sensor]
    seconds = log.t[rows.stop] - log.t[rows.start]
    return rows.stop - rows.start, float(seconds), float(abs(jump))


def _longest_rest(log: Samples, sensor: int, span: float) -> float:
    """Away from the ends of its range, where any sensor may stand still."""
    t, y = _news(log, sensor, refresh=math.inf)
    is_inside = np.abs(y[:-1] / span - 0.5) < 0.5 - AT_LIMIT
    return float(np.diff(t)[is_inside].max(initial=0.0))


def refresh_and_noise(rig: Rig, logs: Sequence[Samples]) -> tuple[Array, Array]:
    """(sensors,) each: the time between new values, or 0 if every sample has one; the noise's standard deviation."""
    refresh = [_refresh(logs, i) for i in range(len(rig.sensors))]
    noise = [_noise(logs, i, refresh[i], rig.span(name)) for i, name in enumerate(rig.sensors)]
    return np.array(refresh), np.array(noise)


def block_means(model: RigModel, logs: Sequence[Samples], refresh: Array, noise: Array) -> tuple[list[Blocks], Array]:
    """The logs in block means, and the mean number of independent readings in a block of each sensor."""
    duration = sum(log.t[-1] - log.t[0] for log in logs)
    most = tuning.MOST_BLOCKS * min(1, tuning.FEW_TANKS / len(model.states))
    length = min(max(tuning.BLOCK, duration / most), tuning.LONGEST_BLOCK)
    blocks = []
    shares = []
    for log in logs:
        period = float(np.median(np.diff(log.t)))
        size = max(1, round(length / period))
        allowed = int(most * (log.t[-1] - log.t[0]) / duration)
        count = min(len(log.t) // size, allowed)
        if count >= tuning.LEAST_BLOCKS:
            part = Samples(*(values[: count * size] for values in log))
            y = np.column_stack([_cleaned(part, i, refresh[i], noise[i]) for i in range(len(noise))])
            blocks.append(_averaged(model, part._replace(y=y), size))
            present = np.maximum(np.isfinite(log.y).mean(axis=0), 1e-3)
            samples_per_reading = np.maximum(refresh / period, 1 / present).clip(max=size)
            shares += [samples_per_reading / size] * count
    return blocks, 1 / np.mean(shares or [1.0], axis=0)


def _news(log: Samples, sensor: int, refresh: float) -> tuple[Array, Array]:
    """A sensor's readings with their times, without the missing ones and a slow sensor's repeats."""
    seen = np.isfinite(log.y[:, sensor])
    t = log.t[seen]
    y = log.y[seen, sensor]
    new = (np.diff(y, prepend=np.inf) != 0) | (not refresh)
    return t[new], y[new]


def _refresh(logs: Sequence[Samples], sensor: int) -> float:
    """The time between new values, where that is regular and longer than a sample."""
    seen = [_news(log, sensor, 0) for log in logs]
    waits = np.concatenate([np.diff(t[1:][np.diff(y) != 0]) for t, y in seen])
    if len(waits) < tuning.LEAST_CHANGES:
        return 0.0
    period = np.median(np.concatenate([np.diff(t) for t, _ in seen]))
    usual = np.median(waits)
    is_regular = usual > 1.5 * period and np.mean(waits < tuning.EARLY * usual) < tuning.SELDOM_EARLY
    single = waits[waits < 1.5 * usual]  # nearer to one interval than to two; a value may repeat by chance
    return float(single.mean()) if is_regular else 0.0


def _noise(logs: Sequence[Samples], sensor: int, refresh: float, span: float) -> float:
    """From third differences, which a smooth level doesn't reach, and no less than the converter's rounding."""
    values = [_news(log, sensor, refresh)[1] for log in logs]
    steps = np.abs(np.concatenate([np.diff(y) for y in values]))
    if np.count_nonzero(steps) < tuning.LEAST_STEPS:
        return NOISE_SHARE * span
    thirds = np.abs(np.concatenate([np.diff(y, 3) for y in values])) / np.sqrt(20)  # 1² + 3² + 3² + 1²
    ordinary = thirds[thirds <= tuning.GLITCH_JUMP * np.quantile(thirds, tuning.ORDINARY)]
    rms = np.sqrt(np.mean(ordinary**2))
    resolution = steps[steps > 0].min()
    return float(max(rms, tuning.ROUNDING * resolution, LEAST_NOISE * span))


def _cleaned(log: Samples, sensor: int, refresh: float, noise: float) -> Array:
    """A reading at every sample, without spikes, and with short holes bridged."""
    t, y = _news(log, sensor, refresh)
    if len(t) < 5:
        return np.full(len(log.t), np.nan)
    middle = np.median(sliding_window_view(np.pad(y, 2, "reflect"), 5), axis=1)
    bridged = np.interp(log.t, t, np.where(np.abs(y - middle) > tuning.SPIKE_SIGMAS * noise, middle, y))
    latest = np.maximum(np.searchsorted(t, log.t, "right") - 1, 0)
    age = np.abs(log.t - t[latest])
    return np.where(age <= GAP * np.median(np.diff(t)), bridged, np.nan)


def _averaged(model: RigModel, log: Samples, size: int) -> Blocks:
    history = InputHistory(model)
    felt = np.array([history.advance(t, u)[1] for t, u in zip(log.t.tolist(), log.u, strict=True)])
    y = means_of_each(size, log.y)
    states = np.array([model.state_from(readings, model.operating_point[0]) for readings in y])

    # A sample acts between the means of two blocks in proportion to how near it is to their border.
    nearness = np.concatenate([np.arange(size), np.arange(size, 0, -1)]) / size
    rows = size * np.arange(len(y) - 1)[:, None] + np.arange(2 * size)
    times = nearness * np.diff(log.t, prepend=log.t[0])[rows]  # (blocks - 1, 2 size)
    between = np.einsum("ks,ksi->ki", times, felt[rows]) / times.sum(axis=1, keepdims=True)

    rates = model.derivative(states[1:].repeat(2 * size, axis=0), felt[rows.ravel()]).reshape(*rows.shape, -1)
    excess = rates - model.derivative(states[1:], between)[:, None]
    surplus = np.einsum("ks,ksi->ki", times, excess)
    return Blocks(means_of_each(size, log.t), np.vstack([felt[:1], between]), y, np.vstack([0 * states[0], surplus]))
