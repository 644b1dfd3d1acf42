"""Every change that may have happened lately, and the signature that each would have left in the innovations."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from fdi.glr import tuning
from fdi.glr.ekf import AugmentedEkf
from fdi.model import Array

Indices = NDArray[np.intp]

STEP, RAMP = 0, 1  # the shapes of a change
ROUNDING = 0.99  # of a spacing, which a sum of sample periods may just miss
BATCH = 96  # rows that join the Gram matrix at once
NEVER = 1e9  # the rarity of a rare fault as a ramp, which could stand in for any slow error of the model


class SignatureBank:
    """A *change* is a step or ramp of one cause at one onset, numbered slot * causes + cause.

    With changes of amplitude a, the white innovations are e = G a + noise (Willsky and Jones, 1976). The bank keeps
    GᵀG and Gᵀe, from which any set of changes can be fitted. Onsets thin out with age, so its size is fixed.
    """

    def __init__(self, ekf: AugmentedEkf, period: float) -> None:
        plant = ekf.plant
        self._ekf = ekf
        self.causes = plant.causes
        steps, ramps = tuning.ONSETS if len(plant.usual_faults) <= tuning.FEW_FAULTS else tuning.FEWER_ONSETS
        self.shapes = range(steps), range(steps, steps + ramps)  # their slots
        self.slots = steps + ramps
        self.size = self.slots * self.causes
        rarity = plant.detail.rarity[plant.fault_of]
        is_rare = rarity > tuning.RAMP_RARITY
        as_ramp = np.where(is_rare, NEVER, rarity + tuning.RAMP_RARITY)
        self._usual_rarity = np.array([rarity] * steps + [as_ramp] * ramps)
        biases = [f"{output}.bias" for output in plant.model.outputs]
        self._is_bias = np.isin(plant.model.faults, biases)[plant.fault_of]
        self._began_at = math.nan
        self.rarity = self._usual_rarity.ravel()  # log odds against each change

        self.onsets = np.zeros(self.slots)
        self.courses = np.zeros(self.slots)  # the present size of a change of amplitude 1
        self.slopes = np.zeros(self.slots)
        self.activity = np.zeros(self.slots)  # the most since the onset; see `Flows`
        self.traces = np.zeros((len(ekf.z), self.size))  # what each change has left in the filter's error
        self.match = np.zeros(self.size)  # Gᵀe
        self.energy = np.zeros(self.size)  # the diagonal of GᵀG
        self._gram = np.zeros((self.size, self.size))
        self._pending = np.zeros((BATCH + len(plant.model.outputs), self.size))  # rows of G not yet in `_gram`
        self._filled = 0
        self._spacings = period, tuning.RAMP_SPACING * period
        self._in_use: tuple[list[int], ...] = [], []  # the slots of each shape, oldest first

    def open(self, onset: float, keep: Collection[int]) -> None:
        """Consider steps at this time, and ramps if they are due. The slots in `keep` are not given up for them."""
        if math.isnan(self._began_at):
            self._began_at = onset
        self._open(STEP, onset, keep)
        ramps = self._in_use[RAMP]
        if not ramps or onset - self.onsets[ramps[-1]] >= ROUNDING * self._spacings[RAMP]:
            self._open(RAMP, onset, keep)
        self._renew_rarity(onset)

    def clear(self) -> None:
        for values in (self.courses, self.slopes, self.activity, self.traces, self.match, self.energy, self._gram):
            values.fill(0)
        self._filled = 0
        self._in_use = [], []

    def follow(self, dt: float, white: Array, W: Array, K: Array) -> None:
        """Take the step that the filter has just taken. For the traces T, with the sizes s of the changes:

        T ← Φ T + Γ s        G = W (H T + D s)        T ← T - K G

        where Γ = dt · `rates_by_cause`.
        """
        ekf = self._ekf
        growth = self.slopes * dt
        ekf.carry(self.traces, dt)
        self.traces[ekf.x] += _by_change(ekf.rates_by_cause, (self.courses + growth / 2) * dt)
        self.courses += growth
        rows = (W @ ekf.H) @ self.traces
        rows += _by_change(W @ ekf.outputs_by_cause, self.courses)
        self.traces -= K @ rows
        self._add_rows(rows, white)
        self.activity = np.maximum(self.activity, ekf.flows.activity)

    def observe_step(self, effects: Array, onset: float, size: float, sd: float) -> None:
        """Take the measured step of a reading as a further row of G. `effects` is that reading's row of D."""
        slot = min(self._in_use[STEP], key=lambda slot: abs(self.onsets[slot] - onset))
        row = np.zeros((self.slots, self.causes))
        row[slot] = tuning.STEP_PRIOR * effects / sd
        self._add_rows(row.reshape(1, -1), np.array([size / sd]))

    def gram(self, changes: Indices) -> Array:
        """Those rows of GᵀG."""
        pending = self._pending[: self._filled]
        return self._gram[changes] + pending[:, changes].T @ pending

    def sizes(self, changes: Indices) -> Array:
        """The present size of each cause for an amplitude 1 of each change: (causes, changes)."""
        sizes = np.zeros((self.causes, len(changes)))
        sizes[changes % self.causes, np.arange(len(changes))] = self.courses[changes // self.causes]
        return sizes

    def history(self, changes: Indices) -> Array:
        """Entry [..., i, j] is the size of change j, for an amplitude 1, just after change i began."""
        slots = changes // self.causes
        onsets = self.onsets[slots]
        slopes = self.slopes[slots][..., None, :]
        ages = onsets[..., :, None] - onsets[..., None, :]
        return np.where(slopes > 0, slopes * ages, tuning.STEP_PRIOR) * (ages >= 0)

    def _renew_rarity(self, now: float) -> None:
        rarity = self._usual_rarity.copy()
        if self.onsets[0] == self._began_at > now - tuning.START:
            rarity[0] -= tuning.OFF_FROM_START * self._is_bias
        self.rarity = rarity.ravel()

    def _add_rows(self, rows: Array, white: Array) -> None:
        self.match += white @ rows
        self.energy += np.einsum("ij,ij->j", rows, rows)
        self._pending[self._filled : self._filled + len(rows)] = rows
        self._filled += len(rows)
        if self._filled >= BATCH:
            pending = self._pending[: self._filled]
            self._gram += pending.T @ pending
            self._filled = 0

    def _open(self, shape: int, onset: float, keep: Collection[int]) -> None:
        in_use = self._in_use[shape]
        slots = self.shapes[shape]
        slot = slots[len(in_use)] if len(in_use) < len(slots) else in_use.pop(self._least_missed(shape, onset, keep))
        in_use.append(slot)
        self.onsets[slot] = onset
        self.courses[slot] = tuning.STEP_PRIOR if shape == STEP else 0.0
        self.slopes[slot] = tuning.RAMP_PRIOR if shape == RAMP else 0.0
        self.activity[slot] = 0
        changes = slice(slot * self.causes, (slot + 1) * self.causes)
        for values in (self.traces, self.match, self.energy, self._gram, self._pending[: self._filled]):
            values[..., changes] = 0
        self._gram[changes] = 0

    def _least_missed(self, shape: int, now: float, keep: Collection[int]) -> int:
        """The place of the onset whose neighbours are closest, measured in the logarithm of age."""
        in_use = self._in_use[shape]
        ages = np.maximum(now - self.onsets[in_use], 0) / self._spacings[shape] + tuning.YOUTH
        loss_of_oldest = 0.0 if ages[0] > tuning.HORIZON else 1e9
        younger = np.append(ages[2:], tuning.YOUTH)
        gaps = ages[:-1] / younger  # that each other onset would leave between its neighbours
        losses = [loss_of_oldest, *gaps.tolist()]
        return min(range(len(in_use)), key=lambda i: math.inf if in_use[i] in keep else losses[i])


def _by_change(by_cause: Array, by_slot: Array) -> Array:
    """(rows, changes): each cause's column times each slot's factor."""
    return (by_cause[:, None, :] * by_slot[:, None]).reshape(len(by_cause), -1)
