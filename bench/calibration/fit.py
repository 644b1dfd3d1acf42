"""The most probable constants and course of levels for some logs, by Gauss-Newton steps on both at once."""

import numpy as np

from bench.calibration.balances import Balances
from bench.calibration.chain import Chain
from bench.calibration.constants import Constants
from bench.calibration.grid import Grid, Mask
from bench.calibration.scatter import Scatter
from bench.calibration.volume import Volume
from bench.model import RigModel
from bench.rig import Rig
from fdi.model import Array

PROBES = 8  # draws of pure noise, which show how much of it a fit absorbs
LEVEL_STEP = 2e-4  # of a tank's height; wide, because a valve's slope is infinite where its head is zero


class Fit:
    """Minimises the weighted residuals of `Balances` plus the squared deviations of the constants from the file.

    Levels are unknowns, not readings, so sensor noise doesn't enter the flows, and an unmeasured tank or a missing
    sample needs no special case.
    """

    def __init__(self, constants: Constants, grid: Grid) -> None:
        self.constants, self.rig = constants, constants.rig
        self.balances = Balances(self.rig, grid)
        self.scatter = Scatter(self.rig, self.balances)
        self.deviations = np.zeros(constants.size)
        self.free = np.ones(constants.size, dtype=bool)
        self.states = _first_guess(self.rig, self.balances)
        self.weighted = np.zeros((len(grid.t), 0))  # the residuals over their standard deviations
        self._damping, self._tilt = 1.0, np.zeros(constants.size)

    def move_to(self, grid: Grid) -> None:
        self.states = grid.resampled(self.balances.grid, self.states)
        self.balances = Balances(self.rig, grid)

    def restrict(self, free: Mask, deviations: Array) -> None:
        self.free, self.deviations = free, deviations
        self.rig = self.constants.rig_at(deviations)

    def improve(self, most_steps: int) -> None:
        for step in range(most_steps):
            if self._step(retilt=step % 5 == 1) and step:
                break

    def covariance(self, among: Mask) -> Array:
        """Of all deviations, if those in `among` were unknown and the others exact."""
        residuals, _, weights = self._weighed()
        covariance = np.zeros((len(among), len(among)))
        covariance[np.ix_(among, among)] = np.linalg.inv(self._linearised(residuals, weights, among).information)
        return covariance

    def _weighed(self) -> tuple[Array, Array, Array]:
        residuals = self.balances.residuals(self.rig, self.states)
        throughput = self.balances.throughput(self.rig, self.states)
        return residuals, throughput, self.scatter.weights(self.balances, self.states, residuals, throughput)

    def _step(self, *, retilt: bool) -> bool:
        """One step, and whether it was small enough to be the last."""
        residuals, throughput, weights = self._weighed()
        chain = self._linearised(residuals, weights, self.free)
        if retilt:
            self._tilt[self.free] = self._volume_slopes(chain, weights)
        gain = self._descend(chain, residuals * weights, weights)
        self.weighted = self._leftover(chain, weights)
        expected = self._unabsorbed(chain, weights)
        change = self.scatter.learn(self.balances, self.states, throughput, self.weighted**2, expected)
        return gain < 3 and change < 0.1

    def _descend(self, chain: Chain, weighted: Array, weights: Array) -> float:
        """Take the longest part of the step that lowers the cost, and return by how much."""
        cost = np.sum(weighted**2) + self._penalty(self.deviations)
        step = np.zeros(self.constants.size)
        bounds = self.constants.bounds[:, self.free]
        step[self.free] = chain.constants_step(
            weighted, self.deviations[self.free], self._tilt[self.free], bounds, self._damping
        )
        shift = chain.states_step(weighted, step[self.free])
        for share in (1, 0.5, 0.2, 0.05):
            deviations, states = self.deviations + share * step, self.states + share * shift
            rig = self.constants.rig_at(deviations)
            # The balances are stiff and curved, so a good step can look bad until the states have followed it.
            tried = self.balances.residuals(rig, states) * weights
            followed = states + chain.states_step(tried)
            costs = np.sum(tried**2), np.sum((self.balances.residuals(rig, followed) * weights) ** 2)
            if (gain := cost - min(costs) - self._penalty(deviations)) > 0:
                self.rig, self.deviations, self.states = rig, deviations, followed if costs[1] < costs[0] else states
                self._damping *= 0.2 if share == 1 else 2
                return float(gain)
        self._damping = max(1.0, 10 * self._damping)
        return 0.0

    def _penalty(self, deviations: Array) -> float:
        return float(deviations @ (deviations + 2 * self._tilt))

    def _linearised(self, residuals: Array, weights: Array, among: Mask) -> Chain:
        here, before = self._state_slopes(residuals)
        nudged = self.constants.nudged(self.rig, self.deviations, np.flatnonzero(among).tolist())
        slopes = np.stack([(self.balances.residuals(rig, self.states) - residuals) / step for rig, step in nudged], -1)
        scale = weights[..., None]
        return Chain(before * scale, here * scale, slopes * scale, self._anchors())

    def _state_slopes(self, residuals: Array) -> tuple[Array, Array]:
        """The residuals' derivatives by the states at their own knot, and by those at the one before."""
        balances, states, earlier = self.balances, self.states, np.roll(self.states, 1, axis=0)
        here, before = np.zeros((2, *residuals.shape, states.shape[1]))
        for i, unit in enumerate(np.eye(states.shape[1])):
            if i < len(balances.tanks):
                step = LEVEL_STEP * balances.heights[i]
                up, down = (balances.residuals(self.rig, states + s * unit, earlier) for s in (step, -step))
                here[..., i] = (up - down) / (2 * step)
                up, down = (balances.residuals(self.rig, states, earlier + s * unit) for s in (step, -step))
                before[..., i] = (up - down) / (2 * step)
            else:
                here[..., i] = (balances.residuals(self.rig, states + 1e-3 * unit, earlier) - residuals) / 1e-3
                before[:, balances.rows.readings.stop + i, i] = -balances.kept[:, 0]
        return here, before

    def _volume_slopes(self, chain: Chain, weights: Array) -> Array:
        volume = Volume(self.balances, self.states, chain, weights)
        nudged = self.constants.nudged(self.rig, self.deviations, np.flatnonzero(self.free).tolist())
        here = volume(self.rig)
        return np.array(
            [(volume(rig.model_copy(update={"sensors": self.rig.sensors})) - here) / step for rig, step in nudged]
        )

    def _anchors(self) -> Array:
        """A faint pull of each level to where it is, for those that no reading sees."""
        return np.concatenate([0.1 / self.balances.heights, np.zeros(len(self.balances.flows))])

    def _unabsorbed(self, chain: Chain, weights: Array) -> Array:
        """The mean square that each weighted residual would keep if it were pure noise of variance 1."""
        random = np.random.default_rng(0)
        noise = random.choice((-1.0, 1.0), (*weights.shape, PROBES)) * (weights > 0)[..., None]
        return np.mean(chain.leftover(noise, random.standard_normal((self.free.sum(), PROBES))) ** 2, axis=-1)

    def _leftover(self, chain: Chain, weights: Array) -> Array:
        """The weighted residuals as they would be if the fit had converged."""
        weighted = self.balances.residuals(self.rig, self.states) * weights
        return chain.leftover(weighted[..., None], (self.deviations + self._tilt)[self.free, None])[..., 0]


def _first_guess(rig: Rig, balances: Balances) -> Array:
    """Measured levels as read; the others as the file's model has them under the logged commands."""
    grid, model = balances.grid, RigModel(rig)
    hidden = bool(rig.unmeasured) and not rig.water_volume
    levels = [model.operating_point[0]]
    for y, u, dt, first in zip(grid.cleaned(), grid.felt(rig)[0], grid.dt, grid.first, strict=True):
        guess = model.operating_point[0] if first or not hidden else model.advance(levels[-1], u, dt)
        levels.append(model.state_from(y, guess))
    return np.column_stack([np.array(levels[1:])[:, balances.tanks], np.zeros((len(grid.t), len(balances.flows)))])
