"""The model as `auto` uses it: faults as causes of comparable size, and secants around any point."""

from typing import NamedTuple

import numpy as np

from fdi.detail import detail_of
from fdi.glr import tuning
from fdi.model import Array, Model

NUDGE = 1e-3  # of a plain fault, for slopes along the causes


class Secants(NamedTuple):
    """x' = rate + A dx + B du + E df and y = C dx + D df, for n states, p inputs, m outputs and k causes."""

    rate: Array  # (n,)
    A: Array  # (n, n)
    B: Array  # (n, p)
    E: Array  # (n, k)
    C: Array  # (m, n)
    D: Array  # (m, k)
    bends: Array  # (n + m, n + p): how far x' and y leave the secant when one state or input is off by its spread


class ScaledModel:
    """A *cause* is one way in which a fault can act, in units of a plain fault. Most faults have one."""

    def __init__(self, model: Model, *, rare: bool = True) -> None:
        self.usual_faults = model.faults
        self.detail = detail = detail_of(model, rare=rare)
        self.model = model = detail.model
        faults = len(model.faults)
        self.fault_of = np.array([*range(faults), *(fault for fault, _ in detail.variants)])
        self.causes = len(self.fault_of)
        self.membership = np.eye(faults)[self.fault_of]  # (causes, faults)
        self.scale = model.fault_scale[self.fault_of]
        self.flows = np.flatnonzero(detail.is_flow)  # the causes that take a share of a flow
        self.span = model.state_range[1] - model.state_range[0]
        self.ignored = (1e4 * (model.output_range[1] - model.output_range[0])) ** 2  # a missing reading's variance
        self.roughness = float(np.median(detail.roughness[self.flows])) if len(self.flows) else 0.0  # the typical one

        self._to_faults = self.membership * self.scale[:, None]
        self._pattern = _pattern(len(model.states), len(model.inputs), faults)
        self._least_slack = tuning.CALIBRATED_INPUT_SLACK if model.calibrated else tuning.INPUT_SLACK
        self._is_command = detail.drives.any(axis=0)  # such an input runs from 0 to 1
        self._detour = np.zeros((len(model.states), self.causes))  # what a variant adds to its fault's usual effect
        x, u = model.operating_point
        self.measures_inputs = bool((model.output(x, u) != model.output(x, np.where(u > 0.5, 0.2, 0.9))).any())

    def per_cause(self, values: Array) -> Array:
        """Sizes by fault in their own units, as sizes by cause in plain faults."""
        return np.pad(values / self.model.fault_scale, (0, len(self.detail.variants)))

    def inside(self, x: Array) -> Array:
        low, high = self.model.state_range
        return np.minimum(np.maximum(x, low), high)

    def advance(self, x: Array, u: Array, dt: float, f: Array) -> Array:
        ahead = self.model.advance(x, u, dt, f @ self._to_faults)
        return ahead + dt * (self._detour @ f) if self.detail.variants else ahead

    def output(self, x: Array, u: Array, f: Array) -> Array:
        return self.model.output(x, u, f @ self._to_faults)

    def response_time(self) -> float:
        """The mean time by which the slowest actuator trails a small step."""
        follow = self.model.actuators()
        rest = np.zeros(len(self.model.inputs))
        step = 0.1
        follow(rest, 0.0)
        intervals = np.diff(np.geomspace(0.01, 1000.0, 30))
        course = np.array([follow(rest + step, dt) for dt in intervals.tolist()])
        trailing = intervals @ (course[-1] - course) / step
        return float(np.max(trailing, initial=0.0))

    def secants(self, x: Array, u: Array, f: Array, spread: Array) -> Secants:
        """Slopes across ± `spread` of each state, which stay finite where a square root's tangent does not."""
        n = len(x)
        moved = n + len(u)
        slack = self._slack(u)
        steps = np.concatenate([spread, slack, NUDGE * self.model.fault_scale])
        points = np.concatenate([x, u, f @ self._to_faults]) + self._pattern * steps
        arguments = self.inside(points[:, :n]), points[:, n:moved], points[:, moved:]
        values = np.concatenate([self.model.derivative(*arguments), self.model.output(*arguments)], axis=1).T

        centre = values[:, :1]
        up = values[:, 1 : 1 + moved]
        down = values[:, 1 + moved : 1 + 2 * moved]
        rises = up - down
        by_state = rises[:, :n] / (self.inside(x + spread) - self.inside(x - spread))
        by_input = rises[:n, n:] / (2 * slack + 1e-30)
        by_cause = (values[:, 1 + 2 * moved :] - centre)[:, self.fault_of] / NUDGE
        for cause, (fault, variant) in enumerate(self.detail.variants, len(self.model.faults)):
            by_cause[:n, cause] = variant @ by_cause[:n, fault]
            self._detour[:, cause] = by_cause[:n, cause] - by_cause[:n, fault]
        bends = (up + down) / 2 - centre
        bends *= np.abs(bends) > tuning.SHARP * np.abs(rises)
        return Secants(centre[:n, 0], by_state[:n], by_input, by_cause[:n], by_state[n:], by_cause[n:], bends)

    def generic_secants(self) -> Secants:
        """At a point where every pipe carries a flow, so that they show all that a fault can reach."""
        x, u = self.model.operating_point
        uneven = self.inside(x + 0.05 * self.span * np.cos(np.arange(len(x))))
        running = np.where(u == 0, 0.0, np.maximum(u, 0.5))
        return self.secants(uneven, running, np.zeros(self.causes), self.span / 100)

    def fastest_outputs(self) -> Array:
        """The greatest rate at which a tank's level reading can change; infinite for any other output."""
        low, high = self.model.state_range
        n, p = len(low), len(self.model.inputs)
        corners = np.vstack([np.where(np.eye(n), high, low), np.where(np.eye(n), low, high)])
        corners = low + 0.1 * self.span + 0.8 * (corners - low)  # a sphere has no area at its poles
        rates = self.model.derivative(corners, np.ones((2 * n, p)), np.zeros((2 * n, len(self.model.faults))))
        seen = np.abs(self.generic_secants().C)
        is_level = (np.count_nonzero(seen, axis=1) == 1) & (seen @ self.detail.is_tank > 0)
        is_level &= ~self.generic_secants().D[:, self.flows].any(axis=1)
        return np.where(is_level, seen @ np.abs(rates).max(axis=0), np.inf)

    def _slack(self, u: Array) -> Array:
        """How far each command may be off. Calibration has placed only the corners among the commands that it saw."""
        beyond = np.abs(u - np.clip(u, *self.detail.explored))
        slack = np.minimum(self._least_slack + beyond, tuning.INPUT_SLACK)
        return np.clip(np.minimum(u, 1 - u), 0, slack) * self._is_command


def _pattern(states: int, inputs: int, faults: int) -> Array:
    """The centre, each state and input up, each of them down, and each fault up."""
    unit = np.eye(states + inputs + faults)
    moved = states + inputs
    return np.vstack([0 * unit[0], unit[:moved], -unit[:moved], unit[moved:]])


def mean_response(A: Array, dt: float) -> Array:
    """Ψ, the mean of exp(A s) over 0 ≤ s ≤ dt, so that exp(A dt) = I + dt Ψ A.

    By a series and doubling, since importing scipy.linalg would slow every start.
    """
    doublings = max(0, int(np.frexp(4 * dt * np.abs(A).sum(axis=1).max())[1]))
    step = A * (dt / 2**doublings)
    mean = np.eye(len(A)) + step / 2 + step @ step / 6
    for _ in range(doublings):
        mean = mean + mean @ step @ mean / 2
        step = 2 * step
    return mean
