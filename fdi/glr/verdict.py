"""From scored hypotheses to a list of explanations that doesn't chatter."""

import math

import numpy as np

from fdi.diagnosis import Explanation, Finding
from fdi.glr import tuning
from fdi.glr.hypotheses import Hypothesis, Scorer
from fdi.glr.scaled_model import ScaledModel
from fdi.glr.search import Search
from fdi.model import Array

Onset = tuple[float, float]  # a time and its standard deviation


class Verdict:
    """Whether a fault is present, and its explanations. It is renewed after each search."""

    def __init__(self, plant: ScaledModel, scorer: Scorer, search: Search) -> None:
        self._plant = plant
        self._scorer = scorer
        self._search = search
        self.has_fault = False
        self._suspected_at = math.inf
        self._is_patience_waived = False
        self._longest_glitch = max(sensor.glitch for sensor in plant.detail.sensors)  # in case one slips through
        self.explanations: tuple[Explanation, ...] = ()
        self.listed: list[Hypothesis] = []
        self._standing_onsets: dict[int, Onset] = {}
        self._onset_sds: dict[tuple[int, float], float] = {}  # by change and onset; each costs a scan of the bank
        self._known_sds = self._onset_sds

    def renew(self, t: float, activity: float, errors: Array, doubts: Array) -> None:
        """`errors` is the model's estimated error along each cause, and `doubts` its standard deviation."""
        best = self._search.hypotheses[0]
        temperature = self._scorer.temperature(best)
        self._suspected_at = min(self._suspected_at, t) if best.present else math.inf
        self._is_patience_waived &= bool(best.present)
        patience = 0.0 if self._is_patience_waived else activity * self._patience(best)
        has_lasted = t - self._suspected_at >= max(patience, self._longest_glitch)
        self.has_fault = bool(best.present) and (self.has_fault or has_lasted)
        self.listed = self._ranked(temperature) if self.has_fault else []
        self._scorer.is_reported[:] = False
        self._scorer.is_reported[list(best.present)] = self.has_fault

        # A clog is a share of the flow that there really was, not of the model's.
        shares = self._plant.scale * self._plant.detail.is_flow[self._plant.fault_of]
        self._units = self._plant.scale / np.maximum(1 - errors * shares, tuning.LEAST_TRUE_FLOW)
        self._doubts = np.hypot(tuning.SIZE_DOUBT, doubts * shares)
        self._known_sds = self._onset_sds
        self._onset_sds = {}
        self.explanations = tuple(
            Explanation(tuple(self._finding(each, fault) for fault in each.present), share)
            for each, share in zip(self.listed, self._beliefs(temperature), strict=True)
        )

    def waive_patience(self) -> None:
        """For what no error of the model could make."""
        self._is_patience_waived = True

    def settle(self, hypothesis: Hypothesis) -> None:
        """Remember the onsets of a hypothesis whose changes the bank is about to forget."""
        self._standing_onsets = {fault: self._onset(hypothesis, fault) for fault in hypothesis.present}
        self.listed = [hypothesis]

    def _patience(self, best: Hypothesis) -> float:
        """On a rough plant a model error often just reaches the limit, and then fades, where a fault stays."""
        weakness = max(0.0, 1 - best.score / self._scorer.penalty)
        return self._plant.detail.patience * (1 + tuning.HESITATION * weakness)

    def _ranked(self, temperature: float) -> list[Hypothesis]:
        faulty = [each for each in self._search.hypotheses if each.present]
        faulty.sort(key=lambda each: -each.tempered(temperature))
        listed = {each.present for each in self.listed}
        allowed: dict[tuple[int, ...], Hypothesis] = {}
        for each in faulty:
            window = tuning.STILL_LISTED if each.present in listed else tuning.LISTED
            is_close = each.tempered(temperature) > faulty[0].tempered(temperature) - window
            is_nameable = each.is_possible and len(each.present) <= tuning.MOST_FAULTS
            adds_nothing = any(set(better) <= set(each.present) for better in allowed)
            if is_close and is_nameable and not adds_nothing:
                allowed[each.present] = each
        return list(allowed.values())

    def _beliefs(self, temperature: float) -> list[float]:
        scores = [each.tempered(temperature) for each in self.listed]
        weights = [math.exp((score - scores[0]) / tuning.TEMPER) for score in scores]
        return [weight / sum(weights) for weight in weights]

    def _finding(self, hypothesis: Hypothesis, fault: int) -> Finding:
        model = self._plant.model
        least, most = (limit[fault] for limit in model.fault_range)
        size = min(most, max(least, hypothesis.sizes[fault] * self._units[fault]))
        sd = math.hypot(math.sqrt(hypothesis.variances[fault]) * self._units[fault], self._doubts[fault] * size)
        return Finding(model.faults[fault], float(size), float(sd), *self._onset(hypothesis, fault))

    def _onset(self, hypothesis: Hypothesis, fault: int) -> Onset:
        """The time of the last change before which the fault was negligible."""
        bank = self._scorer.bank
        own = [i for i, change in enumerate(hypothesis.changes) if self._plant.fault_of[change % bank.causes] == fault]
        changes = np.array(hypothesis.changes, int)[own]
        times = bank.onsets[changes // bank.causes]
        courses = bank.history(changes) * (times[:, None] > times)
        before = self._scorer.standing @ self._plant.membership[:, fault] + courses @ hypothesis.amplitudes[own]
        negligible = max(tuning.NEGLIGIBLE, tuning.BEFORE_ONSET * abs(hypothesis.sizes[fault]))
        fresh = np.flatnonzero(np.abs(before) <= negligible)
        if not len(fresh) and fault in self._standing_onsets:
            return self._standing_onsets[fault]
        if not own:
            return float(bank.onsets.max()), float(np.ptp(bank.onsets))
        last = fresh[times[fresh].argmax()] if len(fresh) else 0
        change = hypothesis.changes[own[last]]
        key = change, float(times[last])
        self._onset_sds[key] = self._known_sds.get(key) or self._search.onset_sd(hypothesis.changes, change)
        return key[1], self._onset_sds[key]
