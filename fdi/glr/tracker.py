"""The filter, the bank of signatures and the search, kept in step."""

import math

import numpy as np

from fdi.diagnosis import Explanation
from fdi.glr import tuning
from fdi.glr.ekf import AugmentedEkf
from fdi.glr.guards import Leap, MisfitGuard
from fdi.glr.hypotheses import Hypothesis, Scorer
from fdi.glr.residuals import Residuals
from fdi.glr.scaled_model import ScaledModel
from fdi.glr.search import Search
from fdi.glr.signatures import SignatureBank
from fdi.glr.verdict import Verdict
from fdi.model import Array


class Tracker:
    """Holds the best hypothesis: the filter's state plus a shift, with faults of some sizes."""

    def __init__(self, plant: ScaledModel, residuals: Residuals, t: float, y: Array, period: float) -> None:
        self._plant = plant
        self._residuals = residuals
        self._round = max(tuning.ROUND, period)
        self._ekf = AugmentedEkf.at(plant, y)
        self._bank = SignatureBank(self._ekf, self._round)
        self._scorer = Scorer(plant, self._bank, penalty=0.0)
        self._search = Search(plant, self._scorer)
        self._verdict = Verdict(plant, self._scorer, self._search)
        self._misfit = MisfitGuard(self._ekf)
        self.is_trusted = False  # whether the plant is where its model should hold
        self._suspicion = 1.0
        self._t = self._began_at = self._linear_at = self._balanced_at = t
        self._linear_u = np.full(len(plant.model.inputs), math.inf)
        self._opened_at = self._search_at = self._changed_at = -math.inf
        self._pause = 0.0  # rounds between searches
        self._made_up = np.zeros(len(plant.span))
        self._adopt()

    @property
    def alarm(self) -> bool:
        return self._verdict.has_fault or self._misfit.alarm

    @property
    def explanations(self) -> tuple[Explanation, ...]:
        return () if self._misfit.alarm else self._verdict.explanations

    @property
    def state(self) -> Array:
        """The plant's state under the best hypothesis."""
        return self._plant.inside((self._ekf.z + self._shift)[self._ekf.x])

    def accept(self, false_alarms_per_hour: float) -> None:
        """Each round offers each fault one chance of a false alarm, of probability at most exp(-penalty)."""
        chances = 3600 / self._round * len(self._plant.usual_faults)
        self._scorer.penalty = math.log(chances / false_alarms_per_hour)

    def is_quiet(self, u: Array) -> bool:
        """Whether the filter's next step can wait."""
        is_waiting = self._pause > tuning.QUIET_ROUNDS and bool(self.best.changes)  # a standing fault needs no haste
        return (is_waiting or self._suspicion < tuning.QUIET_SHARE) and not self._has_moved(u)

    def predict(self, t: float, felt: Array, now: Array, silence: float) -> tuple[Array, Array]:
        """The outputs at t and their variances, given the mean input since the last step and the input now.

        `silence` is the time for which nothing has been heard of the plant, when a watchdog may have stopped it.
        """
        ekf = self._ekf
        elapsed = t - self._t
        self._t = t
        self._dt = min(elapsed, tuning.LONGEST_STEP * self._round)
        if not 0 < t - self._linear_at < tuning.STALE or self._has_moved(felt):
            ekf.linearise(self._shift, self._sizes, felt, self._dt, t - self._linear_at, self._discord())
            self._linear_at = t
            self._linear_u = felt
            self.is_trusted = ekf.noise_model.is_clear
        self._predicted = ekf.predict(self._shift, self._sizes, felt, self._dt)
        if silence:
            ekf.lose_track(silence, min(elapsed, silence))
        self._outputs = ekf.output(self._predicted, self._sizes, now)
        self._expected = ekf.expect()
        return self._outputs, self._expected

    def correct(self, left: Array, variances: Array, step_at: float | None, leaps: dict[int, Leap]) -> None:
        """Take the readings less the prediction. `step_at` is the onset of a jump that has just been confirmed."""
        ekf = self._ekf
        self._predicted_sizes = self._sizes
        left = np.where(variances < math.inf, left, 0.0)
        innovation = left + ekf.H @ (self._predicted - ekf.z) + ekf.outputs_by_cause @ self._sizes
        white, W, K = ekf.correct(innovation, np.minimum(variances, self._plant.ignored))
        unexplained = W @ left
        self._residuals.update(ekf, self._reported_sizes(), self._dt or self._round, left, unexplained, K)
        self._guard(unexplained, K)
        if step_at is not None or self._t - self._opened_at > tuning.DUE * self._round:
            self._opened_at = self._t
            self._bank.open(self._t - self._dt if step_at is None else step_at, self._search.slots_to_keep())
        self._bank.follow(self._dt, white, W, K)
        if leaps:
            self._observe(leaps)
        is_surprised = float(unexplained @ unexplained) > tuning.SURPRISING**2 + len(unexplained)
        if step_at is not None or leaps or is_surprised or self._t >= self._search_at:
            self._suspicion = math.inf if self.best.changes else self._search.suspicion()
            if self._suspicion > 1:
                self._reconsider()
        self._follow_best()

    def forecast(self) -> tuple[Array, Array, Array]:
        """The outputs as now estimated, their rates of change, and the variances of that forecast."""
        ekf = self._ekf
        outputs = self._outputs + ekf.H @ (ekf.z + self._shift - self._predicted)
        outputs += ekf.outputs_by_cause @ (self._sizes - self._predicted_sizes)
        rates = ekf.H[:, ekf.x] @ ekf.motion / (self._dt or 1)
        noise = self._plant.model.noise**2 + ekf.H[:, ekf.colour] @ ekf.variances[ekf.colour]
        return outputs, rates, np.minimum(self._expected, noise)

    def _has_moved(self, u: Array) -> bool:
        return bool(np.abs(u - self._linear_u).max(initial=0) > tuning.MOVED)

    def _reported_sizes(self) -> Array:
        return (self._sizes + self._scorer.standing) * self._scorer.is_reported[self._plant.fault_of]

    def _guard(self, unexplained: Array, K: Array) -> None:
        """The filter makes up water by correcting x, and through its estimate of the model's errors."""
        ekf = self._ekf
        self._misfit.weigh(unexplained)
        errors = ekf.errors @ self._predicted - self._scorer.standing
        self._made_up += K[ekf.x] @ unexplained + self._dt * (ekf.rates_by_cause @ errors)
        if self._t - self._balanced_at >= tuning.STALE:
            self._misfit.balance(self._made_up, self._t - self._balanced_at)
            self._balanced_at = self._t
            self._made_up = 0 * self._made_up

    def _observe(self, leaps: dict[int, Leap]) -> None:
        """A sensor's zero may jump while its tank is nearly empty. Any other leap is a fault of the sensor."""
        is_dry = np.abs(self._ekf.H[:, self._ekf.x]) @ self._ekf.noise_model.is_low > 0
        for output, leap in leaps.items():
            if not is_dry[output] and leap.onset >= self._began_at:
                self._bank.observe_step(self._ekf.outputs_by_cause[output], *leap)
                self._verdict.waive_patience()

    def _discord(self) -> Array:
        """The most by which a listed rival's x differs from the best hypothesis's."""
        traces = self._bank.traces[self._ekf.x]
        discord = 0 * self._plant.span
        for rival in self._verdict.listed[1:]:
            shift = traces[:, list(rival.changes)] @ rival.amplitudes
            discord = np.maximum(discord, np.abs(shift - self._shift[self._ekf.x]))
        return discord

    def _follow_best(self) -> None:
        if self.best.changes:
            self._shift = self._bank.traces[:, self._changes] @ self.best.amplitudes
            self._sizes = self._bank.sizes(self._changes) @ self.best.amplitudes

    def _reconsider(self) -> None:
        before = self.best
        self._search.improve()
        self._adopt()
        self._follow_best()
        best = self.best
        if (len(best.changes), best.present) != (len(before.changes), before.present):
            self._changed_at = self._t
            self._residuals.forget()
        errors, doubts = self._ekf.model_errors(self._shift)
        self._verdict.renew(self._t, self._ekf.flows.activity, errors - self._scorer.standing, doubts)

        calm = (self._t - self._changed_at) / self._round
        if best.present and not self._verdict.has_fault:
            calm = 0.0
        self._pause = min(tuning.LONGEST_PAUSE, max(1, calm / tuning.CALM_PER_PAUSE))
        self._search_at = self._t + tuning.DUE * self._round * self._pause
        calm_needed = tuning.LONG_CALM if best.present else tuning.CALM
        is_decided = len(self._verdict.explanations) <= 1 and calm > calm_needed
        if best.changes and (is_decided or len(best.changes) == tuning.MOST_CHANGES):
            self._settle(best)

    def _adopt(self) -> None:
        self.best = self._search.hypotheses[0]
        self._changes = np.array(self.best.changes, int)
        self._shift = np.zeros_like(self._ekf.z)
        self._sizes = np.zeros(self._plant.causes)

    def _settle(self, hypothesis: Hypothesis) -> None:
        """Make a hypothesis part of the filter and begin afresh, so that any number of faults can come and go."""
        ekf = self._ekf
        scorer = self._scorer
        self._verdict.settle(hypothesis)
        effects = self._effects(hypothesis)
        shift = effects @ hypothesis.amplitudes
        ekf.z += shift
        ekf.P += effects @ hypothesis.covariance @ effects.T
        for rival in self._search.hypotheses[1:]:  # what is forgotten of them remains as doubt
            if rival.present == hypothesis.present:
                difference = self._effects(rival) @ rival.amplitudes - shift
                ekf.P += np.outer(difference, difference) * math.exp((rival.score - hypothesis.score) / tuning.TEMPER)

        scorer.standing = scorer.standing + self._sizes
        scorer.standing_variances = hypothesis.variances.copy()
        for change in hypothesis.changes:
            slot, cause = divmod(change, self._bank.causes)
            fault = self._plant.fault_of[cause]
            scorer.standing_activity[fault] = max(scorer.standing_activity[fault], self._bank.activity[slot])
        for fault in hypothesis.ended:  # what seems left of it is an error of the model
            scorer.standing[self._plant.fault_of == fault] = 0
            scorer.standing_variances[fault] = scorer.standing_activity[fault] = 0
        self._bank.clear()
        self._search.restart()
        self._adopt()

    def _effects(self, hypothesis: Hypothesis) -> Array:
        """What an amplitude 1 of each of its changes adds to the filter's state, once they are part of it."""
        changes = np.array(hypothesis.changes, int)
        effects = self._bank.traces[:, changes]
        effects[self._ekf.constant] += self._bank.sizes(changes)
        return effects
