"""Signs that a log was not healthy, or is not of this rig."""

from collections.abc import Iterator, Sequence

from bench.calibration.fit import Fit
from fdi.model import Array


def doubts(fit: Fit, names: Sequence[str], errors: Array) -> Iterator[str]:
    yield from ()
