"""Trips. They act on the rig's true readings, and latch until acknowledged."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bench.core.rig import Rig
from bench.core.tick import Status
from bench.safety.gauge import Doubt
from bench.safety.look_ahead import LookAhead
from bench.safety.rise import Unseen
from bench.safety.sensors import CONFIRM, PROOF_TIME, SensorChecks
from bench.safety.water import Water, blind_tanks, spillable

DRY_RUN = 2.0  # s that a pump may run dry
PROOF_SAMPLES = 3  # at the least, so that one spike can't clear a sensor
LONGEST = 3600.0  # s that are simulated at one go, after which any tank is full or empty


class Trip(NamedTuple):
    status: Status
    cause: str


@dataclass(frozen=True)
class Knowledge:
    """What one run on a real rig hands to the next."""

    levels: Mapping[str, float] = field(default_factory=dict)  # by tank
    commands: Mapping[str, float] = field(default_factory=dict)  # in force
    doubts: Mapping[str, Doubt] = field(default_factory=dict)  # by sensor
    unseen: Mapping[str, Unseen] = field(default_factory=dict)


class Safety:
    """Decides when the pumps must stay off. `earlier` is given for a rig on a link, and for no other."""

    def __init__(self, rig: Rig, earlier: Knowledge | None = None) -> None:
        self.trip: Trip | None = None
        self.silent = ""  # the devices that failed last, where the rig has several
        self._rig = rig
        self._water = Water(rig, real=earlier is not None)
        blind = blind_tanks(rig) if earlier else []
        earlier = earlier or Knowledge()
        index = {name: i for i, name in enumerate(rig.tanks)}
        for name in blind:
            self.levels[index[name]] = earlier.levels.get(name, self.levels[index[name]])
        self._sensors = SensorChecks(rig, self._water, earlier.unseen)
        self._doubts = {name: doubt for name, doubt in earlier.doubts.items() if name in rig.sensors}
        self._proofs: dict[str, list[float]] = {name: [] for name in self._doubts}
        self._limits = [(index[name], name, rig.tanks[name].trip_level) for name in spillable(rig)]
        self._sources = [(name, index[pump.source]) for name, pump in rig.pumps.items() if pump.source]
        self._look_ahead = LookAhead(rig, self._water)
        self._since: dict[str, float] = {}  # when each present danger began
        self._sent: Mapping[str, float] = rig.safe_commands
        self._t = self._read_at = self._linked_at = 0.0
        self._was_read = True
        self._has_looked_safe = False

    @property
    def levels(self) -> list[float]:
        """Measured where possible, else estimated."""
        return self._water.levels

    @property
    def allows_pumps(self) -> bool:
        """Not before one sample has shown no danger, or each new run would add a little to a full tank."""
        return self._has_looked_safe and not self.trip and not self.under_test

    @property
    def under_test(self) -> list[str]:
        """The sensors whose proof test has paused the pumps."""
        return self._sensors.under_test

    @property
    def knowledge(self) -> Knowledge:
        levels = dict(zip(self._rig.tanks, map(float, self.levels), strict=True))
        return Knowledge(levels, dict(self._sent), self._sensors.open_doubts | self._doubts, self._sensors.unseen)

    def allow_for(self, by_hand: Mapping[str, float]) -> None:
        """Take in the injected faults that change the flows, though no command shows it."""
        self._water.allow_for(by_hand)

    def check(self, t: float, readings: Mapping[str, float], sent: Mapping[str, float], *, linked: bool) -> None:
        """Look at one sample. `sent` are the commands in force; `linked` says that the last write and this read
        both went through."""
        commands = list(sent.values())
        self.check_stall(t)
        self._water.update(self._sensors.levels(readings) if readings else {}, commands, min(t - self._t, LONGEST))
        self._t = t
        self._sent = sent
        self._check_link(t, read=bool(readings), linked=linked)
        if not readings:
            return
        suspicions = list(self._sensors.suspicions(t, readings, commands, t - self._read_at))
        self._read_at = t
        dangers = dict(self._dangers(readings, sent)) | {each.doubt.cause: each.patience for each in suspicions}
        self._since = {cause: self._since.get(cause, t) for cause in dangers}
        for cause, patience in dangers.items():
            if t - self._since[cause] + self._rig.sample_time > patience + 1e-6:
                self.latch(Trip("tripped", cause))
                self._doubts = {
                    each.sensor: each.doubt for each in suspicions if each.doubt.cause == cause
                } | self._doubts
        if self._proofs:
            self._seek_proof(readings)
        self._has_looked_safe |= not dangers and not self._proofs

    def check_stall(self, t: float) -> None:
        """The rig's watchdog or the guardian may have stopped the pumps meanwhile, and they mustn't restart."""
        if t - self._t > self._rig.stall_limit:
            self.latch(Trip("tripped", f"the bench stood still for {t - self._t:.1f} s"))

    def check_commands(self, commands: Mapping[str, float]) -> None:
        """Look at the commands that are about to be sent."""
        if cause := self._look_ahead.follow(self._read_at, commands):
            self.latch(Trip("tripped", cause))

    def latch(self, trip: Trip) -> None:
        """The first cause stands, but an operator's stop gives way to a real trip."""
        if self.trip is None or (self.trip.status == "stopped" and trip.status != "stopped"):
            self.trip = trip

    def acknowledge(self) -> str:
        """Release the latch and believe the sensors again, or return the reason why not."""
        if self._linked_at < self._t:
            return "the link is still down"
        if self._since:
            return next(iter(self._since))
        if self._doubts:
            self._sensors = SensorChecks(self._rig, self._water, {})
        self._doubts = {}
        self._proofs = {}
        self.trip = None
        return ""

    def _check_link(self, t: float, *, read: bool, linked: bool) -> None:
        recovering = read and not self._was_read  # the write gets its chance in this tick
        self._was_read = read
        if linked:
            self._linked_at = t
        elif not recovering and t - self._linked_at > max(self._rig.safety.outage, 1.5 * self._rig.sample_time):
            cause = f"link lost: no exchange with {self.silent or 'the rig'} for {t - self._linked_at:.1f} s"
            self.latch(Trip("link-lost", cause))

    def _dangers(self, readings: Mapping[str, float], sent: Mapping[str, float]) -> Iterator[tuple[str, float]]:
        """Each danger that is present, with the time for which it is tolerated."""
        for name, interlock in self._rig.interlocks.items():
            if not interlock.is_ok(readings[name]):
                yield f"interlock {name} has acted", 0.0
        for i, name, limit in self._limits:
            if self.levels[i] >= limit:
                yield f"high level in {name}: above {limit:g} m{self._water.caveat(name)}", CONFIRM
        for name, source in self._sources:
            if sent[name] > 0 and self.levels[source] < self._water.network.tanks[source].dry_level:
                yield f"{name} runs dry: {self._rig.pumps[name].source} is empty", DRY_RUN

    def _seek_proof(self, readings: Mapping[str, float]) -> None:
        """With the pumps off, give each sensor that an earlier run doubted a moment to show that it works."""
        needed = max(PROOF_SAMPLES, math.ceil(PROOF_TIME / self._rig.sample_time))
        for name, seen in list(self._proofs.items()):
            seen.append(readings[name])
            if len(seen) < needed:
                continue
            del self._proofs[name]
            doubt = self._doubts[name]
            is_valid = all(self._sensors.is_valid(name, reading) for reading in seen)
            if is_valid and doubt.is_dispelled_by(seen, self._rig.span(name)):
                self._doubts = {other: each for other, each in self._doubts.items() if other != name}
            else:
                mend = "check it, then run `tankbench acknowledge`"
                self.latch(Trip("tripped", f"{doubt.cause} (in an earlier run); {mend}"))
