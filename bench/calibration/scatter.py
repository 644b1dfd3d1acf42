"""How large each kind of residual is on a healthy rig. The fit learns this along with the constants."""

import numpy as np

from bench.calibration.balances import Balances
from bench.calibration.grid import Grid
from bench.rig import Rig
from fdi.model import Array
from plant_emulator.plant import WANDER_MEMORY

SPIKE = 4.0  # standard deviations, from which a reading loses its weight
SHALLOW = 0.02  # of a tank's height: below this, pipes fill and sensors stand dry, and the laws hardly hold
MOST_WANDER = 3e-3


class Scatter:
    """The variance of a reading is noise², that of a level's step (disturbance² + (flutter throughput)²) dt, and that
    of a gain's step wander² dt. They start loose, which makes the first steps of a fit easy, and then tighten."""

    def __init__(self, rig: Rig, balances: Balances) -> None:
        self._spans = np.array([rig.span(name) for name in rig.sensors])
        self._heights = balances.heights
        self.noise = np.maximum(_roughness(balances.grid), 1e-4 * self._spans)
        self.disturbance = 3e-4 * self._heights
        self.flutter = np.array([0.1])
        self.wander = np.full(len(balances.flows), 3e-4)

    def weights(self, balances: Balances, states: Array, residuals: Array, throughput: Array) -> Array:
        """(knots, rows): one over each residual's standard deviation, or less for a spike."""
        grid = balances.grid
        excess = np.maximum(1, np.abs(residuals[:, balances.rows.readings]) / (SPIKE * self.noise))
        readings = np.isfinite(grid.y) / (self.noise * excess**1.5)
        levels = ~grid.first[:, None] / np.sqrt(sum(self._level_variances(states, throughput)) * grid.dt[:, None])
        gains = 1 / (self.wander * np.sqrt(WANDER_MEMORY / 2 * (1 - balances.kept**2)))
        return np.column_stack([readings, levels, gains])

    def learn(self, balances: Balances, states: Array, throughput: Array, found: Array, expected: Array) -> float:
        """Scale each variance by its weighted residuals' squares over what pure noise would have left there, and
        return the largest relative change: Förstner's variance component estimation."""
        rows, parts = balances.rows, self._level_variances(states, throughput)
        steady, flowing = (part / sum(parts) for part in parts[:2])
        ratios = [
            _ratio(np.minimum(found[:, rows.readings], SPIKE**2), expected[:, rows.readings]),
            _ratio(steady * found[:, rows.levels], steady * expected[:, rows.levels]),
            _ratio((flowing * found[:, rows.levels]).ravel(), (flowing * expected[:, rows.levels]).ravel()),
            _ratio(found[:, rows.gains], expected[:, rows.gains]),
        ]
        old = np.concatenate([self.noise, self.disturbance, self.flutter, self.wander])
        self.noise = np.maximum(self.noise * ratios[0], 1e-5 * self._spans)
        self.disturbance = np.maximum(self.disturbance * ratios[1], 3e-6 * self._heights)
        self.flutter = np.clip(self.flutter * ratios[2], 1e-3, 1.0)
        self.wander = np.clip(self.wander * ratios[3], 3e-5, MOST_WANDER)
        return float(
            np.abs(np.log(np.concatenate([self.noise, self.disturbance, self.flutter, self.wander]) / old)).max()
        )

    def _level_variances(self, states: Array, throughput: Array) -> tuple[Array, Array, Array]:
        shallow = states[:, : len(self._heights)] < SHALLOW * self._heights
        return self.disturbance**2 + 0 * throughput, (self.flutter * throughput) ** 2, shallow * throughput**2


def _ratio(found: Array, expected: Array) -> Array:
    """The factor for a standard deviation. One imagined agreeing residual steadies those that have few."""
    return np.clip((found.sum(axis=0) + 0.5) / (expected.sum(axis=0) + 0.5), 1 / 9, 9) ** 0.5


def _roughness(grid: Grid) -> Array:
    """A first guess at each sensor's noise, from the median second difference."""
    bends = (np.diff(readings[np.isfinite(readings)], 2) for readings in grid.y.T)
    return np.array([np.median(np.abs(bend)) / (0.6745 * 6**0.5) if len(bend) else 0.0 for bend in bends])
