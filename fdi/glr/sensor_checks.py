"""What can be told from one sensor's readings: spikes, repeats, noise and outright failure."""

import math

from fdi.diagnosis import Finding
from fdi.glr import tuning
from fdi.glr.guards import Leap, LeapGuard
from fdi.glr.scaled_model import ScaledModel


class Sensor:
    """Screens one sensor's readings. `failure` names it while it is stuck, dead, noisy or out of range."""

    def __init__(self, plant: ScaledModel, output: int, fastest: float) -> None:
        model = plant.model
        self._name = model.outputs[output]
        self._traits = plant.detail.sensors[output]
        self._noise = float(model.noise[output])
        self._calibrated = model.calibrated
        self._period = model.sample_time
        self._low, self._high = (float(limit[output]) for limit in model.output_range)
        self._span = self._high - self._low
        self._leaps = LeapGuard(fastest) if fastest < math.inf else None

        self.failure: Finding | None = None
        self.step_at: float | None = None  # set when the reading just weighed may be the start of a step
        self.leap: Leap | None = None  # set when the reading just screened confirms one

        # Of the values:
        self._last = self._changed_at = self._seen_at = self._offered_at = self._sane_at = math.nan
        self._interval = max(self._period, self._traits.refresh, tuning.FIRST_INTERVAL)  # between new ones
        self._values = self._insane = 0
        self._resolution = math.inf
        self._jump = self._jitter = 0.0
        # Of the residuals:
        self._scatter = 1.0 if model.calibrated else tuning.FIRST_SCATTER  # their variance over the expected one
        self._widening = self._scatter
        self._residual = self._usual = self._streak_at = self._calm_at = 0.0
        self._streak = 0
        self._was_surprising = self._was_held = False

    def is_in_range(self, reading: float) -> bool:
        margin = tuning.BEYOND_RANGE * self._span + tuning.RANGE_SIGMAS * self._noise
        margin = margin if self._traits.has_range else math.inf
        return self._low - margin < reading < self._high + margin

    def screen(self, t: float, reading: float, is_linked: bool) -> bool:
        """Whether this reading is news: not missing, not a repeat of a slow sensor, and not from a failed one."""
        self.step_at = self.leap = None
        if math.isnan(self._seen_at) or not is_linked:  # the link's silence is not this sensor's
            self._seen_at = self._changed_at = self._offered_at = self._sane_at = t
        if not math.isfinite(reading):
            if t - self._seen_at > max(tuning.LEAST_SILENCE, tuning.PATIENCE * self._interval):
                self._fail("dead", self._seen_at)
            return False
        self._seen_at = t
        if not self.is_in_range(reading):
            self._insane += 1
            if self._insane >= tuning.OUT_OF_RANGE and t - self._sane_at > tuning.OUT_OF_RANGE * self._interval:
                self._fail("range", self._sane_at)
            return False
        self._sane_at = t
        self._insane = 0
        if reading == self._last:
            return self._repeat(t)
        self._change(t, reading)
        return True

    def is_ordinary(self, residual: float, expected: float) -> bool:
        variance = (expected + self._noise**2) * self._widening
        return not self.leap and residual**2 < tuning.SURPRISING**2 * variance

    def weigh(self, t: float, residual: float, expected: float, is_trusted: bool) -> float:
        """The variance to give a reading that misses a prediction of variance `expected`; infinite for a spike."""
        usual = expected + self._noise**2
        total = usual * self._widening
        sigmas = abs(residual) / math.sqrt(total)
        is_fresh = self._changed_at == t
        if is_fresh:
            self._learn_noise(t, residual, usual, is_trusted)
        continues = self._was_surprising and self._residual * residual > 0
        self._streak = self._streak + 1 if continues else 0
        if not continues:
            self._streak_at = t
        self._residual = residual
        self._usual = usual
        self._was_surprising = sigmas > tuning.SURPRISING

        was_held = self._was_held
        self._was_held = sigmas > tuning.OUTLYING and not self._is_confirmed(is_fresh)
        if self._was_held:
            return math.inf
        if self._was_surprising and (was_held or not continues):
            self.step_at = self._streak_at
        return total - expected

    def convict(self, t: float, onset: float) -> bool:
        """Name it stuck if it came to rest by the onset of a fault that would have moved it, and not by a jump."""
        has_rested = self._changed_at <= onset and t - self._changed_at > self._patience()
        if has_rested and abs(self._jump) < tuning.SMOOTH_STOP * self._span and not self._is_at_limit():
            self._fail("stuck", self._changed_at)
            return True
        return False

    def _is_confirmed(self, is_fresh: bool) -> bool:
        if self._traits.glitch and abs(self._jump) > self._traits.jump:  # it has already waited in the glitch filter
            return is_fresh
        needed = 2 if self._period < tuning.ROUND else 1
        return self._streak >= needed and (is_fresh or self._holds_a_step())

    def _patience(self) -> float:
        return max(tuning.LEAST_STILLNESS, tuning.PATIENCE * self._interval, tuning.REST_FACTOR * self._traits.rest)

    def _change(self, t: float, reading: float) -> None:
        jump = reading - self._last
        self._last = reading
        if self._values:
            self._learn_steps(jump, t - self._changed_at)
        self._values += 1
        self._changed_at = self._offered_at = t
        if self._leaps:
            self.leap = self._leaps.watch(t, reading, self._noise * math.sqrt(self._widening))
        if self.failure and not self.failure.fault.endswith(".noisy"):
            self.failure = None

    def _learn_steps(self, jump: float, waited: float) -> None:
        self._resolution = min(self._resolution, abs(jump))
        jitter = min(abs(jump - self._jump), max(tuning.MOST_JITTER * self._resolution, self._noise))
        self._jitter += tuning.READING_WEIGHT * (jitter - self._jitter)
        self._jump = jump
        weight = max(tuning.READING_WEIGHT, 1 / (self._values + 1))
        self._interval += weight * (min(waited, tuning.LONGEST_INTERVAL * self._interval) - self._interval)

    def _repeat(self, t: float) -> bool:
        """A value that stands is offered again now and then: it may be true, and finer than the converter's step."""
        if t - self._changed_at > self._patience():
            self._judge_stillness()
        if self.failure or t - self._offered_at < max(tuning.LEAST_REPEAT, tuning.REPEAT * self._interval):
            return False
        self._offered_at = t
        return True

    def _judge_stillness(self) -> None:
        is_contradicted = self._was_held and abs(self._residual) > tuning.AT_LIMIT * self._span
        if not self._is_at_limit():
            if is_contradicted or self._is_lively():
                self._fail("stuck", self._changed_at)
        elif is_contradicted and abs(self._residual) > tuning.CLAMPED_ERROR * self._span:
            is_at_top = self._last > self._high - self._span / 4
            self._fail("range" if is_at_top else "dead", self._changed_at)

    def _is_lively(self) -> bool:
        """Whether its noise spans several steps of the converter, so that it can't stand still by chance."""
        return self._jitter > max(tuning.LIVELY * self._resolution, tuning.LEAST_JITTER * self._noise)

    def _holds_a_step(self) -> bool:
        """Whether a quiet sensor stands where it has just jumped to, which is a bias and no failure."""
        is_there = abs(self._residual - self._jump) < abs(self._jump) / 2
        return is_there and not self._is_lively() and not self._is_at_limit()

    def _is_at_limit(self) -> bool:
        """An empty or brimming tank, or an idle pipe, may well read a constant."""
        margin = tuning.AT_LIMIT * self._span
        is_inside = self._low + margin < self._last < self._high - margin
        return self._traits.has_range and (abs(self._last) < margin / 2 or not is_inside)

    def _learn_noise(self, t: float, residual: float, usual: float, is_trusted: bool) -> None:
        """From differences of residuals, which a fault hardly reaches. Chance alone widens nothing."""
        sample = min((residual - self._residual) ** 2 / (usual + self._usual), tuning.MOST_SCATTER * self._widening)
        self._scatter += max(tuning.READING_WEIGHT, 1 / (self._values + 1)) * (sample - self._scatter)
        beyond_chance = 1 + tuning.CATCHING_UP * (self._scatter - tuning.CHANCE_SCATTER)
        self._widening = max(1.0, min(tuning.HEADROOM * self._scatter, beyond_chance))
        limit = tuning.STILL_NOISY if self.failure else tuning.NOISY
        if not (self._calibrated and is_trusted and self._scatter > limit**2):
            self._calm_at = t
            self.failure = None
        elif t - self._calm_at > tuning.NOISY_FOR * self._interval:
            self._fail("noisy", self._calm_at)

    def _fail(self, kind: str, since: float) -> None:
        if not self.failure or self.failure.fault != f"{self._name}.{kind}":
            self.failure = Finding(f"{self._name}.{kind}", onset=since, onset_sd=self._interval)
