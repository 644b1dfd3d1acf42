"""What can be told from one sensor's readings: spikes, repeats, noise and outright failure."""

import math

from fdi.diagnosis import Finding

OUTLYING = 4.0  # standard deviations beyond which a reading waits for confirmation
SURPRISING = 3.0  # and beyond which it may be the start of a step
BEYOND_RANGE = 0.05  # of the span
NOISY = 4.0  # times the calibrated noise


class Sensor:
    """Screens one sensor's readings. `failure` names it while it is stuck, dead, noisy or out of range."""

    def __init__(self, name: str, noise: float, limits: tuple[float, float], period: float, calibrated: bool) -> None:
        self._name, self._noise, (self._low, self._high), self._calibrated = name, noise, limits, calibrated
        self._span = self._high - self._low
        self.failure: Finding | None = None
        self.step_at: float | None = None  # set when the reading just taken may be the start of a step
        self._interval = max(period, 0.5)  # the usual time between new values; it starts cautiously
        self._values = 0
        self._last = self._changed_at = self._seen_at = self._offered_at = self._sane_at = math.nan
        self._resolution = math.inf
        self._insane = 0
        self._scatter = noise**2 * (1 if calibrated else 4)  # variance, from the differences of residuals
        self._roughness = 0.0  # the same, without the cautious start
        self._residual = self._streak_at = self._calm_at = 0.0
        self._streak, self._was_surprising, self._was_held = 0, False, False

    def screen(self, t: float, reading: float, is_linked: bool) -> bool:
        """Whether this reading is news: not missing, not a repeat of a slow sensor, and not from a failed one."""
        self.step_at = None
        if math.isnan(self._seen_at):
            self._seen_at = self._changed_at = self._offered_at = self._sane_at = t
        if not math.isfinite(reading):
            self._miss(t, is_linked)
            return False
        self._seen_at, margin = t, BEYOND_RANGE * self._span + 5 * self._noise
        if not self._low - margin <= reading <= self._high + margin:
            self._insane += 1
            if self._insane >= 3 and t - self._sane_at > 3 * self._interval:
                self._fail("range", self._sane_at)
            return False
        self._sane_at, self._insane = t, 0
        return self._repeat(t) if reading == self._last else self._change(t, reading)

    def is_ordinary(self, residual: float, expected: float) -> bool:
        limit = SURPRISING - 0.5 * self._was_surprising
        return residual**2 < limit**2 * self._variance(expected + self._noise**2)

    def weigh(self, t: float, residual: float, expected: float, is_trusted: bool) -> float:
        """The variance to give a reading that misses a prediction of variance `expected`; infinite for a spike."""
        usual = expected + self._noise**2
        total = self._variance(usual)
        size = abs(residual) / math.sqrt(total)
        if self._changed_at == t:
            self._learn_noise(t, residual, total, usual, is_trusted)
        elif size > 2 * OUTLYING and abs(residual) > 0.02 * self._span and t - self._changed_at > self._patience():
            self._fail("stuck", self._changed_at)
            return math.inf
        continues = self._was_surprising and self._residual / (residual or math.inf) > 0.3
        self._streak, self._streak_at = (self._streak + 1, self._streak_at) if continues else (0, t)
        self._residual, self._was_surprising = residual, size > SURPRISING - 0.5
        was_held, self._was_held = self._was_held, size > OUTLYING and self._streak < (2 if self._interval < 0.3 else 1)
        if self._was_held:
            return math.inf
        if size > SURPRISING and (was_held or not continues):
            self.step_at = self._streak_at
        return total - expected

    def _variance(self, usual: float) -> float:
        """The usual variance, unless the residuals scatter more than chance would have it."""
        return max(usual, min(1.2 * self._scatter, 3 * self._scatter - 2.9 * usual))

    def _patience(self) -> float:
        return max(1.0, 12 * self._interval)

    def _miss(self, t: float, is_linked: bool) -> None:
        if not is_linked:  # the link's silence is not this sensor's
            self._seen_at = self._changed_at = self._sane_at = t
        elif t - self._seen_at > max(2.0, self._patience()):
            self._fail("dead", self._seen_at)

    def _change(self, t: float, reading: float) -> bool:
        if self._values:
            self._resolution = min(self._resolution, abs(reading - self._last))
            waited = min(t - self._changed_at, 4 * self._interval)
            self._interval += (waited - self._interval) * max(0.05, 1 / (self._values + 1))
        self._values += 1
        self._last, self._changed_at, self._offered_at = reading, t, t
        if self.failure and not self.failure.fault.endswith(".noisy"):
            self.failure = None
        return True

    def _repeat(self, t: float) -> bool:
        if t - self._changed_at > self._patience():
            self._judge_stillness()
        if self.failure or t - self._offered_at < max(1.0, 2.5 * self._interval):
            return False
        self._offered_at = t
        return not (self._was_held and self._is_lively())

    def _is_lively(self) -> bool:
        """Whether its noise spans several steps of its converter, so that it can't stand still by chance."""
        return self._values > 20 and math.sqrt(self._roughness) > max(0.9 * self._resolution, 0.1 * self._noise)

    def _judge_stillness(self) -> None:
        at_bottom, at_top = (abs(self._last - limit) < 0.02 * self._span for limit in (self._low, self._high))
        if at_bottom or at_top or self._last == 0:  # an empty or brimming tank may well read a constant
            if self._was_held and abs(self._residual) > 0.05 * self._span:
                self._fail("range" if at_top else "dead", self._changed_at)
        elif self._is_lively():
            self._fail("stuck", self._changed_at)

    def _learn_noise(self, t: float, residual: float, total: float, usual: float, is_trusted: bool) -> None:
        sample = min((residual - self._residual) ** 2 / 2, 9 * total)
        self._scatter += 0.05 * (sample - self._scatter)
        self._roughness += 0.05 * (min(sample, 9 * self._roughness or sample) - self._roughness)
        limit = NOISY / 2 if self.failure else NOISY
        if not (self._calibrated and is_trusted and self._scatter > limit**2 * usual):
            self._calm_at, self.failure = t, None
        elif t - self._calm_at > 50 * self._interval:
            self._fail("noisy", self._calm_at)

    def _fail(self, kind: str, since: float) -> None:
        if not self.failure or self.failure.fault != f"{self._name}.{kind}":
            self.failure = Finding(f"{self._name}.{kind}", onset=since, onset_sd=self._interval)
