"""What the rig file says of the water: the levels of tanks with no sensor, and how fast any level can move."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from bench.core.rig import Rig
from bench.safety.jump import Speeds
from bench.safety.rise import Rates
from plant_emulator.faults import split
from plant_emulator.network import Network
from plant_emulator.parts import GRAVITY, Valve

USUAL_UNCERTAINTY = 0.05  # of the flow of a real pump whose file states none
SIGMAS = 2.0  # of its uncertainty, by which a real pump is taken to be stronger than its file says
SPEED_MARGIN = 3.0  # times the file's inflows, which a rig that was never calibrated may have
COASTING = 0.5  # s for which a pump runs on, at the least
SAME_LEVEL = 1e-3  # m; the flows aren't computed anew for less
QUICK = 20.0  # s to fill a tank; in a quicker one, a damped reading that slips falls no faster than water could


class FloatSwitch(NamedTuple):
    """One that a tank needs, since the checks of the sensors can't protect it."""

    highest: float  # m, from which the pumps still stop in time
    kind: Literal["quick", "unmeasured"]
    reason: str

    def advice(self, tank: str) -> str:
        level = math.floor(self.highest * 1000) / 1000
        mend = f"fit a float switch at {level:g} m or lower, and give its `tank` and `level` in [interlocks]"
        if not level:
            mend = "fit a float switch that cuts the pumps' power"
        return f"{tank} {self.reason}, so it can spill before a failed sensor shows; {mend}"


def spillable(rig: Rig) -> list[str]:
    """The tanks with a trip level: all but those that are built to overflow, where no sensor says otherwise."""
    unmeasured = rig.unmeasured
    return [name for name, tank in rig.tanks.items() if not (tank.overflow_to and name in unmeasured)]


def blind_tanks(rig: Rig) -> list[str]:
    """Those whose level only the model gives."""
    return [] if rig.water_volume else rig.unmeasured


def longest_sample_times(rig: Rig) -> dict[str, float]:
    """For each tank that could spill, the seconds in which full flow fills the room above its trip level."""
    times = {}
    for name, flow in _greatest_inflows(rig).items():
        tank = rig.tanks[name]
        times[name] = float((tank.volume(tank.height) - tank.volume(tank.trip_level)) / flow)
    return times


def shortest_filling_time(rig: Rig) -> float:
    """The seconds in which full flow fills the quickest tank that could spill, from empty."""
    tanks = rig.tanks
    times = (tanks[name].volume(tanks[name].height) / flow for name, flow in _greatest_inflows(rig).items())
    return float(min(times, default=math.inf))


def missing_float_switches(rig: Rig) -> dict[str, FloatSwitch]:
    """For each tank that a failed sensor could spill, the switch that it needs and doesn't have."""
    missing = {}
    for name, flow in _greatest_inflows(rig).items():
        tank = rig.tanks[name]
        full = float(tank.volume(tank.height))
        highest = float(tank.level(max(0.0, full - flow * stopping_time(rig))))
        has_one = any(each.tank == name and rig.switch_level(each) <= highest for each in rig.interlocks.values())
        holds_all_water = full >= (rig.water_volume or math.inf)
        if has_one or holds_all_water or name in blind_tanks(rig):
            continue
        if name in rig.unmeasured:  # the checks look for a rise, and here another tank's reading would fail to fall
            missing[name] = FloatSwitch(highest, "unmeasured", "has its level only from `water_volume`")
        elif full / flow < QUICK:
            missing[name] = FloatSwitch(highest, "quick", f"fills in {full / flow:.2g} s")
    return missing


def _greatest_inflows(rig: Rig) -> dict[str, float]:
    """Of each tank that could spill on the desk."""
    all_pumps = sum(pump.max_flow for pump in rig.pumps.values())
    falling = [valve for valve in rig.valves.values() if valve.outlet == "free"]
    flows = {}
    for name in spillable(rig):
        pumped = sum(pump.max_flow * pump.outlets.get(name, 0.0) for pump in rig.pumps.values())
        valves = falling if pumped else rig.valves.values()  # a level that a pump raises holds a submerged inlet back
        flow = min(pumped + _valve_capacity(rig, valves, name, into=True), all_pumps)
        if flow and not rig.tanks[name].overflow_to:
            flows[name] = flow
    return flows


def stopping_time(rig: Rig) -> float:
    """The seconds for which water may still come, from a level that the sensors have just shown."""
    pumps = max((pump.lag + pump.delay for pump in rig.pumps.values()), default=0.0)
    sensors = max((sensor.lag + sensor.refresh for sensor in rig.sensors.values() if sensor.tank), default=0.0)
    return rig.sample_time + max(pumps, COASTING) + sensors


def _valve_capacity(rig: Rig, valves: Iterable[Valve], tank: str, *, into: bool) -> float:
    """The flow of those valves that could fill or drain a tank, wide open and under the greatest head."""
    tanks = rig.tanks
    flow = 0.0
    for valve in valves:
        near, far = (valve.to, valve.source) if into else (valve.source, valve.to)
        is_submerged = valve.to is not None and valve.outlet == "submerged"
        if near == tank or (far == tank and is_submerged):
            source = tanks[valve.source]
            drop = abs(source.elevation - tanks[valve.to].elevation) if valve.to and is_submerged else 0.0
            flow += valve.full_flow(source.height + drop)
    return float(flow)


class Water:
    """Every tank's level: measured where possible, else estimated. A `real` rig's estimates err on the high side."""

    def __init__(self, rig: Rig, *, real: bool) -> None:
        self.network = Network(rig)
        self.levels = self.network.initial_levels()
        self.is_real = real
        self._rig = rig
        self._has_blind_tanks = bool(blind_tanks(rig))
        self._strengths = list(self.network.healthy_gains)
        for i, pump in enumerate(rig.pumps.values() if real else ()):
            self._strengths[i] += SIGMAS * (USUAL_UNCERTAINTY if pump.uncertainty is None else pump.uncertainty)
        self._capacities = [self._capacity(name) for name in rig.tanks]
        self._pipes = [
            [(i, share) for i, pipe in enumerate(self.network.pipes) if (share := pipe.share_into(tank))]
            for tank in range(len(rig.tanks))
        ]
        self._by_hand: Mapping[str, float] = {}
        self._gains = list(self.network.healthy_gains)
        self._surplus: dict[int, float] = {}
        self.set_commands(list(rig.safe_commands.values()))

    def caveat(self, tank: str) -> str:
        """What a message on a tank's level must add if the level is a real rig's estimate."""
        if self.is_real and tank in blind_tanks(self._rig):
            return f" by estimate; `tankbench acknowledge --level {tank}=M` corrects it"
        return ""

    def allow_for(self, by_hand: Mapping[str, float]) -> None:
        """Take in the injected faults that no command shows."""
        if by_hand == self._by_hand:
            return
        self._by_hand = by_hand
        self._gains = list(self.network.healthy_gains)
        self._surplus = {}
        for name, size in by_hand.items():
            part, kind = split(name)
            flow = self.network.flow_names.index(part)
            if kind in ("inflow", "open"):
                self._surplus[flow] = size
            elif kind in ("leak", "clog"):
                self._gains[flow] = size if kind == "leak" else 1 - size

    def after(self, levels: Sequence[float], commands: Sequence[float], seconds: float) -> list[float]:
        """The levels that much later. A leak is left out, since one made by hand may be smaller than was asked for."""
        gains = [gain * strength for gain, strength in zip(self._gains, self._strengths, strict=True)]
        volumes = self.network.volumes([max(0.0, level) for level in levels])
        return self.network.levels(self.network.advance(volumes, commands, seconds, gains, self._surplus)[0])

    def update(self, measured: Mapping[int, float], commands: Sequence[float], dt: float) -> None:
        levels = self.after(self.levels, commands, dt) if self._has_blind_tanks and dt > 0 else self.levels
        self.levels = self.network.closed([measured.get(i, level) for i, level in enumerate(levels)])

    def fastest(self, tank: int, level: float) -> Speeds:
        """A level falls fastest if its pumps die or all its valves open. That has no margin for a wrong file, which
        would hide a damped jump in a quick tank; a real fall is told from a jump by going on."""
        part = self.network.tanks[tank]
        level = min(max(part.dry_level, level), part.height)
        filling, draining = self._capacities[tank]
        if self._by_hand:
            own = len(self._gains) - len(self.levels) + tank
            filling += self._surplus.get(own, 0.0)
            draining += self._gains[own] * (2 * GRAVITY * part.height) ** 0.5
        surface = float(part.surface(level))
        inflow, outflow = self.rates(tank, level)
        wide_open = draining * math.sqrt(level / part.height) / surface
        return Speeds(up=SPEED_MARGIN * filling / surface, down=max(outflow, wide_open - inflow))

    def set_commands(self, commands: Sequence[float]) -> None:
        """For the calls of `rates` that follow."""
        self._commands = commands
        self._flows = self._flows_at(self.levels)

    def rates(self, tank: int, level: float) -> Rates:
        """What the flows do to a tank if it has this level, and the others have theirs."""
        flows = self._flows
        if abs(level - self.levels[tank]) > SAME_LEVEL:
            flows = self._flows_at([*self.levels[:tank], level, *self.levels[tank + 1 :]])
        signed = [flows[i] * share for i, share in self._pipes[tank]]
        part = self.network.tanks[tank]
        surface = part.surface(min(max(level, part.dry_level), part.height))
        inflow = sum(flow for flow in signed if flow > 0)
        outflow = inflow - sum(signed)
        return Rates(float(inflow / surface), float(outflow / surface))

    def _flows_at(self, levels: Sequence[float]) -> list[float]:
        return self.network.flows([max(0.0, level) for level in levels], self._commands, self._gains, self._surplus)

    def _capacity(self, tank: str) -> tuple[float, float]:
        pumps = self._rig.pumps.values()
        valves = self._rig.valves.values()
        filling = sum(pump.max_flow * pump.outlets.get(tank, 0.0) for pump in pumps)
        draining = sum(pump.max_flow for pump in pumps if pump.source == tank)
        filling += _valve_capacity(self._rig, valves, tank, into=True)
        draining += _valve_capacity(self._rig, valves, tank, into=False)
        return max(filling, draining), draining  # what drains may also come from above, over a rim
