"""One level sensor, its checks, and the doubts that they cast on it."""

import math
import statistics
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from bench.core.rig import Rig
from bench.safety.jump import JumpCheck
from bench.safety.proof_test import ProofTest
from bench.safety.rest import Rest
from bench.safety.rise import Rates, RiseCheck, Unseen

BLOCK = 0.5  # s over which commands are averaged and readings give a median, for the checks that need the model
RESPONSE = 3.0  # s that a pump at full command may take to prime and a sensor to follow, beyond what the file states
DEAD_ZONE = 0.2  # of its range, below which a pump may deliver nothing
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
        self._own_pumps = [i for i, pump in enumerate(rig.pumps.values()) if self.sensor.part in pump.outlets]

    @property
    def reading(self) -> float:
        return float(self.sensor.reading(self.level))

    @property
    def unseen(self) -> Unseen | None:
        unseen = self.rise.unseen
        hidden = self.proof_test.highest
        if hidden and (rise := hidden.level - self.rest.level) > self.rest.band:
            unseen = unseen or Unseen(self.rest.level)
            return unseen._replace(hidden=rise, sinking=self.proof_test.sinking)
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

    def follow_flows(
        self, level: float, dt: float, rates: Callable[[float], Rates], pumps: Sequence[float]
    ) -> Doubt | None:
        """Compare one block's median with its flows, and the mean commands of its `pumps`."""
        effort = max(pumps, default=0.0)
        own_effort = max((pumps[i] for i in self._own_pumps), default=effort)
        self.rest.follow(level, self.jump.noise, dt)
        shortfall = self.rise.follow(level, dt, rates, effort)
        if shortfall == "resting" and self.proof_test.request():  # a weak pump can look the same
            shortfall = None
        was_under_test = self.proof_test.is_running
        if self.proof_test.follow(level, dt, rates, pumping=effort > 0, idling=own_effort < DEAD_ZONE):
            return self._rise_doubt(", nor follow a pause: it is stuck")
        if was_under_test and not self.proof_test.is_running:
            self.rise.note_proof()
        return self._rise_doubt(": a dead sensor or pump, a shut valve or a large leak") if shortfall else None

    def _rise_doubt(self, ending: str) -> Doubt:
        return Doubt(f"{self.name} doesn't rise with the pumping{ending}", "low", self.reading)
