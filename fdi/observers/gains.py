"""Gains for a model's observers, from its linearisation at the operating point."""

from collections.abc import Sequence

import numpy as np

from fdi.model import Array, DesignError, Flags, Model, require_within
from fdi.numerics.jacobians import closure, inverse_output, spans, usual_jacobians
from fdi.numerics.linear import MARGINAL, kalman, observer_gain, radius
from fdi.numerics.pace import Pace
from fdi.observers.bank import Observer

SETTLED = 8  # time constants of an observer, after which a step's response is read as final
LONGEST_SETTLING = 1000  # strides


class Design:
    """A model as a discrete linear system over one stride. `A` and `C` take signals as shares of their span."""

    def __init__(self, model: Model, gain: float) -> None:
        require_within(0.01, 1000, gain=gain)
        self.model = model
        self.pace = Pace.of(model)
        self.pole = self.pace.pole(gain)
        self.jacobians = usual_jacobians(model)
        self.closure = closure(model)
        self.state_spans = spans(model.state_range)
        self.output_spans = spans(model.output_range)
        self.outputs = np.eye(len(model.outputs), dtype=bool)  # a row marks one output
        self.every_output = np.ones(len(model.outputs), bool)
        self.transition, self.hold = self.pace.discretise(self.jacobians.A, self.pace.stride)
        self.A = self.scaled(self.transition @ self.closure)
        self.C = self.jacobians.C * self.state_spans / self.output_spans[:, None]
        walk = gain * self.closure * model.disturbance
        self._Q = walk @ walk.T * self.pace.stride
        self._R = np.diag(self.pace.noise(model) ** 2)

    @property
    def settling(self) -> int:
        """The strides in which an observer's error dies."""
        return min(LONGEST_SETTLING, round(SETTLED / (1 - self.pole)))

    def scaled(self, matrix: Array) -> Array:
        """A map from states to states, or a batch of them, for states as shares of their span."""
        return matrix * self.state_spans / self.state_spans[:, None]

    def unscaled(self, gain: Array) -> Array:
        """A gain for `A` and `C` in the model's own units, and within its constraints."""
        return self.closure @ (gain * self.state_spans[:, None] / self.output_spans)

    def optimal(self, used: Flags) -> Array:
        """The Riccati gain from the outputs marked in `used`."""
        try:
            return self.unscaled(observer_gain(self.A, self.C * used[:, None], self.pole))
        except DesignError as error:
            raise self._refusal(used, error) from None

    def direct(self, shares: Array) -> Array:
        """The gain that takes each output's share of its innovation straight to the state that it measures.

        It assumes nothing of the Jacobian, so it holds far from the operating point. Where it would leave the observer
        slower than the plant, or unstable, the Riccati gain stands in.
        """
        used = shares > 0
        gain = inverse_output(self.model, used) * shares
        return gain if self.settles(gain, used) else self.optimal(used)

    def kalman(self, A: Array, used: Flags | None = None) -> Array:
        """The Kalman gain where the Jacobian is A. The process noise is the model's, times `gain`."""
        used = self.every_output if used is None else used
        transition = self.pace.discretise(A, self.pace.stride)[0] @ self.closure
        try:
            return self.closure @ kalman(transition, self.jacobians.C * used[:, None], self._Q, self._R).filter_gain
        except DesignError as error:
            raise self._refusal(used, error) from None

    def decoupled_kalman(self, H: Array, T: Array) -> Array:
        """The scaled Kalman gain for what a decoupling leaves: the plant T A, with the noise T Q Tᵀ + H R Hᵀ."""
        Q = self._Q / np.outer(self.state_spans, self.state_spans)
        R = self._R / np.outer(self.output_spans, self.output_spans)
        return kalman(T @ self.A, self.C, T @ Q @ T.T + H @ R @ H.T, R).filter_gain

    def settles(self, gain: Array, used: Flags) -> bool:
        """Whether an observer's error dies at least as fast as the plant's own, or as the Riccati gain's."""
        plant = self.transition @ self.closure

        def slowest(gain: Array) -> float:
            return radius(plant - gain @ self.jacobians.C @ plant)

        own = slowest(gain)
        if own < min(1 - MARGINAL, radius(plant) + MARGINAL):
            return True
        return own < slowest(self.optimal(used)) + MARGINAL

    def balance(self, output: str) -> Observer:
        """The observer of one output that takes the other states straight from their sensors."""
        own = self.outputs[self.model.outputs.index(output)]
        return self.observer(self.direct(np.where(own, 1 - self.pole, 1)), own, [f"{output} balance"])

    def observer(self, gain: Array, shown: Flags, names: Sequence[str]) -> Observer:
        """An observer whose residuals are the innovations of the outputs marked in `shown`."""
        units = tuple(self.model.units[name] for name, on in zip(self.model.outputs, shown, strict=True) if on)
        return Observer(gain, 1.0 * self.outputs[shown], tuple(names), units)

    def _refusal(self, used: Flags, error: DesignError) -> DesignError:
        names = ", ".join(np.array(self.model.outputs)[used])
        return DesignError(f"no observer on {names} exists: {error}")
