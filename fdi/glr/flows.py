"""Follows the size of each flow, and tells a move along its curve from mere chatter."""

import math

import numpy as np

from fdi.glr import tuning
from fdi.glr.scaled_model import ScaledModel, Secants
from fdi.model import Array


class Flows:
    """Each flow has a *band*, the range of its recent values, which closes in on the present one. Only what leaves
    the band is a new move, so the allowance for moves doesn't add up while a command chatters.

    After `follow`, with n states, m outputs and q flows:

        effects    (n + m, q)  what all of each flow adds to x' and to y
        moves      (n + m, q)  the part of their last change that was new
        chatter    (n, q)      the effects on x' less their running mean
        strength   (q,)        each flow's size, in ranges of the states a second
        position   (q,)        from -2 to 2; near the usual flow it is log(flow / usual flow)
        travel     (q,)        how far the logarithm of the band's middle has just moved
        activity               0 in still water, and 1 once the flows are of their usual size
    """

    effects: Array
    _mean: Array
    _high: Array

    def __init__(self, plant: ScaledModel) -> None:
        self._plant = plant
        self._n = len(plant.span)
        at_rest = plant.secants(*plant.model.operating_point, np.zeros(plant.causes), 0.01 * plant.span)
        self.usual_effects = self._effects(at_rest)
        strength = self._strength(self.usual_effects)
        self._usual = np.maximum(strength, tuning.LEAST_USUAL * strength.max(initial=0) + 1e-12)
        self._least = tuning.LEAST_FLOW * self._usual
        self.strongest = tuning.FIRST_STRONGEST * self._usual
        self.has_begun = False

    def follow(self, secants: Secants, elapsed: float) -> None:
        n = self._n
        effects = self._effects(secants)
        strength = np.maximum(self._strength(effects), self._least)
        if not self.has_begun:
            self._begin(effects, strength)
        self.moves = effects - self.effects
        self.moves[:n] *= self._leave_band(strength, elapsed)
        self._mean = self._mean - math.expm1(-elapsed / tuning.STEADY) * (effects[:n] - self._mean)
        self.chatter = effects[:n] - self._mean
        self.effects = effects
        self.strength = strength
        self.strongest = np.maximum(self.strongest, strength)
        self.position = 2 * (strength - self._usual) / (strength + self._usual)
        self._move_anchor()
        running = float((self._high - self._least).sum())
        usual = float(self.strongest.sum()) / tuning.FIRST_STRONGEST
        self.activity = min(1.0, running / (tuning.FULL_ACTIVITY * usual + 1e-30))

    def steepness(self, secants: Secants) -> Array:
        """The factor by which a flow's relative error is larger where a small change of its command matters much."""
        slopes = self._plant.detail.drives[self._plant.flows] @ ((1 / self._plant.span) @ np.abs(secants.B))
        return np.clip(tuning.STEEPNESS * slopes / self.strength, 1.0, tuning.MOST_STEEPNESS)

    def _begin(self, effects: Array, strength: Array) -> None:
        self.effects = effects
        self._mean = effects[: self._n]
        self.strength = self._low = self._high = strength
        self._anchor = self._middle()
        self.has_begun = True

    def _leave_band(self, strength: Array, elapsed: float) -> Array:
        """Renew the bands, and return the share of each flow's change that lay outside its own."""
        closing = -math.expm1(-elapsed / tuning.BAND_MEMORY)
        low = self._low + closing * (self.strength - self._low)
        high = self._high + closing * (self.strength - self._high)
        self._low = np.minimum(low, strength)
        self._high = np.maximum(high, strength)
        beyond = (low - self._low) + (self._high - high)
        return beyond / (np.abs(strength - self.strength) + 1e-30)

    def _move_anchor(self) -> None:
        middle = self._middle()
        anchor = np.minimum(np.maximum(self._anchor, middle - tuning.BACKLASH), middle + tuning.BACKLASH)
        self.travel = np.abs(anchor - self._anchor)
        self._anchor = anchor

    def _middle(self) -> Array:
        """A flow that stops and starts again has not gone far, so all trickles count as one place."""
        return np.log(np.maximum((self._low + self._high) / 2 / self._usual, tuning.FIRST_STRONGEST * tuning.TRICKLE))

    def _effects(self, secants: Secants) -> Array:
        flows = self._plant.flows
        return np.concatenate([secants.E, secants.D])[:, flows] / self._plant.scale[flows]

    def _strength(self, effects: Array) -> Array:
        return (1 / self._plant.span) @ np.abs(effects[: self._n])
