"""From scored accounts to a list of explanations that doesn't chatter."""

import math
from itertools import accumulate

import numpy as np

from fdi.auto.accounts import NEGLIGIBLE, Account, Judge
from fdi.auto.plant import Plant
from fdi.auto.search import Search
from fdi.diagnosis import Explanation, Finding
from fdi.model import Array

LISTED, STILL_LISTED = 6.0, 9.0  # how far behind the best score an explanation may join the list, and stay on it
OVERTAKING = 1.0  # the lead that it needs to move up
TEMPER = 2.0  # odds are softened by this root, since the margins are themselves estimates
SIZE_DOUBT = 0.015  # of a size, for the same reason
MISFIT, MISFIT_MEMORY = 5.0, 40  # the variance left over so many steps at which no account is believed
MOST_FAULTS = 3  # more than these at once would explain anything


class Report:
    """The alarm and its explanations, renewed after each search."""

    def __init__(self, plant: Plant, judge: Judge, search: Search) -> None:
        self._model, self._plant, self._judge, self._search = plant.model, plant, judge, search
        self._has_fault, self._misfit, self._is_lost = False, 1.0, False
        self._explanations: tuple[Explanation, ...] = ()
        self.listed: list[Account] = []
        self._standing_onsets: dict[int, tuple[float, float]] = {}
        self._onset_sds: dict[tuple[int, float], float] = {}

    @property
    def alarm(self) -> bool:
        return self._has_fault or self._is_lost

    @property
    def explanations(self) -> tuple[Explanation, ...]:
        return () if self._is_lost else self._explanations

    def weigh(self, white: Array) -> None:
        """Take what the best account leaves of a step's readings, which should be white noise of variance 1."""
        self._misfit += (min(float(white @ white) / len(white), 2 * MISFIT) - self._misfit) / MISFIT_MEMORY
        self._is_lost = bool(self._misfit > (MISFIT / 2 if self._is_lost else MISFIT))

    def renew(self, errors: Array, doubts: Array) -> None:
        """`errors` is the model's estimated error along each cause, and `doubts` its standard deviation."""
        accounts = self._search.accounts
        self._has_fault = bool(accounts[0].present)
        listed = self.listed = self._ranked(accounts) if self._has_fault else []
        self._judge.is_reported[:] = False
        self._judge.is_reported[list(accounts[0].present)] = True
        # One that waits to overtake is shown level with the one before it.
        weights = list(accumulate((math.exp((each.score - accounts[0].score) / TEMPER) for each in listed), min))
        # A clog is a share of the flow that there really was, not of the model's.
        shares = self._plant.scale * self._plant.is_share
        self._units = self._plant.scale / np.maximum(1 - errors * shares, 0.5)
        self._doubts = np.hypot(SIZE_DOUBT, doubts * shares)
        known, self._onset_sds = self._onset_sds, {}
        self._explanations = tuple(
            Explanation(tuple(self._finding(a, fault, known) for fault in a.present), w / sum(weights))
            for a, w in zip(listed, weights, strict=True)
        )

    def settle(self, account: Account) -> None:
        """Remember the onsets of an account whose changes the bank is about to forget."""
        self._standing_onsets = {fault: self._onset(account, fault, self._onset_sds) for fault in account.present}
        self.listed = [account]

    def _ranked(self, accounts: list[Account]) -> list[Account]:
        allowed: dict[tuple[int, ...], Account] = {}
        places = {account.present: place for place, account in enumerate(self.listed)}
        for account in accounts:
            window = STILL_LISTED if account.present in places else LISTED
            is_nameable = account.is_possible and 0 < len(account.present) <= MOST_FAULTS
            adds_nothing = any(set(better) <= set(account.present) for better in allowed)
            if is_nameable and not adds_nothing and account.score > accounts[0].score - window:
                allowed[account.present] = account
        return sorted(allowed.values(), key=lambda a: OVERTAKING * places.get(a.present, len(places)) - a.score)

    def _finding(self, account: Account, fault: int, known: dict[tuple[int, float], float]) -> Finding:
        least, most = (limit[fault] for limit in self._model.fault_range)
        unit = self._units[fault]
        size, sd = min(most, max(least, account.sizes[fault] * unit)), math.sqrt(account.variances[fault]) * unit
        sd = math.hypot(sd, self._doubts[fault] * size)
        return Finding(self._model.faults[fault], float(size), float(sd), *self._onset(account, fault, known))

    def _onset(self, account: Account, fault: int, known: dict[tuple[int, float], float]) -> tuple[float, float]:
        """The time of the last change before which the fault was negligible, and its standard deviation."""
        bank = self._judge.bank
        own = [i for i, change in enumerate(account.changes) if self._plant.fault_of[change % bank.causes] == fault]
        changes = np.array(account.changes, int)[own]
        times = bank.onsets[changes // bank.causes]
        courses = bank.history(changes) * (times[:, None] > times)
        before = self._judge.standing @ self._plant.membership[:, fault] + courses @ account.amplitudes[own]
        fresh = np.flatnonzero(np.abs(before) <= max(NEGLIGIBLE, 0.1 * abs(account.sizes[fault])))
        if not len(fresh) and fault in self._standing_onsets:
            return self._standing_onsets[fault]
        last = fresh[times[fresh].argmax()] if len(fresh) else 0
        if not own:
            return float(bank.onsets.max()), float(np.ptp(bank.onsets))
        key = account.changes[own[last]], float(times[last])
        self._onset_sds[key] = known.get(key) or self._search.onset_sd(account.changes, key[0])
        return key[1], self._onset_sds[key]
