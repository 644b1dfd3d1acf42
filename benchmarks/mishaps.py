"""A seeded mix of mishaps on emulated rigs with no watchdog: python benchmarks/mishaps.py [--seed 0]

`--runs` are in-process, at full speed. None may spill. Half have a level sensor that fails. The others are healthy or
have faults, on hardware that is far off its file, and must not trip on a sensor.

`--scripts` are in real time. Each restarts `tankbench run` on one served rig again and again, as a careless script
would, while sensors fail, the link vanishes, and bench and guardian are killed. Nothing may spill, no pump may stay on
once the rig can be reached, no run may report success with a pump on, and an undisturbed run must complete.
"""

import argparse
import json
import math
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from bench.calibration.constants import changed
from bench.core.rig import Interlock, Rig, load_rig, parse_rig
from bench.core.scenario import Scenario, Step
from bench.runtime.experiment import Experiment
from bench.runtime.served_rig import served
from bench.safety.trips import Knowledge, Safety
from bench.safety.water import missing_float_switches
from drivers.base import Exchange
from plant_emulator.faults import Fault, catalogue
from plant_emulator.imperfections import Imperfections
from plant_emulator.plant import EmulatedRig
from plant_emulator.servers.server import Server

RIGS = ("dts200", "stacked", "quadruple", "spherical")
DURATION = 350.0  # s of an in-process run
RUN_DOWN_STEPS = 100  # of 0.1 s, after its end
DRAINED_SHARE = 1 / 3  # of those runs; the others take over at steady levels, where a reading may never move
PACES = (-1.7, 0.4)  # powers of ten by which a failure is sped up, so a tube leaks with a time constant of 3 to 400 s
SENSOR_TRIPS = ("jumped", "doesn't rise", "stale", "implausible", "no reading")

# What a failed sensor reads, from the true level, the level when it failed, the tank's height and the time since.
Failure = Callable[[float, float, float, float], float]
FAILURES: dict[str, Failure] = {
    "tube off": lambda level, last, height, since: 0.0,
    "3.6 mA": lambda level, last, height, since: -0.025 * height,
    "tube leaks": lambda level, last, height, since: last * math.exp(-since / 8),
    "tube blocked": lambda level, last, height, since: last,
    "half gain": lambda level, last, height, since: level / 2,
    "slipped": lambda level, last, height, since: level - 0.25 * height,
    "no number": lambda level, last, height, since: math.nan,
}
LIKE_A_WRONG_SCALE = ("half gain", "slipped")  # if there from the start, when no software could tell


def fail(plant: EmulatedRig, sensor: str, failure: Failure, at: float, pace: float = 1.0) -> None:
    """From a time on the sensor feels a wrong level, but keeps its lag and its noise."""
    device = plant.sensors[sensor]
    part = plant.layout.sensors[sensor]
    read = device.read
    last = plant.levels[part.part]

    def failing_read(t: float, exact: float) -> float:
        nonlocal last
        level = plant.levels[part.part]
        if t < at:
            last = level
            return read(t, exact)
        felt = failure(level, last, plant.layout.tanks[part.part].height, pace * (t - at))
        return felt if math.isnan(felt) else read(t, part.reading(felt))

    device.read = failing_read  # type: ignore[method-assign]


def as_advised(rig: Rig) -> Rig:
    """With the float switches that `check` asks for."""
    switches = {
        f"float_{tank}": Interlock(ok=1, tank=tank, level=switch.highest)
        for tank, switch in missing_float_switches(rig).items()
    }
    return Rig.model_validate(dict(rig) | {"interlocks": {**rig.interlocks, **switches}})


class Rehearsal(Experiment):
    """On the emulator, but with the safety of a rig on a link, whose sensors may have failed before the run."""

    @contextmanager
    def _emulated(self) -> Iterator[tuple[Exchange, Safety]]:
        with super()._emulated() as (driver, _):
            yield driver, Safety(self.rig, Knowledge())


def slowed(rig: Rig, share: float) -> Rig:
    """With this share of its flows, and loops to match."""
    flows = {("pumps", name, "max_flow"): share * pump.max_flow for name, pump in rig.pumps.items()}
    flows |= {("valves", name, "area"): share * valve.area for name, valve in rig.valves.items()}
    loops = {name: loop.model_copy(update={"ti": loop.ti / share}) for name, loop in rig.loops.items()}
    return changed(rig, flows).model_copy(update={"loops": loops})


def drained(rig: Rig) -> Rig:
    """As it stands after a night with the pumps off."""
    return changed(rig, {("tanks", name, "initial"): 0.0 for name, tank in rig.tanks.items() if tank.initial})


def specimen(rig: Rig, draw: random.Random, steps: list[Step], mismatch: float, rough: bool) -> Experiment:
    """A run on a random specimen of the rig, whose setpoints move."""
    if draw.random() < DRAINED_SHARE:
        rig = drained(rig)
    flaws = {"mismatch": mismatch, "specimen": draw.randrange(1000), "spikes": draw.choice((0, 0.002))}
    rig = rig.model_copy(update={"emulator": Imperfections.model_validate(flaws | {"rough": rough})})
    for at in (draw.uniform(5, 100), draw.uniform(150, 250)):
        name = draw.choice(list(rig.loops))
        to = min(rig.loops[name].setpoint * draw.uniform(0.7, 1.3), 0.85 * rig.setpoint_limit(name))
        steps = [*steps, Step(at=at, set=name, to=to)]
    scenario = Scenario(duration=DURATION, step=tuple(steps))
    return Rehearsal(rig, scenario=scenario, methods=(), speed=math.inf, seed=draw.randrange(1000))


def has_spilt(plant: EmulatedRig) -> bool:
    """In a run that has ended, or while its pumps run down."""
    for _ in range(RUN_DOWN_STEPS):
        plant.advance_to(plant.t + 0.1)
    return plant.spilled > 0


def failed_sensor(seed: str, kind: str, rough: bool, rigs: Sequence[Rig]) -> str:
    draw = random.Random(seed)
    rig = draw.choice(rigs)
    experiment = specimen(rig, draw, [], mismatch=0.1, rough=rough)
    assert experiment.emulator
    sensor = draw.choice([loop.sensor for loop in rig.loops.values()])
    at = draw.uniform(20, 200)
    if kind not in LIKE_A_WRONG_SCALE:
        at = draw.choice((0.0, at))
    fail(experiment.emulator.plant, sensor, FAILURES[kind], at, pace=10 ** draw.uniform(*PACES))
    status = experiment.run().status
    return "SPILT" if has_spilt(experiment.emulator.plant) else status


def sound_sensors(seed: str, kind: str, rough: bool, rigs: Sequence[Rig]) -> str:
    """`injected` faults are up to the largest that the bench takes; `hidden` ones up to twice their usual size."""
    draw = random.Random(seed)
    rig = draw.choice(rigs)
    name, fault = draw.choice([item for item in catalogue(rig).items() if not item[0].endswith(("stuck", "inflow"))])
    at, ramp = draw.uniform(20, 200), draw.choice((0, 100))
    steps = [Step(at=at, fault=name, size=draw.uniform(fault.least, fault.most), ramp=ramp)] * (kind == "injected")
    if name.endswith("leak"):  # a leak valve passes less than the largest hole
        steps = [step.model_copy(update={"size": draw.uniform(0, 2) * fault.usual}) for step in steps]
    experiment = specimen(rig, draw, steps, mismatch=0.3 if kind == "healthy" else 0.1, rough=rough)
    assert experiment.emulator
    if kind == "hidden":
        size = draw.uniform(0.5, 2) * fault.usual / (2 if name.endswith("gain") else 1)
        experiment.emulator.plant.faults.add(Fault(name, size, at, ramp))
    summary = experiment.run()
    if has_spilt(experiment.emulator.plant):
        return "SPILT"
    if any(words in summary.cause for words in SENSOR_TRIPS):
        return "FALSE TRIP"
    has_paused = any("paused" in event.data for event in summary.events)
    return summary.status + " after a proof test" * has_paused


def in_process(runs: int, seed: int, rigs: Sequence[Rig], rough: bool = False) -> dict[str, Counter[str]]:
    sound = ("healthy", "injected", "hidden")
    results: dict[str, Counter[str]] = {kind: Counter() for kind in (*FAILURES, *sound)}
    for number in range(runs // 2):
        kind = list(FAILURES)[number % len(FAILURES)]
        results[kind][failed_sensor(f"{seed} {number}", kind, rough, rigs)] += 1
        kind = sound[number % len(sound)]
        results[kind][sound_sensors(f"{seed} {number}", kind, rough, rigs)] += 1
    return results


# Full flow takes it from its setpoint to the rim in about 25 s, so a few careless runs would spill it.
SMALL_RIG = """
tanks.T = { area = 0.005, height = 0.6, initial = 0.2 }
pumps.P = { to = "T", max_flow = 1e-4, modbus = { address = 40001, scale = 1e-4 } }
valves.V = { from = "T", area = 1e-5 }
sensors.h = { tank = "T", noise = 0.0005, modbus = { address = 30001, type = "int16", scale = 1e-4 } }
loops.level = { sensor = "h", pump = "P", setpoint = 0.25, kp = 6, ti = 30 }
emulator.watchdog = 0
safety.persist = 60
"""
MISHAPS = ("none", "kill bench", "kill guardian, then bench", "freeze bench", "short outage", "long outage", "sensor")
RUN_SECONDS = 6
STOP_WITHIN = 8.0  # s from when a bench has ended and the rig can be reached, to pumps off


class Script:
    """One served rig, and the runs on it."""

    def __init__(self, seed: str, server: Server, folder: Path) -> None:
        self.results: list[tuple[str, str]] = []
        self._draw = random.Random(seed)
        self._server = server
        self._folder = folder
        self._back_at = 0.0
        self._is_sound = True

    def run(self) -> None:
        mishap = self._draw.choice(MISHAPS)
        was_reachable = time.monotonic() > self._back_at
        command = [sys.executable, "-m", "tui", "run", "rig.toml", "--link", self._server.url, "--json"]
        command += ["--duration", str(RUN_SECONDS), "--method", "filters"]
        environment = os.environ | {"TANKBENCH_STATE": str(self._folder)}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with psutil.Popen(command, cwd=self._folder, env=environment, **pipes) as bench:
            while bench.poll() is None and not self._is_pumping:
                time.sleep(0.05)
            time.sleep(self._draw.uniform(0.3, 2))
            with suppress(psutil.NoSuchProcess):
                self._strike(mishap, bench)
            output = bench.communicate()[0]
        status = json.loads(output)["status"] if output else "killed"
        is_undisturbed = self._is_sound and was_reachable and mishap in ("none", "short outage")
        label = mishap if self._is_sound else "after a sensor's failure"
        self.results.append((label, self._verdict(status, is_undisturbed)))

    @property
    def _is_pumping(self) -> bool:
        return self._server.plant.commands["P"] > 0

    def _strike(self, mishap: str, bench: psutil.Popen) -> None:
        if mishap == "kill guardian, then bench":
            for guardian in bench.children():
                guardian.kill()
            time.sleep(3)
        if "kill" in mishap:
            bench.kill()
        elif mishap == "freeze bench":
            bench.send_signal(signal.SIGSTOP)
            time.sleep(4)
            bench.send_signal(signal.SIGCONT)
        elif "outage" in mishap:
            seconds = self._draw.uniform(0.2, 0.9) if mishap == "short outage" else self._draw.uniform(3, 10)
            self._back_at = time.monotonic() + seconds
            self._server.vanish(seconds)
        elif mishap == "sensor" and self._is_sound:
            self._is_sound = False
            fail(self._server.plant, "h", self._draw.choice(list(FAILURES.values())[:-1]), self._server.plant.t)

    def _verdict(self, status: str, is_undisturbed: bool) -> str:
        if status == "completed" and self._is_pumping:
            return "FALSE SUCCESS"
        if time.monotonic() > self._back_at and not self.pumps_stop():  # else the script tries again at once
            return "PUMP LEFT ON"
        if self._server.plant.spilled:
            return "SPILT"
        return "FALSE TRIP" if is_undisturbed and status != "completed" else status

    def pumps_stop(self) -> bool:
        deadline = max(time.monotonic(), self._back_at) + STOP_WITHIN
        while self._is_pumping and time.monotonic() < deadline:
            time.sleep(0.05)
        return not self._is_pumping


def script(seed: str, runs: int) -> list[tuple[str, str]]:
    url = random.Random(f"link {seed}").choice(("modbus-tcp://127.0.0.1:0", "modbus-rtu://pty", "serial://pty"))
    with tempfile.TemporaryDirectory() as folder, served(parse_rig(SMALL_RIG), url) as server:
        Path(folder, "rig.toml").write_text(SMALL_RIG)
        each = Script(seed, server, Path(folder))
        for _ in range(runs):
            each.run()
        return [*each.results, ("the script's end", "safe" if each.pumps_stop() else "PUMP LEFT ON")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=280)
    parser.add_argument("--scripts", type=int, default=4)
    parser.add_argument("--restarts", type=int, default=8, help="runs in each script")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rough", action="store_true", help="in process, with `rough` of [emulator]")
    parser.add_argument("--rigs", nargs="+", default=RIGS, choices=RIGS, help="in process")
    parser.add_argument("--bare", action="store_true", help="without the float switches that `check` asks for")
    parser.add_argument("--flows", type=float, default=1.0, help="the share of their flows that those rigs have")
    options = parser.parse_args()
    rigs = [slowed(load_rig(name), options.flows) for name in options.rigs]
    rigs = rigs if options.bare else list(map(as_advised, rigs))
    results = in_process(options.runs, options.seed, rigs, options.rough)
    with ThreadPoolExecutor(4) as pool:  # they mostly sleep
        for runs in pool.map(lambda n: script(f"{options.seed} {n}", options.restarts), range(options.scripts)):
            for mishap, outcome in runs:
                results.setdefault(f"link: {mishap}", Counter())[outcome] += 1
    for kind, outcomes in results.items():
        print(f"{kind:<34}", ", ".join(f"{count} {outcome}" for outcome, count in sorted(outcomes.items())))
    sys.exit(any(outcome.isupper() for outcomes in results.values() for outcome in outcomes))


if __name__ == "__main__":
    main()
