"""The white noise on a healthy plant's states and readings, given what the plant is doing."""

import math

import numpy as np

from fdi.glr import tuning
from fdi.glr.flows import Flows
from fdi.glr.scaled_model import ScaledModel, Secants
from fdi.model import Array


class NoiseModel:
    """A step of dt adds to the covariance of x

        Q = dt (disturbance² + flutter² + edges + PERSISTENCE · errors²) + (timing · moves)² + start²

    where `errors` are those that no state of the filter describes: of a trickle, and at a sharp bend of the model.
    Each square is an outer product, since one flow moves both tanks that it joins. A move's variance is spread over
    the settling time. To a reading that depends on a flow directly, the same errors add

        errors² + (start + timing · moves)²
    """

    def __init__(self, plant: ScaledModel, flows: Flows) -> None:
        self._plant = plant
        self._flows = flows
        self._n = n = len(plant.span)
        self._settling = max(tuning.SETTLING, tuning.SETTLING_MARGIN * plant.response_time())
        self._timing = self._timing_errors()
        self._flutter = plant.per_cause(plant.detail.flutter)
        self._trickle_error = tuning.CALIBRATED_TRICKLE_ERROR if plant.model.calibrated else tuning.TRICKLE_ERROR
        self._meter_doubt = np.square(tuning.METER_DOUBT * flows.usual_effects[n:])
        self._is_measured = plant.generic_secants().C.any(axis=0)
        self._unsettled = np.zeros_like(flows.usual_effects)  # the moves whose timing has not shown yet
        self._has_begun = False

    def update(self, x: Array, secants: Secants, elapsed: float) -> None:
        """Take the secants at a new point, after `Flows.follow`."""
        n = self._n
        flows = self._flows
        shortfall = tuning.TRICKLE * flows.strongest / flows.strength - 1
        trickles = flows.effects * np.clip(self._trickle_error * shortfall, 0, tuning.MOST_TRICKLE_ERROR)
        errors = np.concatenate([trickles, secants.bends], axis=1)
        if not self._has_begun:  # the actuators may have stood still until the first sample
            self._starting = flows.effects * max(self._settling, tuning.START_DELAY)
            self._lasting = errors[:n]
            self._has_begun = True
        self._unsettled = self._unsettled + flows.moves
        self._lasting = self._lasting - math.expm1(-elapsed / tuning.STEADY) * (errors[:n] - self._lasting)
        self._unlearnt = tuning.PERSISTENCE * self._lasting @ self._lasting.T + np.diag(self._near_edges(x))
        flutter = secants.E * self._flutter
        self._stated = flutter @ flutter.T + np.diag(self._plant.model.disturbance**2)
        self._reading = np.square(errors[n:]).sum(axis=1) + self._meter_doubt @ (shortfall > 0)

    def spend(self, dt: float) -> Array:
        """Q for a step of dt. Sets `reading`, the variances to add to the outputs', and for `fdi.glr.learning`
        `unlearnt`, the part of Q that no margin scales, and `moves`, the factor of each flow's timing."""
        n = self._n
        kept = math.exp(-dt / self._settling)
        shown = math.sqrt(1 - kept**2)
        unsettled_readings = self._starting[n:] + self._unsettled[n:] * self._timing
        self.reading = self._reading + np.square(unsettled_readings).sum(axis=1)
        start = shown * self._starting[:n]
        self.unlearnt = dt * self._unlearnt + start @ start.T
        self.moves = shown * self._unsettled[:n]
        self._starting = kept * self._starting
        self._unsettled = kept * self._unsettled
        late = self.moves * self._timing
        return self.unlearnt + dt * self._stated + late @ late.T

    def _timing_errors(self) -> Array:
        detail = self._plant.detail
        shares = np.clip(tuning.TIMING_PER_ROUGHNESS * detail.roughness, tuning.LEAST_TIMING, 1.0)
        return np.where(np.isnan(detail.timing), shares * self._settling, detail.timing)[self._plant.flows]

    def _near_edges(self, x: Array) -> Array:
        """The variances a second of levels near their bottom or rim. Sets `is_low` and `is_clear`.

        An empty tank with no sensor gets none: its water only passes through, and would seem to come from nowhere.
        """
        plant = self._plant
        share = (x - plant.model.state_range[0]) / plant.span
        low = np.maximum(1 - share / tuning.BOTTOM, 0) * self._is_measured * plant.detail.is_tank
        high = np.maximum(1 - (1 - share) / tuning.TOP, 0) * plant.detail.is_tank
        self.is_low = low > 0
        self.is_clear = not (low + high).any()
        return (tuning.EDGE_NOISE * plant.span) ** 2 * (low + high)
