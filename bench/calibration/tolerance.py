"""How much of a fault `auto` lets pass: no more than the healthy logs need, and never more than half a plain one."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from bench.calibration import tuning
from bench.core.margins import Margins
from bench.core.model import RigModel
from bench.core.rig import Rig
from bench.logs.reader import Samples
from fdi.glr.method import Auto
from fdi.methods.auto import FALSE_ALARMS_PER_HOUR


class Alarm(NamedTuple):
    log: str
    t: float


def choose_tolerance(rig: Rig, logs: Mapping[str, Samples], misfit: float) -> tuple[Margins, list[Alarm]]:
    """The narrowest margins with the fewest alarms in the logs, and those alarms."""
    noisy = _excerpts(rig, logs)
    tried = []
    for attempt in range(tuning.ATTEMPTS):
        margins = _margins(misfit, attempt)
        model = RigModel(rig.model_copy(update={"margins": margins}))
        alarms = [Alarm(name, t) for name, log in noisy.items() for t in _alarms(model, log)]
        tried.append((margins, alarms))
        noisy = {alarm.log: noisy[alarm.log] for alarm in alarms}
        if not alarms:
            break
    return min(tried, key=lambda each: len(each[1]))


def _margins(misfit: float, attempt: int) -> Margins:
    """They start from the root of the misfit, because a model's worst moments are far worse than its usual ones."""
    tolerance = min(tuning.MOST_FROM_MISFIT, math.sqrt(max(0.0, misfit - tuning.HARMLESS_MISFIT)))
    if attempt:
        tolerance = max(tolerance, tuning.SMOOTH)
    return Margins(
        tolerance=min(tuning.MOST_TOLERANCE, tolerance * tuning.WIDENING**attempt),
        patience=tuning.PATIENCE * max(0.0, tolerance - tuning.SMOOTH) + tuning.FURTHER_PATIENCE * tolerance * attempt,
        imbalance=Margins().imbalance * tuning.WIDENING ** (2 * attempt),
    )


def _excerpts(rig: Rig, logs: Mapping[str, Samples]) -> dict[str, Samples]:
    affordable = tuning.MOST_TRIED * min(1, tuning.FEW_TANKS / len(rig.tanks)) ** 2
    share = min(1.0, affordable / sum(len(log.t) for log in logs.values()))
    return {name: Samples(*(part[: round(share * len(part))] for part in log)) for name, log in logs.items()}


def _alarms(model: RigModel, log: Samples) -> Iterator[float]:
    """The time at which each begins. No margin would silence a failed sensor, so that doesn't count."""
    method = Auto(model, FALSE_ALARMS_PER_HOUR)
    was_alarmed = False
    for t, u, y in zip(log.t.tolist(), log.u, log.y, strict=True):
        method.step(t, u, y)
        is_alarmed = bool(method.tracker and method.tracker.alarm)
        if is_alarmed and not was_alarmed:
            yield t
        was_alarmed = is_alarmed
