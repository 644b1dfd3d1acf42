"""The noise levels under which the filter finds healthy data most likely, their rough stretches too."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fdi.glr import tuning
from fdi.glr.ekf import AugmentedEkf
from fdi.glr.scaled_model import ScaledModel
from fdi.model import Array
from fdi.numerics import kalman


class Levels(NamedTuple):
    """Standard deviations, as in `Model` and `Detail`, of each output, state, four times flow, and slow noise."""

    noise: Array
    disturbance: Array
    flutter: Array
    wander: Array
    roughness: Array
    timing: Array
    colour: Array


class Blocks(NamedTuple):
    """A log in block means. Row k of `u` and of `surplus` is for the time between blocks k - 1 and k."""

    t: Array
    u: Array  # the mean input that the plant felt
    y: Array
    surplus: Array  # what the inputs added to x beyond what their mean would; near a dead zone that is much


class Step(NamedTuple):
    """One step of the linear system that describes deviations from a first filter's estimate."""

    transition: Array
    fixed: Array  # the covariance that is not learnt
    sources: Array  # (states, levels but noise): how each level, at 1, drives the state
    H: Array
    reading: Array  # the variance of the outputs that is not learnt
    innovation: Array
    correction: Array


class Trace(NamedTuple):
    start: Array  # covariance
    steps: list[Step]
    positions: Array  # (steps, flows), see `Flows`
    steepness: Array  # the same


def trace(plant: ScaledModel, log: Blocks) -> Trace:
    """Filter a log. The plant's own margins should be generous."""
    t, u, y, surplus = log
    ekf = AugmentedEkf.at(plant, y[0])
    start = ekf.P.copy()
    usual = np.median(np.diff(t))
    steps = []
    positions = []
    steepness = []
    for k, dt in enumerate(np.diff(t, prepend=t[0]).tolist()):
        now = (u[k] + u[min(k + 1, len(u) - 1)]) / 2
        steps.append(_step(ekf, dt, u[k], now, y[k], surplus[k], is_gap=dt > tuning.BLOCK_GAP * usual))
        positions.append(ekf.flows.position)
        steepness.append(ekf.steepness)
    return Trace(start, steps, np.array(positions), np.array(steepness))


def likeliest(traces: Sequence[Trace], prior: Levels, start: Levels, most: Levels) -> Levels:
    """Iterates v ← (v² Σ r² + w v₀) / (v Σ N + w) for each variance v, with the prior v₀ of weight w.

    Its fixed point zeroes the score ½ Σ (r² - N) of the disturbance smoother (Koopman and Shephard, 1992). Real errors
    come in bursts, so the last passes take the sums over stretches, and each variance from a stretch that is rough.

    The noise is kept from falling below its prior: interpolated readings would pass it off as disturbance.
    """
    outputs = len(prior.noise)
    expected = np.concatenate(prior) ** 2
    variances = np.concatenate(start) ** 2
    least = np.pad(prior.noise**2, (0, len(expected) - outputs))
    limits = np.concatenate(most) ** 2
    for _ in range(tuning.LEARNING_PASSES):
        seen, due = _smoothed(traces, variances, outputs)
        seen = np.minimum(seen, tuning.OUTLIER * due)
        variances = _updated(variances, seen.sum(axis=0), due.sum(axis=0), expected, tuning.PRIOR_WEIGHT)
        variances = np.clip(variances, least, limits)
    usual = variances
    limits[:outputs] = usual[:outputs]  # white noise is followed while the method runs
    for _ in range(tuning.ROUGH_PASSES):
        seen, due = map(_running_sums, _smoothed(traces, variances, outputs))
        by_stretch = _updated(variances, seen, due, usual, tuning.USUAL_WEIGHT)
        rough = np.quantile(by_stretch, 1 - tuning.ROUGH_SHARE, axis=0)
        variances = np.clip(rough, usual, limits)
    return Levels(*np.split(np.sqrt(variances), np.cumsum([len(level) for level in prior])[:-1]))


def _updated(variances: Array, seen: Array, due: Array, prior: Array, weight: float) -> Array:
    return (variances**2 * seen + weight * prior) / (variances * due + weight)


def _running_sums(terms: Array) -> Array:
    totals = np.cumsum(np.vstack([0 * terms[0], terms]), axis=0)
    width = min(len(terms), tuning.STRETCH)
    return totals[width:] - totals[:-width]


def _step(ekf: AugmentedEkf, dt: float, felt: Array, now: Array, y: Array, surplus: Array, *, is_gap: bool) -> Step:
    plant = ekf.plant
    shift = np.zeros_like(ekf.z)
    sizes = np.zeros(plant.causes)
    ekf.linearise(shift, sizes, felt, dt, dt, 0 * plant.span)
    predicted = ekf.predict(shift, sizes, felt, dt)
    predicted[ekf.x] += surplus
    ekf.z[ekf.x] += surplus
    transition = np.eye(len(shift))
    ekf.carry(transition, dt)
    fixed = np.zeros_like(transition)
    fixed[ekf.x, ekf.x] = ekf.noise_model.unlearnt + np.diag(ekf.lose_track(dt, dt * is_gap))
    fixed[ekf.chatter, ekf.chatter] = np.diag((ekf.stationary * (1 - ekf.kept**2))[ekf.chatter])

    innovation = y - ekf.output(predicted, sizes, now)
    unseen = np.isnan(innovation) * plant.ignored
    innovation = np.nan_to_num(innovation)
    ekf.expect()
    white, _, K = ekf.correct(innovation, plant.model.noise**2 + unseen)
    return Step(transition, fixed, _sources(ekf, dt), ekf.H, ekf.noise_model.reading + unseen, innovation, K @ white)


def _sources(ekf: AugmentedEkf, dt: float) -> Array:
    flows = ekf.plant.flows
    scale = ekf.plant.scale[flows]
    root = math.sqrt(min(dt, tuning.DRIFT_MEMORY / 2))
    unit = np.eye(len(ekf.z))
    renewed = unit * np.sqrt(1 - ekf.kept**2)
    levels = unit[:, ekf.x]
    disturbance = root * levels
    flutter = root * levels @ ekf.rates_by_cause[:, flows] / scale
    wander = root * unit[:, ekf.drift] @ ekf.errors[flows, ekf.drift].T / scale
    roughness = renewed[:, ekf.curve] * math.sqrt(tuning.CURVE_REACH / 2) / scale
    timing = levels @ ekf.noise_model.moves
    return np.hstack([disturbance, flutter, wander, roughness, timing, renewed[:, ekf.colour]])


def _filtered(trace: Trace, noise: Array, variances: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For each step S⁻¹, S⁻¹e and the gain."""
    P = trace.start
    deviation = np.zeros(len(P))
    for step in trace.steps:
        Q = step.fixed + (step.sources * variances) @ step.sources.T
        K, P, S = kalman.update(kalman.predict(P, step.transition, Q), step.H, np.diag(noise + step.reading))
        deviation = step.transition @ deviation
        innovation = step.innovation - step.H @ deviation
        deviation += K @ innovation - step.correction
        precision = np.linalg.inv(S).astype(float)
        yield precision, precision @ innovation, K


def _smoothed(traces: Sequence[Trace], variances: Array, outputs: int) -> tuple[Array, Array]:
    """r² and N of each level at each step: twice (steps, levels)."""
    terms = np.concatenate([list(_backwards(each, variances, outputs)) for each in traces])
    return terms[:, 0], terms[:, 1]


def _backwards(trace: Trace, variances: Array, outputs: int) -> Iterator[tuple[Array, Array]]:
    """The disturbance smoother, with L = I - K H:  r ← Φᵀ (Hᵀ S⁻¹ e + Lᵀ r),  N ← Φᵀ (Hᵀ S⁻¹ H + Lᵀ N L) Φ."""
    filtered = list(_filtered(trace, variances[:outputs], variances[outputs:]))
    unit = np.eye(len(trace.start))
    r = np.zeros(len(unit))
    N = 0 * unit
    for step, (precision, weighted, K) in zip(reversed(trace.steps), reversed(filtered), strict=True):
        error = weighted - r @ K
        error_variance = precision.diagonal() + (K * (N @ K)).sum(axis=0)
        L = unit - K @ step.H
        r = r + error @ step.H
        N = step.H.T @ precision @ step.H + L.T @ N @ L
        seen = np.concatenate([error, r @ step.sources]) ** 2
        due = np.concatenate([error_variance, (step.sources * (N @ step.sources)).sum(axis=0)])
        yield seen, due
        r = r @ step.transition
        N = step.transition.T @ N @ step.transition
