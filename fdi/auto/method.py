"""The way of one sample through `auto`."""

import math
from collections import deque

import numpy as np

from fdi.auto.allowance import BOTTOM
from fdi.auto.filter import HealthyFilter
from fdi.auto.plant import Plant
from fdi.auto.residuals import Residuals
from fdi.auto.sensors import Sensor
from fdi.auto.tracker import Tracker
from fdi.diagnosis import Diagnosis, Explanation
from fdi.model import Array, Model

UNCALIBRATED = "not calibrated: wide margins"
STALE = 1.0  # s after which the filter is linearised anew
MOVED = 0.02  # as it is when an input has moved by this share
LONGEST_STEP = 300  # samples of a gap that are simulated


class Auto:
    """Screens the readings, corrects the healthy filter with them, and lets the tracker account for its innovations."""

    def __init__(self, model: Model, false_alarms_per_hour: float) -> None:
        self._model, self._plant, self._rate = model, Plant(model), false_alarms_per_hour
        self._residuals = Residuals(self._plant)
        self.matrix = self._residuals.matrix
        self._note = "" if model.calibrated else UNCALIBRATED
        described = zip(model.outputs, model.noise.tolist(), np.transpose(model.output_range).tolist(), strict=True)
        self._sensors = [Sensor(*each, model.sample_time, model.calibrated) for each in described]
        self._ignored = (1e4 * (model.output_range[1] - model.output_range[0])) ** 2
        self._actuators = model.actuators()
        self._last: tuple[float, Array] | None = None
        self._first: deque[tuple[float, Array]] = deque(maxlen=8)
        self._tracker: Tracker | None = None

    def step(self, t: float, u: Array, y: Array) -> Diagnosis:
        before, held = self._last or (t, u)
        self._last = t, u if math.isfinite(u.sum()) else np.where(np.isfinite(u), u, np.nan_to_num(held))
        dt, held = t - before, held if self._last[1] is u and before != t else np.nan_to_num(held)
        felt, readings = self._actuators(held, dt), y.tolist()
        is_linked = any(map(math.isfinite, readings))
        is_news = [sensor.screen(t, value, is_linked) for sensor, value in zip(self._sensors, readings, strict=True)]
        if self._tracker is None and is_linked:
            self._begin(t, y, felt)
            dt = 0.0
        if self._tracker:
            self._track(self._tracker, t, dt, felt, self._actuators(held, 0.0), y, is_news, is_linked)
        return self._diagnosis()

    def _begin(self, t: float, y: Array, u: Array) -> None:
        """Start from a reading that is in line with the two before, and so no spike."""
        model, first = self._model, self._first
        first.append((t, np.where(np.isfinite(y), np.clip(y, *model.output_range), np.nan)))
        if len(first) < 3:
            return
        if len(first) < 8 and (np.abs(first[-1][1] - 2 * first[-2][1] + first[-3][1]) > 8 * model.noise).any():
            return
        x = model.state_from(first[-1][1])
        is_open = model.state_from(first[-1][1], x + self._plant.span / 10) != x
        self._filter = HealthyFilter(self._plant, x, self._plant.span * np.where(is_open, 0.3, 0.05))
        self._period = float(np.median(np.diff([time for time, _ in first])))
        self._tracker = Tracker(self._plant, self._filter, self._period, self._rate)
        self._linear_at, self._linear_u, self._heard_at, self._misfit = t, np.full(len(u), np.inf), t, 0.0

    def _track(
        self,
        tracker: Tracker,
        t: float,
        dt: float,
        felt: Array,
        now: Array,
        y: Array,
        is_news: list[bool],
        linked: bool,
    ) -> None:
        healthy, shift, sizes = self._filter, tracker.shift, tracker.sizes
        step = min(dt, LONGEST_STEP * self._period)
        if t - self._linear_at > 0.99 * STALE or np.abs(felt - self._linear_u).max(initial=0) > MOVED:
            healthy.linearise(shift, sizes, felt, step, t - self._linear_at)
            self._linear_at, self._linear_u = t, felt
        best = healthy.predict(shift, sizes, felt, step)
        self._allow_for_silence(t, dt, linked)
        left = y - self._plant.output(best[healthy.x], now, healthy.errors @ best + sizes)
        noise, step_at = self._ignored.copy(), None
        is_trusted = bool((best[healthy.x] - self._model.state_range[0] > 1.5 * BOTTOM * self._plant.span).all())
        for i, (sensor, residual, expected) in enumerate(
            zip(self._sensors, left.tolist(), healthy.expect().tolist(), strict=True)
        ):
            variance = sensor.weigh(t, residual, expected, is_trusted) if is_news[i] else math.inf
            if variance < math.inf:
                noise[i] = variance
                step_at = step_at if sensor.step_at is None else sensor.step_at
            else:
                left[i] = 0.0
        innovation = left + healthy.outputs @ (best - healthy.z) + healthy.outputs_by_cause @ sizes
        white, whitener, gain = healthy.correct(innovation, noise)
        self._residuals.update(healthy, sizes, step or self._period, left, whitener, gain)
        tracker.follow(t, step, step_at, white, whitener, gain)

    def _allow_for_silence(self, t: float, dt: float, is_linked: bool) -> None:
        """While nothing is heard of the plant, its inputs may be anything: a watchdog may have stopped the pumps."""
        silence = t - self._heard_at - 2.5 * self._period
        if silence > 0:
            spread = self._filter.allowance.throughput / 2 + 1e-4 * self._plant.span
            self._filter.widen(np.minimum(spread**2 * (2 * silence + 2) * min(dt, silence), self._plant.span**2))
            self._linear_at = -math.inf if dt > STALE else self._linear_at
        if is_linked:
            self._heard_at = t
            self._period += 0.02 * (min(dt or self._period, 3 * self._period) - self._period)

    def _diagnosis(self) -> Diagnosis:
        alarm, explanations = (
            (self._tracker.report.alarm, self._tracker.report.explanations) if self._tracker else (False, ())
        )
        if failures := tuple(sensor.failure for sensor in self._sensors if sensor.failure):
            alarm = True
            explanations = tuple(
                Explanation(failures + e.findings, e.evidence) for e in explanations or [Explanation((), 1.0)]
            )
        residuals = self._residuals
        return Diagnosis(alarm, explanations, residuals.values, residuals.thresholds, residuals.fired, self._note)
