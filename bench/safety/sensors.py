"""Whether the sensors can be believed."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from bench.core.rig import Rig
from bench.safety.frozen_sensor import FrozenSensorCheck
from bench.safety.gauge import BLOCK, Doubt, Gauge
from bench.safety.rise import Unseen
from bench.safety.water import Water

PLAUSIBLE = (-0.1, 1.2)  # of a sensor's span
CONFIRM = 0.2  # s for which a reading must stay wrong, so that one spike doesn't end a night's run
CLAMPED = 0.02  # of the span, below which many sensors read exactly 0
FROZEN_RISE = 0.03  # of the span, that a level must have risen while its reading stood exactly still
PROOF_TIME = 1.0  # s of readings that can clear a sensor


class Suspicion(NamedTuple):
    sensor: str
    doubt: Doubt
    patience: float = 0.0  # s for which it is tolerated


class SensorChecks:
    def __init__(self, rig: Rig, water: Water, unseen: Mapping[str, Unseen]) -> None:
        self._rig = rig
        self._water = water
        self._spans = {name: rig.span(name) for name in rig.sensors}
        self._plausible = {
            name: (-span if rig.sensors[name].valve else PLAUSIBLE[0] * span, PLAUSIBLE[1] * span)
            for name, span in self._spans.items()
        }
        on_tanks = [name for name, sensor in rig.sensors.items() if sensor.tank]
        self._gauges = {name: Gauge(rig, name, unseen.get(name), real=water.is_real) for name in on_tanks}
        self._frozen_checks = {name: FrozenSensorCheck() for name in rig.sensors} if rig.safety.frozen else {}
        self._block: list[tuple[float, Sequence[float]]] = []  # how long each set of commands was in force
        self._block_time = 0.0

    @property
    def under_test(self) -> list[str]:
        """The sensors whose proof test needs the pumps paused."""
        return [name for name, gauge in self._gauges.items() if gauge.proof_test.is_running]

    @property
    def unseen(self) -> dict[str, Unseen]:
        return {name: unseen for name, gauge in self._gauges.items() if (unseen := gauge.unseen)}

    @property
    def open_doubts(self) -> dict[str, Doubt]:
        """For a run that ends before a jump has lasted."""
        return {name: gauge.jump_doubt(-1) for name, gauge in self._gauges.items() if gauge.has_dropped}

    def is_valid(self, name: str, reading: float) -> bool:
        low, high = self._plausible[name]
        return low <= reading <= high

    def levels(self, readings: Mapping[str, float]) -> dict[int, float]:
        """By the index of its tank, the highest level that a sensor gives."""
        highest: dict[int, float] = {}
        for name, gauge in self._gauges.items():
            gauge.level = gauge.sensor.truth(readings[name])
            if math.isfinite(gauge.level):
                highest[gauge.index] = max(highest.get(gauge.index, -math.inf), gauge.level)
        return highest

    def suspicions(
        self, t: float, readings: Mapping[str, float], commands: Sequence[float], dt: float
    ) -> Iterator[Suspicion]:
        """For the readings last given to `levels`. `commands` have been in force for the dt seconds before them."""
        pumping = any(commands[: len(self._rig.pumps)])
        for name in self._plausible:
            if not self.is_valid(name, readings[name]):
                yield self._invalid(name, readings[name])
            elif name in self._gauges:
                yield from self._jumps(self._gauges[name], t, commands, dt)
        for name, check in self._frozen_checks.items():
            if check.follow(readings[name], dt, counts=pumping) > 1 and self._is_frozen(name):
                cause = f"{name} is stale: its reading stands exactly still while a pump runs"
                yield Suspicion(name, Doubt(cause, "frozen", readings[name]))
        self._block.append((dt, commands))
        self._block_time += dt
        if self._block_time > BLOCK - 1e-6:
            yield from self._end_block()

    def _invalid(self, name: str, reading: float) -> Suspicion:
        if math.isnan(reading):
            patience = max(self._rig.safety.outage, self._rig.sample_time)
            return Suspicion(name, Doubt(f"{name} gives no reading that is valid", "invalid"), patience)
        span = f"0 to {self._spans[name]:g} {self._rig.units[name]}"
        return Suspicion(name, Doubt(f"{name} reads an implausible value, far outside {span}", "invalid"), CONFIRM)

    def _jumps(self, gauge: Gauge, t: float, commands: Sequence[float], dt: float) -> Iterator[Suspicion]:
        check = gauge.jump
        jump = check.follow(t, gauge.level, partial(self._water.fastest, gauge.index))
        gauge.block.append(gauge.level if check.before is None else check.before)
        if check.before is None:
            gauge.since_jump = 0.0
        else:
            self._water.set_commands(commands)
            gauge.since_jump += self._water.rates(gauge.index, check.before).inflow * dt
        if not (self._rig.safety.jump and (jump or check.hidden or check.before is not None)):
            return
        if abs(jump) > gauge.large_jump:
            yield Suspicion(gauge.name, gauge.jump_doubt(jump))
        elif gauge.may_be_full:
            cause = f"{gauge.name} has jumped down, and {gauge.sensor.tank} may be full"
            yield Suspicion(gauge.name, Doubt(cause, "low", gauge.reading), CONFIRM)

    def _end_block(self) -> Iterator[Suspicion]:
        seconds = self._block_time
        parts = ([dt * command for command in commands] for dt, commands in self._block)
        commands = [sum(column) / seconds for column in zip(*parts, strict=True)]
        self._block = []
        self._block_time = 0.0
        self._water.set_commands(commands)
        for gauge in self._gauges.values():
            if gauge.block:
                yield from self._compare_with_flows(gauge, seconds, commands[: len(self._rig.pumps)])

    def _compare_with_flows(self, gauge: Gauge, seconds: float, pumps: Sequence[float]) -> Iterator[Suspicion]:
        level = statistics.median(gauge.block)
        gauge.block = []
        rates = partial(self._water.rates, gauge.index)
        inflow, outflow = rates(gauge.level)
        if gauge.name in self._frozen_checks:  # even if half of what flows in were missing
            self._frozen_checks[gauge.name].expected += max(0.0, inflow / 2 - outflow) * seconds
        if self._rig.safety.rise and (doubt := gauge.follow_flows(level, seconds, rates, pumps)):
            yield Suspicion(gauge.name, doubt)

    def _is_frozen(self, name: str) -> bool:
        """A quiet sensor on still water repeats itself too, so ask whether this one used to jitter or ought to move."""
        check = self._frozen_checks[name]
        span = self._spans[name]
        if check.seconds < max(self._rig.safety.frozen, 3 * self._rig.sensors[name].refresh):
            return False
        is_clamped = check.value < CLAMPED * span
        return check.expected > FROZEN_RISE * span or (check.jitter_has_stopped and not is_clamped)
