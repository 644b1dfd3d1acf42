"""A beam search for the hypotheses that fit best."""

from collections.abc import Iterator

import numpy as np

from fdi.glr import tuning
from fdi.glr.hypotheses import Changes, Hypothesis, Scorer
from fdi.glr.scaled_model import ScaledModel
from fdi.glr.signatures import RAMP, STEP
from fdi.model import Array


class Search:
    """Improves its hypotheses by adding, dropping and exchanging changes, starting from those that it found before."""

    def __init__(self, plant: ScaledModel, scorer: Scorer) -> None:
        self._scorer = scorer
        self._bank = scorer.bank
        self._fault_of = plant.fault_of
        self.restart()

    def restart(self) -> None:
        self.hypotheses = self._scorer.hypotheses([()])  # best first
        self._promising: set[int] = set()
        self._lone_gains = np.zeros(self._bank.size)
        self._discount = tuning.FAMILIAR * self._scorer.is_known().any()

    def suspicion(self) -> float:
        """The cheap test for quiet times: the most that a single change gains, over the least that it must."""
        gains = _gains(self._bank.match, self._bank.energy + 1)
        self._lone_gains = gains - self._bank.rarity
        needed = np.maximum(1.0, self._bank.rarity + (self._scorer.penalty - self._discount))
        return float((gains / needed).max())

    def slots_to_keep(self) -> set[int]:
        if not self.hypotheses[0].changes:
            return self._best_slots(self._lone_gains[None])
        wanted = [change // self._bank.causes for each in self.hypotheses for change in each.changes]
        room = min(map(len, self._bank.shapes)) - 1  # one must always be free, and the best hypothesis comes first
        return set(list(dict.fromkeys([*wanted, *self._promising]))[:room])

    def improve(self) -> None:
        """One pass; the next search goes on from its result."""
        bases = list(dict.fromkeys(base for each in self.hypotheses for base in self._reductions(each.changes)))
        sets = dict.fromkeys([*bases, *self._extensions(bases)])
        self.hypotheses = self._select(self._scorer.hypotheses(list(sets)))

    def onset_sd(self, changes: Changes, change: int) -> float:
        """The spread of the onsets at which this change fits, given the others, and of the gap between them."""
        bank = self._bank
        slot, cause = divmod(change, bank.causes)
        shape = RAMP if slot in bank.shapes[RAMP] else STEP
        slots = [other for other in bank.shapes[shape] if bank.courses[other] or other == slot]
        _, gains, _ = self._scan([tuple(other for other in changes if other != change)])
        gains = gains.reshape(bank.slots, -1)[slots, cause]
        weights = np.exp(gains - gains.max())
        offsets = bank.onsets[slots] - bank.onsets[slot]
        gaps = np.sort(np.abs(offsets))[1:3]
        rounding = (gaps @ gaps) / 24  # the variance of a uniform onset, gap² / 12, averaged over the two gaps
        return float(np.sqrt(weights @ offsets**2 / weights.sum() + rounding))

    def _fault(self, change: int) -> int:
        return self._fault_of.item(change % self._bank.causes)

    def _reductions(self, changes: Changes) -> Iterator[Changes]:
        yield changes
        for dropped in changes:
            yield tuple(change for change in changes if change != dropped)
            yield tuple(change for change in changes if self._fault(change) != self._fault(dropped))
        yield ()

    def _scan(self, bases: list[Changes]) -> tuple[Array, Array, Array]:
        """The score of each base, and for each further change its gain and its penalty: (s,), and twice (s, changes).

        A change's match and energy are those of the part of its signature that the base doesn't explain.
        """
        scorer = self._scorer
        bank = self._bank
        fits = scorer.fit(bases)
        rows = fits.gram[fits.places] * fits.used[:, :, None]
        match = bank.match - (fits.amplitudes[:, None, :] @ rows)[:, 0]
        energy = np.maximum(bank.energy - (rows * (fits.covariance @ rows)).sum(axis=1), 0) + 1
        gains = _gains(match, energy) - bank.rarity
        each_base = np.arange(len(bases))[:, None]
        gains[each_base, fits.changes] *= 1 - fits.used  # a change that the base has already gains nothing

        counts = scorer.members(fits).sum(axis=1)
        is_new = ((counts == 0) & ~scorer.is_known())[:, None, self._fault_of]
        is_negative = match.reshape(len(bases), bank.slots, -1) < 0
        has_impossible_sign = is_negative & (scorer.least[self._fault_of] >= 0)
        for_new_fault = tuning.FAMILIAR + tuning.IMPOSSIBLE * has_impossible_sign
        penalties = scorer.penalty - tuning.FAMILIAR + is_new * for_new_fault
        scores = fits.evidence - fits.rarity - scorer.penalties(counts)
        return scores, gains, penalties.reshape(len(bases), -1)

    def _extensions(self, bases: list[Changes]) -> Iterator[Changes]:
        """The best of: each base with one more step or ramp of each cause, at its best onset."""
        bank = self._bank
        scores, gains, penalties = self._scan(bases)
        self._promising = self._best_slots(gains - penalties)
        totals = np.where(gains > tuning.WORTHWHILE, scores[:, None] + gains - penalties, -np.inf)
        totals[[len(base) >= tuning.MOST_CHANGES for base in bases]] = -np.inf
        totals = totals.reshape(len(bases), bank.slots, -1)
        slots = np.stack([totals[:, s.start : s.stop].argmax(axis=1) + s.start for s in bank.shapes], axis=1)
        best = np.take_along_axis(totals, slots, axis=1)  # (bases, shapes, causes)
        reach = tuning.REACH * self._scorer.temperature(self.hypotheses[0])
        order = np.argsort(-best, axis=None)[: tuning.PROPOSALS]
        order = order[best.flat[order] > max(scores.max(), best.max()) - reach]
        for base, shape, cause in np.transpose(np.unravel_index(order, best.shape)).tolist():
            yield tuple(sorted({*bases[base], int(slots[base, shape, cause]) * bank.causes + cause}))

    def _best_slots(self, gains: Array) -> set[int]:
        by_slot = gains.reshape(len(gains), self._bank.slots, -1).max(axis=2)
        return {s.start + i for s in self._bank.shapes for i in by_slot[:, s.start : s.stop].argmax(axis=1).tolist()}

    def _select(self, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        """The best hypothesis of each kind, so that variations of one can't crowd out its rivals."""
        best = max(hypotheses, key=lambda each: each.score)
        if not best.changes:
            return [best]
        temperature = self._scorer.temperature(best)
        first_ramp = self._bank.shapes[RAMP].start * self._bank.causes
        kinds: dict[object, Hypothesis] = {}
        for each in [best, *sorted(hypotheses, key=lambda each: -each.tempered(temperature))]:
            if each.tempered(temperature) > best.tempered(temperature) - tuning.REACH:
                faults = frozenset((self._fault(change), change >= first_ramp) for change in each.changes)
                kinds.setdefault((each.present, faults), each)
        return list(kinds.values())[: tuning.BEAM]


def _gains(match: Array, energy: Array) -> Array:
    """The log Bayes factor of single changes."""
    return (match * match / energy - np.log(energy)) / 2
