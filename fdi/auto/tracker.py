"""The healthy filter, the bank of changes and the search, kept in step."""

import math

import numpy as np

from fdi.auto.accounts import Account, Judge
from fdi.auto.bank import Bank
from fdi.auto.filter import HealthyFilter
from fdi.auto.plant import Plant
from fdi.auto.report import Report
from fdi.auto.search import MOST_CHANGES, Search
from fdi.model import Array

ROUND = 0.4  # s between candidate onsets, where samples come faster
CALM, LONG_CALM = 50, 1500  # rounds without a change, after which an ended or a lasting fault is settled


class Tracker:
    """Holds the best account of the data: the healthy filter's state plus `shift`, with the faults `sizes`."""

    def __init__(self, plant: Plant, healthy: HealthyFilter, period: float, false_alarms_per_hour: float) -> None:
        self._plant, self._filter, self._round = plant, healthy, max(ROUND, period)
        self._bank = Bank(healthy, self._round)
        # Each round offers each fault one chance of a false alarm, of probability at most exp(-price).
        price = math.log(3600 / self._round * len(plant.model.faults) / false_alarms_per_hour)
        self._judge = Judge(plant, self._bank, price)
        self._search = Search(plant, self._judge)
        self.report = Report(plant, self._judge, self._search)
        self._opened_at = self._search_at = self._changed_at = -math.inf
        self._adopt()

    def follow(self, t: float, dt: float, step_at: float | None, white: Array, whitener: Array, gain: Array) -> None:
        """Take in the filter's latest step. `step_at` is the onset of a jump that has just been confirmed."""
        if step_at is not None or t - self._opened_at > 0.99 * self._round:
            self._opened_at = t
            self._bank.open(t - dt if step_at is None else step_at, self._search.slots_to_keep())
        self._bank.follow(dt, white, whitener, gain)
        if self._is_search_due(t, step_at is not None):
            self._reconsider(t)
        if len(self._changes):
            self.shift = self._bank.traces[:, self._changes] @ self._best.amplitudes
            self.sizes = self._judge.standing + self._bank.sizes(self._changes) @ self._best.amplitudes

    def _is_search_due(self, t: float, has_jumped: bool) -> bool:
        is_due = has_jumped or t >= self._search_at
        return is_due and (len(self._changes) > 0 or self._search.is_suspicious())

    def _reconsider(self, t: float) -> None:
        before = self._best
        self._search.improve()
        self._adopt()
        best = self._best
        if (len(best.changes), best.present) != (len(before.changes), before.present):
            self._changed_at = t
        calm = (t - self._changed_at) / self._round
        self._search_at = t + 0.99 * self._round * min(5, max(1, calm / 8))
        self.report.renew(
            self._filter.errors @ (self._filter.z + self._bank.traces[:, self._changes] @ best.amplitudes)
        )
        is_clear = len(self.report.explanations) <= 1
        patience = CALM if best.ended or not best.present else LONG_CALM
        if best.changes and (len(best.changes) == MOST_CHANGES or (is_clear and calm > patience)):
            self._settle(best)

    def _adopt(self) -> None:
        self._best = self._search.accounts[0]
        self._changes = np.array(self._best.changes, int)
        self.shift, self.sizes = np.zeros_like(self._filter.z), self._judge.standing

    def _settle(self, account: Account) -> None:
        """Make an account part of the filter and begin afresh, so that any number of faults can come and go."""
        healthy, judge, membership = self._filter, self._judge, self._plant.membership
        self.report.settle(account)
        sizes, traces = self._bank.sizes(self._changes), self._bank.traces[:, self._changes]
        healthy.z += traces @ account.amplitudes
        judge.standing = judge.standing + sizes @ account.amplitudes
        traces[healthy.constant] += sizes
        healthy.covariance += traces @ account.covariance @ traces.T
        judge.standing_variances = account.variances.copy()
        for fault in account.ended:  # what seems left of it is an error of the model
            causes = membership[:, fault] > 0
            healthy.z[healthy.constant] += judge.standing * causes
            judge.standing[causes], judge.standing_variances[fault] = 0, 0
        self._bank.clear()
        self._search.restart()
        self._adopt()
