"""Ordinary samples are averaged before the filter sees them, so its cost doesn't grow with the sample rate."""

import math
from typing import NamedTuple

import numpy as np

from fdi.model import Array
from fdi.numerics.decimation import InputMeans, WeightedMeans


class Means(NamedTuple):
    """A block as one sample, at its mean time."""

    t: float
    felt: Array  # the mean input since the block before
    u: Array
    y: Array
    variances: Array  # of y; infinite where there was no reading


class Block:
    """The samples since the filter's last step, and a straight-line forecast that they are compared with."""

    def __init__(self, t: float, inputs: int, outputs: int) -> None:
        self.inputs = InputMeans(inputs, since=t)
        self.residuals = WeightedMeans(outputs)  # the readings less the forecast
        self._values = [math.nan] * outputs
        self._rates = [0.0] * outputs
        self.expected = [0.0] * outputs  # the forecast's variance

    def __len__(self) -> int:
        return len(self.inputs)

    def forecast(self, t: float) -> list[float]:
        return self._forecast_after(t - self.inputs.since)

    def renew_forecast(self, values: Array, rates: Array, expected: Array) -> None:
        self._values = values.tolist()
        self._rates = rates.tolist()
        self.expected = expected.tolist()

    def close(self) -> Means:
        t, dt, felt, u = self.inputs.close()
        residuals, variances = self.residuals.close()
        y = np.add(self._forecast_after(dt), residuals)
        return Means(t, felt, u, y, np.array(variances))

    def _forecast_after(self, dt: float) -> list[float]:
        return [value + rate * dt for value, rate in zip(self._values, self._rates, strict=True)]
