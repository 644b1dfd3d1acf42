"""A hypothesis is a set of changes. Here they are fitted and scored: the generalised likelihood ratio (GLR)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdi.glr import tuning
from fdi.glr.scaled_model import ScaledModel
from fdi.glr.signatures import Indices, SignatureBank
from fdi.model import Array, Flags

Changes = tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """Fitted changes, and the faults that they add up to by now, in plain faults."""

    changes: Changes
    evidence: float  # log Bayes factor against no change at all
    score: float  # that, less what the prior holds against it
    amplitudes: Array
    covariance: Array
    sizes: Array  # of every fault
    variances: Array
    present: tuple[int, ...]
    ended: tuple[int, ...]
    is_possible: bool

    def tempered(self, temperature: float) -> float:
        """The score if the noise had this many times its variance."""
        return self.score - self.evidence * (1 - 1 / temperature)


class Fits(NamedTuple):
    """Least squares for s sets of up to k changes, padded with zeros."""

    changes: Indices  # (s, k)
    used: Array  # (s, k), 0 in the padding
    gram: Array  # (distinct changes, all changes)
    places: Indices  # (s, k), each change's row of `gram`
    amplitudes: Array  # (s, k)
    covariance: Array  # (s, k, k)
    evidence: Array  # (s,)
    rarity: Array  # (s,)


class Scorer:
    """The score of a set of changes is its evidence, less a penalty for each fault and each further change."""

    def __init__(self, plant: ScaledModel, bank: SignatureBank, penalty: float) -> None:
        self.bank = bank
        self.penalty = penalty
        self.least, self.most = (limit / plant.model.fault_scale for limit in plant.model.fault_range)
        self.standing = np.zeros(plant.causes)  # the sizes from changes that the bank no longer holds
        self.standing_variances = np.zeros(len(self.least))
        self.standing_activity = np.zeros(len(self.least))
        self.is_reported = np.zeros(len(self.least), bool)
        self._membership = plant.membership
        self._detail = plant.detail
        excess = max(0.0, plant.detail.tolerance - tuning.NEGLIGIBLE)
        self._signature_doubt = tuning.SIGNATURE_DOUBT * excess**2

    def fit(self, sets: Sequence[Changes]) -> Fits:
        """The GLR statistic of each set (Willsky and Jones, 1976), with its amplitudes a ~ N(0, I) integrated out:

            â = (C + I)⁻¹ d        evidence = ½ dᵀ â - ½ log det(C + I)        C = GᵀG,  d = Gᵀe

        Short sets are padded, so that all are solved at once. Padding has zeros in C and d, and adds nothing.
        """
        width = max(1, *map(len, sets))
        padded = np.array([changes + (-1,) * (width - len(changes)) for changes in sets])
        used = (padded >= 0).astype(float)
        changes = np.maximum(padded, 0)
        distinct, places = np.unique(changes, return_inverse=True)
        gram = self.bank.gram(distinct)
        C = gram[places[:, :, None], changes[:, None, :]] * used[:, :, None] * used[:, None, :]
        d = self.bank.match[changes] * used
        precision = C + np.eye(width)
        amplitudes = np.linalg.solve(precision, d[:, :, None])[:, :, 0]
        evidence = ((amplitudes * d).sum(axis=1) - np.linalg.slogdet(precision)[1]) / 2
        rarity = (self.bank.rarity[changes] * used).sum(axis=1)
        return Fits(changes, used, gram, places, amplitudes, np.linalg.inv(precision), evidence, rarity)

    def members(self, fits: Fits) -> Array:
        """Which fault each change belongs to: (s, k, faults)."""
        return self._membership[fits.changes % self.bank.causes] * fits.used[:, :, None]

    def is_known(self) -> Flags:
        return np.abs(self.standing @ self._membership) > tuning.NEGLIGIBLE

    def penalties(self, counts: Array) -> Array:
        """The penalty for so many changes of each fault."""
        is_new = (counts > 0) & ~self.is_known()
        return (counts * (self.penalty - tuning.FAMILIAR) + is_new * tuning.FAMILIAR).sum(axis=-1)

    def temperature(self, best: Hypothesis) -> float:
        """A rough model gets the signatures wrong too, so what parts two faults is doubted as the evidence grows."""
        return 1 + max(0.0, best.evidence) * self._signature_doubt

    def hypotheses(self, sets: Sequence[Changes]) -> list[Hypothesis]:
        fits = self.fit(sets)
        members = self.members(fits)
        counts = members.sum(axis=1)
        slots = fits.changes // self.bank.causes
        weights = members * self.bank.courses[slots, None]
        sizes = self.standing @ self._membership + (weights * fits.amplitudes[:, :, None]).sum(axis=1)
        variances = self.standing_variances + (weights * (fits.covariance @ weights)).sum(axis=1)
        margins = tuning.SIZE_SIGMAS * np.sqrt(variances)

        has_changed_again = counts + self.is_known() > 1  # a standing fault has had one change already
        ended = has_changed_again & (np.abs(sizes) < self._remnants(fits, members, margins))
        present = ~ended & self._beyond_tolerance(np.abs(sizes), members * self.bank.activity[slots, None])
        is_out_of_range = (sizes < self.least) | (sizes > self.most + margins)
        impossible = (present & is_out_of_range).any(axis=1)
        endings = ended * np.interp(self._ages(members, slots), (0, tuning.LASTING), tuning.ENDING)

        scores = fits.evidence - fits.rarity - self.penalties(counts)
        scores += endings.sum(axis=1)
        scores -= tuning.IMPOSSIBLE * impossible
        scores -= self.penalty * self._mixtures(fits)
        scores += tuning.STANDING * (present & self.is_reported).any(axis=1)
        return [
            Hypothesis(
                changes,
                fits.evidence[i],
                scores[i],
                fits.amplitudes[i, : len(changes)],
                fits.covariance[i, : len(changes), : len(changes)],
                sizes[i],
                variances[i],
                tuple(present[i].nonzero()[0].tolist()),
                tuple(ended[i].nonzero()[0].tolist()),
                not impossible[i],
            )
            for i, changes in enumerate(sets)
        ]

    def _ages(self, members: Array, slots: Indices) -> Array:
        """The seconds from each fault's latest change to the bank's youngest onset: (s, faults)."""
        onsets = self.bank.onsets - self.bank.onsets.min()
        latest = (members * onsets[slots, None]).max(axis=1)
        return onsets.max() - latest

    def _remnants(self, fits: Fits, members: Array, margins: Array) -> Array:
        """The size below which each fault counts as having ended."""
        standing = self.standing @ self._membership
        earlier = standing + self.bank.history(fits.changes) @ (members * fits.amplitudes[:, :, None])
        peaks = np.maximum(np.abs(standing), np.abs(earlier * fits.used[:, :, None]).max(axis=1))
        least, most = tuning.ENDED_SHARES
        return np.maximum(tuning.NEGLIGIBLE, np.clip(margins, least * peaks, most * peaks))

    def _beyond_tolerance(self, sizes: Array, activities: Array) -> Flags:
        """Whether each fault is larger than the healthy plant's errors get.

        Those errors come from the flows, so in still water nothing is tolerated of a bias or a leak.
        """
        activity = np.maximum(activities.max(axis=1), self.standing_activity)
        tolerance = np.maximum(tuning.NEGLIGIBLE, self._detail.tolerance * np.maximum(activity, self._detail.is_flow))
        return sizes > tolerance * np.where(self.is_reported, tuning.RELEASE, 1.0)

    def _mixtures(self, fits: Fits) -> Array:
        """The number of faults that would have to act in two ways."""
        if not self._detail.variants:
            return np.zeros(len(fits.used))
        counts = (np.eye(self.bank.causes)[fits.changes % self.bank.causes] * fits.used[:, :, None]).sum(axis=1)
        acts = (counts > 0) | (np.abs(self.standing) > tuning.NEGLIGIBLE)
        return (acts @ self._membership > 1).sum(axis=1)
