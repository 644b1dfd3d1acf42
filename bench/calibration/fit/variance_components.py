"""How large each kind of residual is on a healthy rig. The fit learns this along with the constants."""

from dataclasses import dataclass

import numpy as np

from bench.calibration.fit import tuning
from bench.calibration.fit.balances import Balances
from bench.calibration.fit.knots import Knots
from bench.core.rig import Rig
from fdi.glr.tuning import DRIFT_MEMORY
from fdi.model import Array

MEDIAN_BEND = 0.6745 * 6**0.5  # the median size of a second difference of normal noise of variance 1


@dataclass
class Component:
    """Standard deviations, one for each column of some residuals, and their bounds."""

    value: Array
    least: Array | float
    most: Array | float

    @classmethod
    def alike(cls, columns: int, first: float, least: float, most: float) -> "Component":
        """One that starts the same in all columns."""
        return cls(np.full(columns, first), least, most)

    def rescale(self, found: Array, expected: Array) -> float:
        """σ ← σ (Σ found / Σ expected)^EAGERNESS, over squares (knots, columns). Returns the largest |Δ log σ|."""
        ratio = (found.sum(axis=0) + tuning.PRIOR_RESIDUALS) / (expected.sum(axis=0) + tuning.PRIOR_RESIDUALS)
        ratio = np.clip(ratio, 1 / tuning.MOST_VARIANCE_RATIO, tuning.MOST_VARIANCE_RATIO)
        old = self.value
        most = np.maximum(self.most, old / tuning.TIGHTENING)
        self.value = np.clip(old * ratio**tuning.EAGERNESS, self.least, most)
        changes = np.abs(np.log(self.value / old))
        return float(changes.max(initial=0))


class VarianceComponents:
    """With v the throughput of a tank, the variances are

        reading        noise² + (ripple v)²                 running water stirs the surface
        level's step   (disturbance² + (flutter v)²) dt
        gain's step    wander² dt

    They start loose, which makes the first steps of a fit easy, and then tighten. With `exact`, those of the steps
    tighten to almost nothing, so that the fit minimises the error of one simulation of the whole log.
    """

    def __init__(self, rig: Rig, balances: Balances, *, exact: bool) -> None:
        spans = np.array([rig.span(name) for name in rig.sensors])
        heights = balances.heights
        tanks = [list(rig.tanks)[i] for i in balances.tanks]
        self._gauged = np.array([[sensor.tank == tank for sensor in rig.sensors.values()] for tank in tanks])
        least = np.maximum(tuning.LEAST_NOISE_SHARE * _apparent_noise(balances.grid), tuning.LEAST_NOISE * spans)
        self.noise = Component(least / tuning.LEAST_NOISE_SHARE, least, np.inf)
        self.ripple = Component.alike(len(spans), *tuning.RIPPLE)
        self.disturbance = Component(tuning.FIRST_DISTURBANCE * heights, tuning.LEAST_DISTURBANCE * heights, np.inf)
        self.flutter = Component.alike(len(heights), *tuning.FLUTTER)
        self.wander = Component.alike(len(balances.flows), *tuning.WANDER)
        if exact:
            for component in (self.disturbance, self.flutter, self.wander):
                component.most = component.least

    def weights(self, balances: Balances, states: Array, residuals: Array, throughput: Array) -> Array:
        """(knots, rows): one over each residual's standard deviation, or less for a spike."""
        grid = balances.grid
        diffusion = sum(self._level_variances(balances, states, throughput))  # (knots, levels), m²/s
        walk = np.sqrt(diffusion @ self._gauged)
        step = float(np.median(grid.dt))
        noise = np.sqrt(sum(self._reading_variances(throughput)))
        noise = np.maximum(noise, walk * tuning.HORIZON / step**0.5)
        spikes = _standing_out(residuals[:, balances.rows.readings])
        excess = np.maximum(1, spikes / (tuning.SPIKE * noise))
        level_steps = np.sqrt(diffusion * grid.dt[:, None])
        gain_steps = self.wander.value * np.sqrt(DRIFT_MEMORY / 2 * (1 - balances.kept**2))

        readings = np.isfinite(grid.y) / (noise * excess)
        levels = ~grid.first[:, None] / level_steps
        floors = np.ones_like(levels) / (tuning.FLOOR * balances.heights)
        return np.column_stack([readings, levels, 1 / gain_steps, floors])

    def learn(self, balances: Balances, states: Array, throughput: Array, found: Array, expected: Array) -> float:
        """One step of Förstner's variance component estimation; returns the largest relative change.

        `found` (knots, rows) holds the weighted residuals' squares, and `expected` what pure noise would have left of
        them: their redundancy. A component answers for each by its share of that residual's variance.
        """
        rows = balances.rows
        groups: list[tuple[slice, tuple[Component, ...], tuple[Array, ...]]] = [
            (rows.readings, (self.noise, self.ripple), self._reading_variances(throughput)),
            (rows.levels, (self.disturbance, self.flutter), self._level_variances(balances, states, throughput)),
            (rows.drifts, (self.wander,), (self.wander.value**2,)),
        ]
        changes = []
        for place, components, variances in groups:
            total = sum(variances)
            for component, variance in zip(components, variances, strict=False):
                own_found = found[:, place] * variance / total
                own_expected = expected[:, place] * variance / total
                changes.append(component.rescale(own_found, own_expected))
        return max(changes)

    def _reading_variances(self, throughput: Array) -> tuple[Array, ...]:
        ripple = self.ripple.value * (throughput @ self._gauged)
        return self.noise.value**2, ripple**2

    def _level_variances(self, balances: Balances, states: Array, throughput: Array) -> tuple[Array, ...]:
        """Per second. The third, which isn't learnt, frees a shallow tank from its law."""
        shallow = states[:, : len(balances.tanks)] < tuning.SHALLOW * balances.heights
        shallow &= self._gauged.any(axis=1)  # or the fit would empty an unmeasured tank, to be rid of its law
        flutter = self.flutter.value * throughput
        return self.disturbance.value**2, flutter**2, shallow * throughput**2


def _standing_out(errors: Array) -> Array:
    """How far each is from its neighbours. A lasting error is no spike: the model must answer for it."""
    shifts = range(-tuning.SPIKE_REACH, tuning.SPIKE_REACH + 1)
    usual = np.median([np.roll(errors, shift, axis=0) for shift in shifts], axis=0)
    return np.minimum(np.abs(errors), np.abs(errors - usual))


def _apparent_noise(grid: Knots) -> Array:
    """A first guess at each sensor's noise, from the median second difference. Part of it may be disturbance."""
    bends = (np.diff(readings[np.isfinite(readings)], 2) for readings in grid.y.T)
    return np.array([np.median(np.abs(bend)) / MEDIAN_BEND if len(bend) else 0.0 for bend in bends])
