"""Runs on the emulator in which the first level sensor fails."""

import math

from bench.core.rig import load_rig
from bench.core.scenario import Scenario
from bench.runtime.experiment import Experiment
from benchmarks.mishaps import fail


def run_with(failure, *steps, rig="dts200", at=10, duration=150):
    rig = load_rig(rig) if isinstance(rig, str) else rig
    experiment = Experiment(rig, scenario=Scenario(step=steps), methods=(), duration=duration, speed=math.inf)
    fail(experiment.emulator.plant, "h1", failure, at)
    return experiment.run(), experiment.emulator.plant
