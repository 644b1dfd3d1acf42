"""A method from its parts: a bank of observers, an evaluator and an isolation rule."""

from typing import Literal

import numpy as np

from fdi.bank import Bank
from fdi.baseline import Baseline
from fdi.diagnosis import Diagnosis, Explanation, IsolationMatrix
from fdi.evaluators import NOISE_LIMIT, Flags, NoiseMeter, Threshold, Trigger
from fdi.isolation import Signatures, isolate
from fdi.model import Array, DesignError
from fdi.strides import Stride, Strides

ThresholdKind = Literal["adaptive", "fixed"]

WARM_UP = 6  # strides in which the noise is measured, and nothing fires
REVIEW = 10  # strides between looks at an alarm whose signature stands
CORRELATION = 20  # strides for which a residual's slow noise keeps its value


def require_within(least: float, most: float, **settings: float) -> None:
    for name, value in settings.items():
        if not least <= value <= most:
            raise DesignError(f"`{name}` is {value:g}; give a value from {least:g} to {most:g}")


class Scheme:
    """Thresholds and Boolean isolation; a method with another evaluator or rule overrides `evaluate` or `explain`."""

    def __init__(self, bank: Bank, margin: float, threshold: ThresholdKind = "adaptive", note: str = "") -> None:
        require_within(0.01, 100, margin=margin)
        if threshold not in ("adaptive", "fixed"):
            raise DesignError(f'`threshold` is "{threshold}"; give "adaptive" or "fixed"')
        self.bank, self.margin, self._is_fixed, self._note = bank, margin, threshold == "fixed", note
        self._prompt = round(bank.pace.time_constant / bank.pace.stride)
        self._white, self._slow = bank.noise(5 * self._prompt)
        self._usual = bank.responses(5 * self._prompt)
        self.matrix = self.tabulate(Signatures.of(self._usual / self._white, self._prompt))
        self._t = -np.inf
        self._start()

    def tabulate(self, signatures: Signatures) -> IsolationMatrix:
        return IsolationMatrix(self.bank.names, self.bank.units, self.bank.model.faults, signatures.entries)

    def evaluate(self, residuals: Array, noise: Array, allowance: Array) -> tuple[Array, Array]:
        """The values and limits of the tests that `matrix` names."""
        return self._smoothed, self._resting if self._is_fixed else self._limits

    def explain(self, stride: Stride, fired: Flags) -> tuple[Explanation, ...]:
        """The faults that the fired tests allow. Signatures are taken here and now, since flows stop and reverse."""
        model, white = self.bank.model, self._white
        signatures = Signatures.of(self.bank.responses(3 * self._prompt) / white, self._prompt)
        values, limits = self._smoothed / white, self.margin * self._limits / white
        return isolate(model.faults, signatures, fired, values, limits, model.fault_range)

    def step(self, t: float, u: Array, y: Array) -> Diagnosis:
        if self.bank.pace.time_constant < t - self._t < np.inf:  # nobody knows what the inputs did meanwhile
            self._start()
        self._t = t
        stride = self._strides.add(t, u, y)
        if stride is not None and (self._count or not np.isnan(stride.y).all()):
            self._diagnosis = self._diagnose(stride if self._count else stride._replace(dt=0.0))
        return self._diagnosis

    def _start(self) -> None:
        bank, tests = self.bank, len(self.matrix.residuals)
        bank.restart()
        self._strides, self.baseline = Strides(bank.model, bank.pace), Baseline(bank)
        self._meter, self._threshold = NoiseMeter(self._white), Threshold(len(bank.names))
        self._trigger, self._guard = Trigger(tests), Trigger(len(bank.names), hold=self._prompt, release=1)
        drift = self.baseline.resting_allowance(self._usual)
        self._resting = self._threshold.limit(self._white, np.hypot(drift, NOISE_LIMIT * self._slow))
        self._count = self._explained = 0
        self._diagnosis = Diagnosis(False, (), np.zeros(tests), np.full(tests, np.nan), (False,) * tests, self._note)

    def _diagnose(self, stride: Stride) -> Diagnosis:
        self._count += 1
        raw = self.bank.step(stride)
        measured = self.bank.slopes.C[~np.isnan(stride.y)].any(axis=0)
        residuals, allowance = self.baseline.correct(raw, stride.dt, measured)
        noise = self._meter.add(raw)
        slow = self._slow * noise / self._white
        allowance = np.hypot(allowance, NOISE_LIMIT * slow)
        self._smoothed, self._limits = self._threshold(residuals, noise, allowance)
        values, limits = self.evaluate(residuals, noise, allowance)
        warm = self._count > WARM_UP
        fired = self._trigger(values * warm, self.margin * limits)
        # Learning goes by the adaptive threshold alone: a tighter one's false alarm would stop it, and so never end.
        if self._guard(self._smoothed * warm, max(1, self.margin) * self._limits).any():
            self.baseline.hold()
        else:
            self.baseline.learn(raw, noise**2 + CORRELATION * slow**2)
        signature, explanations = tuple(fired.tolist()), self._diagnosis.explanations
        if not any(signature):
            explanations = ()
        elif signature != self._diagnosis.fired or self._count >= self._explained + REVIEW:
            explanations, self._explained = self.explain(stride, fired), self._count
        return Diagnosis(any(signature), explanations, values, self.margin * limits, signature, self._note)
