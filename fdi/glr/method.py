"""The way of one sample through `auto`."""

import copy
import math
from collections import deque
from itertools import compress

import numpy as np

from fdi.diagnosis import Diagnosis, Explanation, Finding, Method
from fdi.glr import tuning
from fdi.glr.block import Block
from fdi.glr.glitches import GlitchFilter
from fdi.glr.guards import Leap
from fdi.glr.residuals import Residuals
from fdi.glr.scaled_model import ScaledModel
from fdi.glr.sensor_checks import Sensor
from fdi.glr.tracker import Tracker
from fdi.model import Array, Model

UNCALIBRATED = "not calibrated: wide margins"


class Auto:
    """Screens each sample. Ordinary ones reach the tracker in blocks, and any other at once."""

    def __init__(self, model: Model, false_alarms_per_hour: float) -> None:
        self._plant = plant = ScaledModel(model)
        self._false_alarms = false_alarms_per_hour
        self._residuals = Residuals(plant)
        self.matrix = self._residuals.matrix
        self._sensors = [Sensor(plant, *each) for each in enumerate(plant.fastest_outputs().tolist())]
        traits = enumerate(plant.detail.sensors)
        self._glitches = {i: GlitchFilter(each.glitch, each.jump) for i, each in traits if each.glitch}
        responses = zip(model.faults, self.matrix.entries.tolist(), strict=True)
        self._moved_by = {fault: list(compress(self._sensors, row)) for fault, row in responses}
        self._actuators = model.actuators()
        self._namer = plant.detail.namer()
        self._note = plant.detail.note if model.calibrated else UNCALIBRATED

        self._t = self._heard_at = math.nan
        self._commands = model.operating_point[1]
        self._period = model.sample_time  # it is learnt, since a log may have its own
        self._first: deque[tuple[float, Array]] = deque(maxlen=tuning.FIRST_READINGS)
        self.tracker: Tracker | None = None
        self._failures: tuple[Finding, ...] = ()
        self._diagnosis: Diagnosis | None = None  # None when it is out of date

    def step(self, t: float, u: Array, y: Array) -> Diagnosis:
        dt, acted, now = self._actuate(t, u)
        readings = self._without_glitches(t, y.tolist())
        is_linked = any(map(math.isfinite, readings))
        news = [i for i, sensor in enumerate(self._sensors) if sensor.screen(t, readings[i], is_linked)]
        if self.tracker is None and is_linked:
            news = self._begin(t, readings)
            dt, acted = 0.0, 0 * acted
        if self.tracker:
            silence = max(0.0, t - self._heard_at - tuning.GAP * self._period)
            if silence or not self._join_block(self.tracker, t, acted, now, readings, news):
                self._take_alone(self.tracker, t, acted, now, readings, news, silence)
            if is_linked:
                self._heard_at = t
                self._learn_period(dt or self._period)
            if self._diagnosis is None and self._blames_a_still_sensor(self.tracker, t):
                self._restart()  # it has believed that sensor for too long
        return self._diagnose()

    def take_over(self, former: Method) -> None:
        """Carry on from the same method with another setting. Starting anew would take a standing fault for normal."""
        if isinstance(former, Auto):
            vars(self).update(vars(former), _false_alarms=self._false_alarms)
            if self.tracker:
                self.tracker.accept(self._false_alarms)

    def fork(self) -> "Auto":
        """A copy that goes on by itself, to try what would have happened."""
        shared = self._plant.model, self._plant.detail
        return copy.deepcopy(self, {id(each): each for each in shared})

    def _actuate(self, t: float, u: Array) -> tuple[float, Array, Array]:
        """The time since the last sample, the integral of the inputs that the plant felt in it, and those now."""
        commands = u if math.isfinite(sum(u.tolist())) else np.where(np.isfinite(u), u, self._commands)
        is_first = math.isnan(self._t)
        dt = 0.0 if is_first else t - self._t
        held = commands if is_first else self._commands
        self._t = t
        self._commands = commands
        felt = self._actuators(held, dt)
        return dt, felt * dt, self._actuators(held, 0.0) if self._plant.measures_inputs else felt

    def _learn_period(self, dt: float) -> None:
        usual = min(dt, tuning.LONGEST_PERIOD * self._period)
        self._period += tuning.PERIOD_WEIGHT * (usual - self._period)

    def _without_glitches(self, t: float, readings: list[float]) -> list[float]:
        for output, glitches in self._glitches.items():
            readings[output] = glitches(t, readings[output])
            if glitches.began_in_glitch:
                self._restart()
        return readings

    def _restart(self) -> None:
        self.tracker = None
        self._first.clear()

    def _begin(self, t: float, readings: list[float]) -> list[int]:
        """Start from readings that are in line with the two before, and so no spikes. Returns the usable sensors."""
        model = self._plant.model
        pairs = zip(self._sensors, readings, strict=True)
        y = np.array([value if sensor.is_in_range(value) and not sensor.failure else np.nan for sensor, value in pairs])
        first = self._first
        first.append((t, y))
        if len(first) < 3:
            return []
        bend = np.abs(y - 2 * first[-2][1] + first[-3][1])
        if len(first) < tuning.FIRST_READINGS and (bend > tuning.FIRST_BEND * model.noise).any():
            return []
        self._heard_at = t
        self._period = float(np.median(np.diff([time for time, _ in first])))
        self._block = Block(t, len(model.inputs), len(model.outputs))
        self.tracker = Tracker(self._plant, self._residuals, t, y, self._period)
        self.tracker.accept(self._false_alarms)
        return np.flatnonzero(np.isfinite(y)).tolist()

    def _join_block(
        self, tracker: Tracker, t: float, acted: Array, now: Array, readings: list[float], news: list[int]
    ) -> bool:
        """Add a sample to the block if all its readings are ordinary, and say whether they were."""
        block = self._block
        size = round(tuning.ROUND / self._period)
        if size < 2:
            return False
        forecast = block.forecast(t)
        if not all(self._sensors[i].is_ordinary(readings[i] - forecast[i], block.expected[i]) for i in news):
            return False
        block.inputs.add(t, acted, now)
        for i in news:
            residual = readings[i] - forecast[i]
            block.residuals.add(i, residual, self._sensors[i].weigh(t, residual, block.expected[i], tracker.is_trusted))
        if len(block) >= tuning.QUIET_ROUNDS * size or (len(block) % size == 0 and not tracker.is_quiet(now)):
            self._take_block(tracker)
        return True

    def _take_block(self, tracker: Tracker) -> None:
        means = self._block.close()
        predicted, _ = tracker.predict(means.t, means.felt, means.u, silence=0.0)
        self._correct(tracker, means.y - predicted, means.variances, None, {})

    def _take_alone(
        self, tracker: Tracker, t: float, acted: Array, now: Array, y: list[float], news: list[int], silence: float
    ) -> None:
        if len(self._block):
            self._take_block(tracker)
        self._block.inputs.add(t, acted, now)
        means = self._block.close()
        predicted, expected = tracker.predict(t, means.felt, means.u, silence)
        left = y - predicted
        variances = np.full(len(y), math.inf)
        for i in news:
            variances[i] = self._sensors[i].weigh(t, float(left[i]), float(expected[i]), tracker.is_trusted)
        steps = [sensor.step_at for sensor in self._sensors if sensor.step_at is not None]
        leaps = {i: sensor.leap for i, sensor in enumerate(self._sensors) if sensor.leap}
        self._correct(tracker, left, variances, min(steps, default=None), leaps)

    def _correct(
        self, tracker: Tracker, left: Array, variances: Array, step_at: float | None, leaps: dict[int, Leap]
    ) -> None:
        tracker.correct(left, variances, step_at, leaps)
        self._block.renew_forecast(*tracker.forecast())
        self._diagnosis = None

    def _blames_a_still_sensor(self, tracker: Tracker, t: float) -> bool:
        return any(
            sensor.convict(t, finding.onset or 0.0)
            for explanation in tracker.explanations[:1]
            for finding in explanation.findings
            for sensor in self._moved_by.get(finding.fault, self._sensors)
            if not sensor.failure
        )

    def _diagnose(self) -> Diagnosis:
        failures = tuple(sensor.failure for sensor in self._sensors if sensor.failure)
        if self._diagnosis is None or failures != self._failures:
            explanations = self._namer(self._t, self._commands, self.tracker.explanations if self.tracker else ())
            if failures:
                others = explanations or (Explanation((), 1.0),)
                explanations = tuple(Explanation(failures + each.findings, each.evidence) for each in others)
            alarm = bool(failures or (self.tracker and self.tracker.alarm))
            residuals = self._residuals
            fired = residuals.fired(alarm)
            self._failures = failures
            self._diagnosis = Diagnosis(alarm, explanations, residuals.values, residuals.thresholds, fired, self._note)
        return self._diagnosis
