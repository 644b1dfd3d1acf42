"""The most probable constants and course of levels for some logs, by Gauss-Newton steps on both at once."""

import math
from collections.abc import Iterator

import numpy as np

from bench.calibration.constants import Constants
from bench.calibration.fit import tuning
from bench.calibration.fit.balances import Balances
from bench.calibration.fit.chain import Chain
from bench.calibration.fit.knots import Knots, Mask
from bench.calibration.fit.laplace import LaplaceCorrection, shapes_flows
from bench.calibration.fit.variance_components import VarianceComponents
from bench.core.model import RigModel
from bench.core.rig import Rig
from fdi.model import Array


class Fit:
    """Minimises |trust · W r(s, d)|² + |d|² + 2 ∇L · d, by Levenberg-Marquardt steps with a line search.

    r (knots, rows) are the residuals of `Balances` and W their weights; s (knots, states) are the states; d are the
    constants' deviations from the file, in prior standard deviations; L is the Laplace correction, tempered by trust².

    Levels are unknowns, not readings, so sensor noise doesn't enter the flows, and an unmeasured tank or a missing
    sample needs no special case.
    """

    def __init__(self, constants: Constants, grid: Knots, *, exact: bool) -> None:
        self.constants = constants
        self.deviations = np.zeros(constants.size)
        self.rig = constants.rig_at(self.deviations)
        self.balances = Balances(self.rig, grid)
        self.variances = VarianceComponents(self.rig, self.balances, exact=exact)
        self.free = constants.where(lambda constant: not constant.optional)
        self.trust = 1.0  # tempers the residuals' weights, where they are too correlated to count one by one
        self.states = _first_guess(self.rig, self.balances)
        self._exact = exact
        self._damping = 1.0
        self._laplace_slope = np.zeros(constants.size)

    def move_to(self, grid: Knots) -> None:
        """Go on with other knots of the same logs."""
        self.states = grid.resampled(self.balances.grid, self.states)
        self.balances = Balances(self.rig, grid)

    def restrict(self, free: Mask, deviations: Array) -> None:
        """Jump to other deviations, with the states following, and move only the free ones from now on."""
        residuals, _, weights = self.weighed()
        chain = self._linearised(residuals, weights, self.free)
        jump = (deviations - self.deviations)[self.free]
        self.states = self.states + chain.states_step(0 * residuals, jump)
        self.free = free
        self.deviations = deviations
        self.rig = self.constants.rig_at(deviations)

    def improve(self, most_steps: int) -> None:
        """Step until the fit has converged, at least twice."""
        self._damping = min(self._damping, 1.0)
        for step in range(most_steps):
            renews_slope = step % tuning.LAPLACE_EVERY == 1 and not self._exact
            if self._step(renews_slope=renews_slope) and step:
                break

    def score(self) -> tuple[Array, Array]:
        """The information of all deviations, and the slope of the cost along them with the free ones following."""
        residuals, _, weights = self.weighed()
        chain = self._linearised(residuals, weights, np.ones(self.constants.size, bool))
        weighted = residuals * weights
        gradient = chain.gradient(weighted[..., None])[:, 0] + self.deviations + self._laplace_slope
        own = chain.information[np.ix_(self.free, self.free)]
        following = np.linalg.solve(own, gradient[self.free])
        return chain.information, gradient - chain.information[:, self.free] @ following

    def covariance(self, among: Mask) -> Array:
        """Of all deviations, if those in `among` were unknown and the others exact."""
        residuals, _, weights = self.weighed()
        self._damping = 0.0
        information = self._linearised(residuals, weights, among).information
        covariance = np.zeros((len(among), len(among)))
        covariance[np.ix_(among, among)] = np.linalg.inv(information)
        return covariance

    def weighed(self) -> tuple[Array, Array, Array]:
        """The residuals, the tanks' throughput, and the residuals' weights."""
        residuals = self.balances.residuals(self.rig, self.states)
        throughput = self.balances.throughput(self.rig, self.states)
        weights = self.variances.weights(self.balances, self.states, residuals, throughput)
        weights[~self.balances.grid.settled(self.rig), self.balances.rows.readings] = 0
        return residuals, throughput, self.trust * weights

    def _step(self, *, renews_slope: bool) -> bool:
        """One step, and whether it was small enough to be the last."""
        residuals, throughput, weights = self.weighed()
        chain = self._linearised(residuals, weights, self.free)
        if renews_slope:
            self._laplace_slope = self.trust**2 * self._estimated_laplace_slope(chain, weights)
        gain = self._descend(chain, residuals * weights, weights)
        if gain > self.trust**2 * len(weights):  # still far off, so the residuals say little of their variances
            return False
        weighted = self.balances.residuals(self.rig, self.states) * weights
        found = (weighted / self.trust) ** 2
        change = self.variances.learn(self.balances, self.states, throughput, found, self._redundancy(chain, weights))
        if not self._exact:
            change = max(change, self._temper(chain, weighted) / 2)
        has_stepped = gain > 0  # a refused step is tried again with more damping
        return has_stepped and gain < tuning.SETTLED_GAIN and change < tuning.SETTLED_CHANGE

    def _temper(self, chain: Chain, weighted: Array) -> float:
        """Weigh the data by how well each part of them predicts the rest, and return the relative change."""
        ratio = chain.overconfidence(weighted, tuning.BLOCKS)
        ratio = np.clip(ratio, 1 / tuning.MOST_VARIANCE_RATIO, tuning.MOST_VARIANCE_RATIO)
        before = self.trust
        self.trust = float(np.clip(before / ratio**tuning.TRUST_POWER, tuning.LEAST_TRUST, 1.0))
        self._laplace_slope = self._laplace_slope * (self.trust / before) ** 2
        return abs(math.log(self.trust / before))

    def _descend(self, chain: Chain, weighted: Array, weights: Array) -> float:
        """Take the longest part of the step that lowers the cost, and return by how much."""
        free = self.free
        cost = np.sum(weighted**2) + self._penalty(self.deviations)
        bounds = self.constants.bounds[:, free]
        step = np.zeros(self.constants.size)
        step[free] = chain.constants_step(
            weighted, self.deviations[free], self._laplace_slope[free], bounds, self._damping
        )
        shift = chain.states_step(weighted, step[free])
        for share in tuning.STEP_SHARES:
            deviations = self.deviations + share * step
            rig = self.constants.rig_at(deviations)
            trials = self._following(rig, self.states + share * shift, chain, weights)
            reached, states = min(trials, key=lambda trial: trial[0])
            gain = cost - reached - self._penalty(deviations)
            if gain > 0:
                self.rig = rig
                self.deviations = deviations
                self.states = states
                self._damping = _next_damping(self._damping, share)
                return float(gain)
        self._damping = _next_damping(self._damping, share=0)
        return 0.0

    def _following(self, rig: Rig, states: Array, chain: Chain, weights: Array) -> Iterator[tuple[float, Array]]:
        """Costs and states. The balances are stiff and curved, so a good step looks bad until the states follow it."""
        for _ in range(tuning.FOLLOWING_STEPS):
            weighted = self.balances.residuals(rig, states) * weights
            yield float(np.sum(weighted**2)), states
            states = states + chain.states_step(weighted)

    def _penalty(self, deviations: Array) -> float:
        return float(deviations @ (deviations + 2 * self._laplace_slope))

    def _linearised(self, residuals: Array, weights: Array, among: Mask) -> Chain:
        here, before = self._state_jacobians(residuals)
        nudged = self.constants.nudged(self.rig, self.deviations, np.flatnonzero(among).tolist())
        columns = [(self.balances.residuals(rig, self.states) - residuals) / step for rig, step in nudged]
        scale = weights[..., None]
        return Chain(before * scale, here * scale, np.stack(columns, -1) * scale, self._anchors())

    def _state_jacobians(self, residuals: Array) -> tuple[Array, Array]:
        """(knots, rows, states) each: the derivatives by the states at a residual's knot, and at the one before."""
        balances = self.balances
        states = self.states
        earlier = np.roll(states, 1, axis=0)
        here, before = np.zeros((2, *residuals.shape, states.shape[1]))
        for i, step in enumerate(tuning.STATE_STEP * np.eye(states.shape[1])):
            here[..., i] = (balances.residuals(self.rig, states + step, earlier) - residuals) / step[i]
            if i < len(balances.tanks):
                before[..., i] = (balances.residuals(self.rig, states, earlier + step) - residuals) / step[i]
            else:  # a gain at the knot before enters only its own residual
                before[:, balances.rows.readings.stop + i, i] = -balances.kept[:, 0]
        return here, before

    def _estimated_laplace_slope(self, chain: Chain, weights: Array) -> Array:
        """(constants,): the slope of the Laplace correction, or zero where the method doesn't hold."""
        slopes = np.zeros(self.constants.size)
        if self.trust <= tuning.WHITE_TRUST:
            return slopes
        correction = LaplaceCorrection(self.rig, self.balances, self.states, chain, weights)
        chosen = self.free & self.constants.where(shapes_flows)
        nudged = self.constants.nudged(self.rig, self.deviations, np.flatnonzero(chosen).tolist())
        here = correction(self.rig)
        slopes[chosen] = [(correction(rig) - here) / step for rig, step in nudged]
        own = slopes[self.free]
        shift = np.sqrt(own @ np.linalg.solve(chain.information, own))
        return slopes if self.trust * shift < tuning.MOST_SHIFT else 0 * slopes

    def _anchors(self) -> Array:
        """A pull of each state to where it is: faint, for levels that no reading sees, until steps begin to fail."""
        ranges = np.concatenate([self.balances.heights, np.ones(len(self.balances.flows))])
        return self.trust * (tuning.ANCHOR + self._damping**0.5) / ranges

    def _redundancy(self, chain: Chain, weights: Array) -> Array:
        """(knots, rows): the mean square that each weighted residual would keep if it were pure noise of variance 1."""
        random = np.random.default_rng(0)
        signs = random.choice((-1.0, 1.0), (*weights.shape, tuning.NOISE_DRAWS))
        noise = signs * (weights > 0)[..., None]
        starts = random.standard_normal((self.free.sum(), tuning.NOISE_DRAWS))
        return np.mean(chain.leftover(noise, starts) ** 2, axis=-1)


def _next_damping(damping: float, share: float) -> float:
    """After this share of a step was taken."""
    if share == 1:
        return damping / tuning.DAMPING_FALL
    if share:
        return max(tuning.LEAST_RAISED_DAMPING, tuning.DAMPING_RISE * damping)
    return max(1.0, tuning.DAMPING_JUMP * damping)


def _first_guess(rig: Rig, balances: Balances) -> Array:
    """Measured levels as read; the others as the file's model has them under the logged commands; no drift."""
    grid = balances.grid
    model = RigModel(rig)
    at_rest, _ = model.operating_point
    commands, _ = grid.felt(rig)
    is_hidden = bool(rig.unmeasured) and not rig.water_volume
    levels = [at_rest]
    for y, u, dt, first in zip(grid.cleaned(), commands, grid.dt, grid.first, strict=True):
        guess = model.advance(levels[-1], u, dt) if is_hidden and not first else at_rest
        levels.append(model.state_from(y, guess))
    drifts = np.zeros((len(grid.t), len(balances.flows)))
    return np.column_stack([np.array(levels[1:])[:, balances.tanks], drifts])
