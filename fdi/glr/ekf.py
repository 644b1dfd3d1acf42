"""An extended Kalman filter of the healthy plant, whose state is augmented by the model's errors."""

import math

import numpy as np

from fdi.glr import tuning
from fdi.glr.flows import Flows
from fdi.glr.noise_model import NoiseModel
from fdi.glr.scaled_model import ScaledModel, Secants, mean_response
from fdi.model import Array


class AugmentedEkf:
    """The state z = (x, constant, tilt, area, drift, curve, chatter, colour) obeys

        x' = (1 + area) F(x, u, f + ε) + chatter · (flows - their running mean)
        y  = h(x, u, f + ε) + colour
        ε  = constant + drift + tilt · position + curve · steepness

    `drift`, `chatter` and `colour` return to zero with time, and `curve` with the distance that its flow moves.

    The filter knows of no fault. It is linearised around the best hypothesis, z + shift with the faults `sizes`, so it
    stays a linear filter in which each fault leaves a signature in proportion to its size.
    """

    def __init__(self, plant: ScaledModel, x: Array, spread: Array) -> None:
        self.plant = plant
        self.flows = Flows(plant)
        self.noise_model = NoiseModel(plant, self.flows)
        self._spreads: list[Array] = []
        self._memories: list[Array] = []
        self._add_states(spread)
        self.stationary = np.concatenate(self._spreads) ** 2
        self._rates_of_return = 1 / np.concatenate(self._memories)
        self.z = np.pad(x, (0, len(self.stationary) - len(x)))
        self.P = np.diag(self.stationary)

        self.errors = np.zeros((plant.causes, len(self.z)))  # ε = errors @ z
        self.errors[:, self.constant] = np.eye(plant.causes)
        self.errors[self.drifting, _indices(self.drift)] = 1
        self._tilts = plant.flows, _indices(self.tilt)
        self._curves = plant.flows, _indices(self.curve)
        self._travel = np.zeros(len(plant.flows))
        self._lags = np.array([sensor.lag for sensor in plant.detail.sensors])
        self._has_lags = bool(self._lags.any())
        self._trailing = np.zeros(len(self._lags))  # how far each reading is behind the truth

    @classmethod
    def at(cls, plant: ScaledModel, y: Array) -> "AugmentedEkf":
        """A filter that starts from these readings, knowing next to nothing of the states that they leave open."""
        x = plant.model.state_from(y)
        is_open = plant.model.state_from(y, x + plant.span / 10) != x
        return cls(plant, x, plant.span * np.where(is_open, tuning.UNKNOWN_SPREAD, tuning.START_SPREAD))

    @property
    def variances(self) -> Array:
        """The diagonal of P, as a view through which it can be changed."""
        return self.P.reshape(-1)[:: len(self.z) + 1]

    def linearise(self, shift: Array, sizes: Array, u: Array, dt: float, elapsed: float, discord: Array) -> None:
        """Renew the matrices for steps of about dt, `elapsed` after the last time.

        They must also serve rival hypotheses, whose x differs from the best one's by `discord`.
        """
        plant = self.plant
        best = self.z + shift
        x = plant.inside(best[self.x])
        spread = np.sqrt(self.variances[self.x] + (tuning.DISCORD_SHARE * discord) ** 2)
        spread = np.clip(spread, tuning.LEAST_SPREAD * plant.span, tuning.MOST_SPREAD * plant.span)
        secants = plant.secants(x, u, self.errors @ best + sizes, spread)
        self.flows.follow(secants, elapsed)
        self.noise_model.update(x, secants, elapsed)
        self._follow_curves(secants, u)
        if self.noise_model.is_low.any():
            self._free_zeros(secants, elapsed)

        rates = secants.E @ self.errors
        rates[:, self.x] = secants.A
        rates[:, self.area] = np.diag(secants.rate)
        rates[:, self.chatter] = self.flows.chatter
        mean = mean_response(secants.A, dt)
        self.rates = mean @ rates  # x⁺ = x + dt · rates @ z, for deviations
        self.rates_by_cause = mean @ secants.E
        self.H = secants.D @ self.errors
        self.H[:, self.x] = secants.C
        self.H[:, self.colour] = self._coloured
        self.outputs_by_cause = secants.D

    def predict(self, shift: Array, sizes: Array, u: Array, dt: float) -> Array:
        """Move on by dt, and return the state that the best hypothesis predicts. Sets `motion`, that of its x."""
        best = self.z + shift
        x = self.plant.inside(best[self.x])
        self.motion = self.plant.advance(x, u, dt, self.errors @ best + sizes) - x
        chatter = dt * (self.rates[:, self.chatter] @ best[self.chatter])
        best[self.x] = x + self.motion * (1 + best[self.area]) + chatter
        self.z[self.x] = best[self.x] - shift[self.x] - dt * (self.rates @ shift + self.rates_by_cause @ sizes)

        self.kept = np.exp(-dt * self._rates_of_return)
        self.kept[self.curve] = np.exp(-self._travel / tuning.CURVE_REACH)
        self._travel = 0 * self._travel
        self.z *= self.kept
        self.carry(self.P, dt)
        self.carry(self.P.T, dt)
        self.P[self.x, self.x] += self.noise_model.spend(dt)
        self.variances[:] += self.stationary * (1 - self.kept**2)
        if self._has_lags and dt:
            self._trail(dt)
        return best * self.kept

    def carry(self, columns: Array, dt: float) -> None:
        """Multiply deviations of the state by the transition matrix of the last step, in place."""
        columns[self.x] += (dt * self.rates) @ columns
        columns[self.drift.start :] *= self.kept[self.drift.start :, None]

    def lose_track(self, silence: float, dt: float) -> Array:
        """Allow for any inputs in the last dt of a silence. Returns the variances that this adds to x.

        An unknown rate of this spread has moved x by spread · (silence + 1 s), and this is the growth of its square.
        """
        spread = tuning.UNSEEN_SHARE * self.throughput() + tuning.LEAST_RATE * self.plant.span
        added = np.minimum(spread**2 * (2 * (silence + 1)) * dt, self.plant.span**2)
        self.variances[self.x] += added
        return added

    def throughput(self, shares: Array | float = 1.0) -> Array:
        """What these shares of the flows would add to x' if none balanced another."""
        return (np.abs(self.flows.effects[self.x]) * shares).sum(axis=1)

    def output(self, best: Array, sizes: Array, u: Array) -> Array:
        exact = self.plant.output(best[self.x], u, self.errors @ best + sizes)
        return exact + self._coloured @ best[self.colour] - self._trailing

    def model_errors(self, shift: Array) -> tuple[Array, Array]:
        """The estimate of ε under the best hypothesis, and its standard deviation."""
        variances = (self.errors @ self.P * self.errors).sum(axis=1)
        return self.errors @ (self.z + shift), np.sqrt(np.abs(variances))

    def expect(self) -> Array:
        """The variance of each predicted output."""
        self._HP = self.H @ self.P
        self._HPH = self._HP @ self.H.T
        return self._HPH.diagonal() + self.noise_model.reading

    def correct(self, innovation: Array, noise: Array) -> tuple[Array, Array, Array]:
        """The Kalman update for readings of variance `noise`, after `expect`, in whitened form:

            S = H P Hᵀ + R        WᵀW = S⁻¹        K = P Hᵀ Wᵀ        z += K W ν        P -= K Kᵀ

        Returns e = W ν, W and K. The signatures need these, and it costs a fraction of Joseph's form.
        """
        S = self._HPH + np.diag(noise + self.noise_model.reading)
        W = np.linalg.inv(np.linalg.cholesky(S))
        white = W @ innovation
        K = (W @ self._HP).T
        self.z += K @ white
        self.P -= K @ K.T
        return white, W, K

    def _add_states(self, spread: Array) -> None:
        plant = self.plant
        detail = plant.detail
        uncertainty = plant.per_cause(plant.model.uncertainty)
        wander = plant.per_cause(plant.model.wander)
        roughness = plant.per_cause(detail.roughness)[plant.flows] + 1e-6
        chatter = tuning.CHATTER_PER_ROUGHNESS * plant.roughness
        colours = [(output, *pair) for output, sensor in enumerate(detail.sensors) for pair in sensor.colour]
        outputs, times, noises = np.reshape(colours, (-1, 3)).T
        self.drifting = np.flatnonzero(wander)
        self._coloured = np.eye(len(detail.sensors))[:, outputs.astype(int)]

        self.x = self._add(spread)
        self.constant = self._add(uncertainty)
        self.tilt = self._add(tuning.TILT * uncertainty[plant.flows])
        self.area = self._add(np.full(len(spread), tuning.AREA_PER_ROUGHNESS * plant.roughness))
        self.drift = self._add(wander[self.drifting] * math.sqrt(tuning.DRIFT_MEMORY / 2), tuning.DRIFT_MEMORY)
        self.curve = self._add(roughness * math.sqrt(tuning.CURVE_REACH / 2))
        self.chatter = self._add(np.full(len(plant.flows), chatter), tuning.CHATTER_MEMORY)
        self.colour = self._add(noises, times)

    def _add(self, spread: Array, memory: Array | float = math.inf) -> slice:
        """Append states with these standard deviations, which return to zero in `memory` seconds."""
        start = sum(map(len, self._spreads))
        self._spreads.append(spread)
        self._memories.append(np.broadcast_to(memory, len(spread)))
        return slice(start, start + len(spread))

    def _follow_curves(self, secants: Secants, u: Array) -> None:
        """A curve's error grows where it is steep, and with the distance from the commands that were calibrated."""
        plant = self.plant
        beyond = np.abs(_opening(u) - _opening(np.clip(u, *plant.detail.explored)))
        self.doubt = (plant.detail.drives @ (plant.detail.curve_doubt * beyond))[plant.flows]  # a share of each flow
        doubt = self.doubt / plant.scale[plant.flows]
        self.steepness = self.flows.steepness(secants)
        self.errors[self._curves] = self.steepness + doubt / np.sqrt(self.stationary[self.curve])
        self.errors[self._tilts] = self.flows.position
        self._travel = self.flows.travel

    def _free_zeros(self, secants: Secants, elapsed: float) -> None:
        """The zero of a level sensor may shift while its tank is nearly empty. Biases are the first faults."""
        is_dry = np.abs(secants.C) @ self.noise_model.is_low > 0
        biases = self.variances[self.constant][: len(is_dry)]
        biases += is_dry * np.clip(1 - biases, 0, tuning.REZERO * elapsed)

    def _trail(self, dt: float) -> None:
        """A reading with the lag τ is behind by τ times the lagged rate of change of its truth."""
        kept = np.exp(-dt / np.maximum(self._lags, 1e-9))
        rates = self.H[:, self.x] @ self.motion / dt
        self._trailing = kept * self._trailing + (1 - kept) * self._lags * rates


def _indices(states: slice) -> list[int]:
    return list(range(states.start, states.stop))


def _opening(u: Array) -> Array:
    """Where each input stands on its curve."""
    return np.log(np.maximum(u, tuning.NEARLY_SHUT))
