"""Whether the sensors can be believed."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Literal, NamedTuple

from bench.core.rig import Rig
from bench.safety.frozen_sensor import FrozenSensorCheck
from bench.safety.jump import JumpCheck
from bench.safety.proof_test import ProofTest
from bench.safety.rest import Rest
from bench.safety.rise import RiseCheck, Unseen
from bench.safety.water import Water

PLAUSIBLE = (-0.1, 1.2)  # of a sensor's span
CONFIRM = 0.2  # s for which a reading must stay wrong, so that one spike doesn't end a night's run
BLOCK = 0.5  # s over which commands are averaged and readings give a median, for the checks that need the model
RESPONSE = 3.0  # s that a pump at full command may take to prime and a sensor to follow, beyond what the file states
CLAMPED = 0.02  # of the span, below which many sensors read exactly 0
FROZEN_RISE = 0.03  # of the span, that a level must have risen while its reading stood exactly still
PROOF_TIME = 1.0  # s of readings that can clear a sensor
PROOF_MOVE = 0.05  # of the span, by which a reading must have come back

Symptom = Literal["invalid", "frozen", "low", "high"]


class Doubt(NamedTuple):
    """Why a sensor isn't believed, and what it read then."""

    cause: str
    symptom: Symptom
    reading: float = 0.0

    def is_dispelled_by(self, readings: Sequence[float], span: float) -> bool:
        """Whether valid readings, taken with the pumps off, show that it works. A sinking reading shows nothing."""
        moved = (statistics.median(readings) - self.reading) / span
        match self.symptom:
            case "frozen":
                return len(set(readings)) > 1 or moved > PROOF_MOVE
            case "low":
                return moved > PROOF_MOVE
            case "high":
                return moved < -PROOF_MOVE
        return True


class Suspicion(NamedTuple):
    sensor: str
    doubt: Doubt
    patience: float = 0.0  # s for which it is tolerated


class Gauge:
    """A level sensor and its checks."""

    def __init__(self, rig: Rig, name: str, earlier: Unseen | None, *, real: bool) -> None:
        self.name = name
        self.sensor = rig.sensors[name]
        self.tank = rig.tanks[self.sensor.part]
        self.index = list(rig.tanks).index(self.sensor.part)
        self.jump = JumpCheck(self.tank.height, self.sensor.refresh)
        slowest = max((part.lag + part.delay + part.travel for part in rig.actuators.values()), default=0.0)
        patience = RESPONSE + slowest + self.sensor.lag + 2 * self.sensor.refresh
        self.rest = Rest(self.tank.height)
        self.rise = RiseCheck(self.tank, self.rest, rig.safety.rise, patience, earlier)
        self.proof_test = ProofTest(self.tank, self.rest, rig.safety.rise, patience, earlier, real=real)
        self.level = math.nan  # by the latest reading
        self.block: list[float] = []
        self.since_jump = 0.0  # m that have flowed in since a jump that may yet be a glitch
        self.large_jump = rig.safety.jump * self.tank.height

    @property
    def reading(self) -> float:
        return float(self.sensor.reading(self.level))

    @property
    def unseen(self) -> Unseen | None:
        unseen = self.rise.unseen
        hidden = self.proof_test.highest
        if hidden and (rise := hidden.level - self.rest.level) > self.rest.band:
            return (unseen or Unseen(self.rest.level))._replace(hidden=rise, drained=hidden.drained)
        return unseen

    @property
    def may_be_full(self) -> bool:
        """Whether the tank is full if its reading has jumped down and the water hasn't."""
        near_rim = (self.tank.trip_level + self.tank.height) / 2
        if (before := self.jump.before) is None:
            return self.jump.hidden > 0 and self.level + self.jump.hidden >= near_rim
        limit = self.tank.trip_level if before - self.level > self.large_jump else near_rim
        return self.level < before and before + self.since_jump >= limit

    @property
    def has_dropped(self) -> bool:
        """By a large jump that is more than a spike, though it may yet be a glitch."""
        before = self.jump.before
        return before is not None and self.jump.age > BLOCK and before - self.level > self.large_jump > 0

    def jump_doubt(self, size: float) -> Doubt:
        cause = f"{self.name} has jumped {'up' if size > 0 else 'down'} faster than water can move"
        return Doubt(cause, "high" if size > 0 else "low", self.reading)

    def rise_doubt(self) -> Doubt:
        cause = f"{self.name} doesn't rise with the pumping: a dead sensor or pump, a shut valve or a large leak"
        return Doubt(cause, "low", self.reading)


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
        jump = check.follow(t, gauge.level, lambda: self._water.fastest(gauge.index))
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
        effort = max(commands[: len(self._rig.pumps)], default=0.0)
        for gauge in self._gauges.values():
            if gauge.block:
                yield from self._compare_with_flows(gauge, seconds, effort)

    def _compare_with_flows(self, gauge: Gauge, seconds: float, effort: float) -> Iterator[Suspicion]:
        level = statistics.median(gauge.block)
        gauge.block = []
        rates = partial(self._water.rates, gauge.index)
        inflow, outflow = rates(gauge.level)
        if gauge.name in self._frozen_checks:  # even if half of what flows in were missing
            self._frozen_checks[gauge.name].expected += max(0.0, inflow / 2 - outflow) * seconds
        if not self._rig.safety.rise:
            return
        gauge.rest.follow(level, gauge.jump.noise, seconds)
        if gauge.rise.follow(level, seconds, rates, effort):
            yield Suspicion(gauge.name, gauge.rise_doubt())
        was_under_test = gauge.proof_test.is_running
        if gauge.proof_test.follow(level, seconds, rates, pumping=effort > 0):
            cause = f"{gauge.name} doesn't rise with the pumping, nor fall in a pause: it is stuck"
            yield Suspicion(gauge.name, Doubt(cause, "low", gauge.reading))
        elif was_under_test and not gauge.proof_test.is_running:
            gauge.rise.note_proof()

    def _is_frozen(self, name: str) -> bool:
        """A quiet sensor on still water repeats itself too, so ask whether this one used to jitter or ought to move."""
        check = self._frozen_checks[name]
        span = self._spans[name]
        if check.seconds < max(self._rig.safety.frozen, 3 * self._rig.sensors[name].refresh):
            return False
        is_clamped = check.value < CLAMPED * span
        return check.expected > FROZEN_RISE * span or (check.jitter_has_stopped and not is_clamped)
