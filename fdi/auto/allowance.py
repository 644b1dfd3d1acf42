"""How far a healthy plant may stray from its model, given what it is doing."""

import math

import numpy as np

from fdi.auto.plant import Plant, Slopes
from fdi.model import Array

SETTLING = 1.5  # s in which a wrong lag or delay shows after a flow has changed
BEND_MEMORY = 20.0  # s for which the error of a tangent is taken to keep its sign
BOTTOM, TOP = 0.08, 0.005  # shares of a state's range in which the model is not trusted
EDGE_NOISE = 0.01  # of the range per √s, at the very edge
BACKLASH = 0.05  # a flow has moved along its curve once it has changed by this share


class Allowance:
    """Follows the flows (the causes that are shares), and turns their size and motion into noise."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._flows = plant, np.flatnonzero(plant.is_share)
        scale = plant.scale[self._flows]
        self._timing = np.minimum(1.0, 0.1 + 20 * plant.roughness[self._flows] * scale) / scale
        usual = plant.slopes(*plant.model.operating_point, np.zeros(plant.causes), 0.01 * plant.span)
        strength = self._strength(usual.b[:, self._flows])
        self._usual = np.maximum(strength, 0.3 * strength.max(initial=0) + 1e-12)
        # Starting from no flow allows for actuators that were at rest before the first sample.
        self._settled = np.zeros((len(usual.b) + len(usual.d), len(self._flows)))
        self._anchor: Array | None = None
        self.position = np.zeros(len(self._flows))  # of each flow on its curve: the logarithm of flow / usual flow
        self.travel = np.zeros(len(self._flows))  # how far that has moved since the update before
        self.throughput = np.zeros(len(usual.b))  # what x' would be if no flow balanced another
        self.process = np.zeros_like(usual.a)  # covariance of the states, per second
        self.strain = self.process  # the part of it that the margins of the model don't state
        self.reading = np.zeros(len(usual.d))  # variance of each output, beyond its sensor's noise

    def update(self, x: Array, slopes: Slopes, elapsed: float) -> None:
        plant, n = self._plant, len(x)
        effects = np.concatenate([slopes.b, slopes.d])[:, self._flows]
        unsettled = (effects - self._settled) * self._timing
        self._settled += (effects - self._settled) * -math.expm1(-elapsed / SETTLING)
        self._follow_curves(effects[:n])
        self.throughput = np.abs(effects[:n]) @ (1 / plant.scale[self._flows])
        timing = unsettled[:n] * math.sqrt(2 / SETTLING)
        sources = np.concatenate([timing, slopes.rate_bends * math.sqrt(BEND_MEMORY)], axis=1)
        self.strain = sources @ sources.T + np.diag(self._near_edges(x) ** 2)
        flutter = slopes.b * plant.flutter
        self.process = self.strain + flutter @ flutter.T + np.diag(plant.model.disturbance**2)
        self.reading = np.square(np.concatenate([2 * unsettled[n:], 3 * slopes.output_bends], axis=1)).sum(axis=1)

    def _follow_curves(self, effects: Array) -> None:
        self.position = np.log(np.maximum(self._strength(effects) / self._usual, 0.05))
        before = self.position if self._anchor is None else self._anchor
        self._anchor = np.minimum(np.maximum(before, self.position - BACKLASH), self.position + BACKLASH)
        self.travel = np.abs(self._anchor - before)

    def _strength(self, effects: Array) -> Array:
        return (1 / self._plant.span) @ np.abs(effects)

    def _near_edges(self, x: Array) -> Array:
        """Pipes fill and water splashes near the bottom, and it spills at the top."""
        share = (x - self._plant.model.state_range[0]) / self._plant.span
        self.is_low = share < BOTTOM
        self.nearness = np.maximum(np.maximum(1 - share / BOTTOM, 1 - (1 - share) / TOP), 0)
        return EDGE_NOISE * self._plant.span * np.sqrt(self.nearness)
