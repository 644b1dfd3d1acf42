"""Sensors that fail and sensors that only seem to, on the emulator in this process."""

import math
import re

import numpy as np
import pytest

from bench.calibration.constants import changed
from bench.check.survey import check_rig
from bench.core.orders import Acknowledge, Set
from bench.core.rig import load_rig, parse_rig
from bench.core.scenario import Scenario
from bench.runtime.experiment import Experiment
from bench.safety import rest
from bench.safety.trips import Knowledge, Safety
from bench.safety.water import longest_sample_times
from benchmarks import mishaps
from benchmarks.mishaps import FAILURES, fail
from plant_emulator.faults import Fault
from plant_emulator.imperfections import Imperfections
from tests.helpers import rig_text, simulate


def run_with(failure, *steps, rig="dts200", at=10, duration=150):
    rig = load_rig(rig) if isinstance(rig, str) else rig
    experiment = Experiment(rig, scenario=Scenario(step=steps), methods=(), duration=duration, speed=math.inf)
    fail(experiment.emulator.plant, "h1", failure, at)
    return experiment.run(), experiment.emulator.plant


@pytest.mark.parametrize("rig", mishaps.RIGS[:3])
@pytest.mark.parametrize(
    ("failure", "at", "cause"),
    [
        ("tube off", 10, "h1 has jumped down"),
        ("3.6 mA", 10, "h1 has jumped down"),
        ("half gain", 10, "h1 has jumped down"),
        ("tube leaks", 10, "h1 doesn't rise"),
        ("tube off", 0, "h1 doesn't rise"),
        ("tube blocked", 10, "h1 doesn't rise"),
    ],
)
def test_a_sensor_that_fails_but_keeps_its_noise_trips_before_a_spill(rig, failure, at, cause):
    summary, plant = run_with(FAILURES[failure], {"at": 15, "set": "P1", "to": 1}, rig=rig, at=at)
    assert (summary.status, plant.spilled) == ("tripped", 0)
    assert summary.cause.startswith(cause)


def test_a_small_lasting_drop_trips_only_where_it_could_spill():
    def slipped(level, *_):
        return level - 0.06

    assert run_with(slipped, duration=40)[0].status == "completed"
    summary, plant = run_with(slipped, {"at": 0, "set": "level1", "to": 0.57})
    assert (summary.cause, plant.spilled) == ("h1 has jumped down, and T1 may be full", 0)


@pytest.mark.parametrize("size", [0.1, -0.4])
def test_glitches_of_two_seconds_do_not_trip(size):
    summary, _ = run_with(lambda level, last, height, since: level + size * (since % 15 < 2), duration=60)
    assert summary.status == "completed"


@pytest.mark.parametrize(
    ("rig", "fault", "size"),
    [("dts200", "h1.bias", 0.3), ("dts200", "P1.clog", 1), ("arduino", "T1.leak", 1e-3), ("arduino", "V13.clog", 1)],
)
def test_no_injected_fault_casts_doubt_on_a_sensor(rig, fault, size):
    assert simulate(rig, 100, {"at": 10, "fault": fault, "size": size})[0].summary.status == "completed"


@pytest.mark.parametrize(("fault", "size"), [("h1.bias", -0.05), ("P1.clog", 0.6), ("T1.leak", 2e-5), ("V13.clog", 1)])
def test_a_fault_that_only_the_rig_knows_of_is_left_to_the_methods(fault, size):
    experiment = Experiment(load_rig("dts200"), methods=(), duration=150, speed=math.inf)
    experiment.emulator.plant.faults.add(Fault(fault, size, at=10))
    assert experiment.run().status == "completed"


def test_an_operator_can_acknowledge_a_doubt():
    experiment = Experiment(load_rig("dts200"), methods=(), duration=30, speed=math.inf, attended=True)
    fail(experiment.emulator.plant, "h1", FAILURES["slipped"], 5)
    ticks = []
    experiment.watch(ticks.append)
    for t in experiment.steps():
        if t == 20:
            assert (ticks[-1].sent[0], "jumped" in ticks[-1].health.trip) == (0, True)
            experiment.send(Acknowledge())
            experiment.send(Set(name="P1", to=0.2))
    assert (ticks[-1].sent[0], ticks[-1].health.trip) == (0.2, "")


def test_no_pump_starts_into_a_full_tank():
    rig = parse_rig(rig_text("dts200").replace("initial = 0.40", "initial = 0.61"))
    experiment, ticks = simulate(rig, 5, {"at": 0, "set": "P1", "to": 1})
    assert experiment.summary.status == "tripped"
    assert not any(tick.sent[0] for tick in ticks)


def test_a_sample_time_in_which_a_tank_can_spill_fails_the_check_and_trips_in_time():
    assert not check_rig(load_rig("dts200"), None).problems
    slow = parse_rig(rig_text("dts200").replace("sample_time = 0.1", "sample_time = 100"))
    report = check_rig(slow, None)
    assert report.exit_status == 2
    assert "make `sample_time` 4.7 or less" in report.problems[0].message
    experiment, _ = simulate(slow, 600, {"at": 0, "set": "P1", "to": 1})
    assert "before the next sample" in experiment.summary.cause
    assert experiment.emulator.plant.spilled == 0


def test_the_emulator_works_a_float_switch():
    switch = '[interlocks]\nfloat = { ok = 1, tank = "T1", level = 0.45, modbus = { address = 10001 } }'
    experiment, _ = simulate(parse_rig(rig_text("dts200") + switch), 60, {"at": 0, "set": "P1", "to": 1})
    assert experiment.summary.cause == "interlock float has acted"
    assert experiment.emulator.plant.levels["T1"] == pytest.approx(0.45, abs=0.002)


def test_a_short_mix_of_mishaps(monkeypatch):
    monkeypatch.setattr(mishaps, "DURATION", 220.0)
    rigs = [mishaps.as_advised(load_rig(name)) for name in mishaps.RIGS]
    outcomes = {outcome for counts in mishaps.in_process(6, 1, rigs).values() for outcome in counts}
    assert {outcome.split()[0] for outcome in outcomes} == {"tripped", "completed"}


def test_glitches_do_not_pass_for_a_blocked_sensor_that_moves():
    def blocked(level, last, height, since):
        return last + 0.012 * (since % 6 < 1.5)

    summary, plant = run_with(blocked, {"at": 15, "set": "level1", "to": 0.43})
    assert "h1 doesn't rise" in summary.cause
    assert not plant.spilled


@pytest.mark.parametrize("rig", ["dts200", "stacked", "arduino"])
@pytest.mark.parametrize("damping", [0.5, 1.5])
def test_a_slip_trips_though_the_transmitter_damps_it(rig, damping):
    def slipping(level, last, height, since):
        return level + 0.25 * height * math.expm1(-since / damping)

    assert run_with(slipping, rig=rig, duration=40)[0].cause.startswith("h1 has jumped down")


def test_a_tank_dumped_by_hand_with_the_pumps_off_casts_no_doubt():
    stopped = Scenario(step=[{"at": 0, "set": pump, "to": 0} for pump in ("P1", "P2")])
    experiment = Experiment(load_rig("dts200"), scenario=stopped, methods=(), duration=30, speed=math.inf)
    experiment.emulator.plant.faults.add(Fault("T1.leak", 4.5e-4, at=2))
    levels = {}
    experiment.watch(lambda tick: levels.update({round(tick.t, 1): tick.readings[0]}))
    assert experiment.run().status == "completed"
    assert levels[2] - levels[3] > 0.07  # six times what the file's valves could drain


def test_a_sensor_that_sticks_just_below_its_setpoint_fails_a_proof_test():
    step = {"at": 101, "set": "level1", "to": 0.403}
    summary, plant = run_with(FAILURES["tube blocked"], step, at=100, duration=3000)
    assert summary.cause.endswith("it is stuck")
    assert plant.spilled == 0


def test_a_sensor_that_was_stuck_before_the_run_is_tested_before_a_strong_pump_spills():
    experiment = Experiment(load_rig("dts200"), methods=(), duration=1500, speed=math.inf)
    experiment.send(Set(name="level1", to=0.405))
    plant = experiment.emulator.plant
    plant.faults.add(Fault("P1.clog", -0.5, at=0))  # half as strong again as its file says
    fail(plant, "h1", FAILURES["tube blocked"], 0)
    assert experiment.run().cause.endswith("it is stuck")
    assert plant.spilled == 0


@pytest.mark.parametrize(("share", "at"), [(0.35, 0), (0.15, 0), (0.35, 66), (0.35, 70)])
def test_a_rise_that_a_stuck_reading_hides_is_not_learnt_as_an_error_of_the_model(share, at):
    rig = mishaps.slowed(load_rig("spherical"), share)
    scenario = Scenario(step=[{"at": 60, "set": "P1", "to": 0.85}] if at else [])
    experiment = mishaps.Rehearsal(rig, scenario=scenario, methods=(), duration=400, speed=math.inf)
    plant = experiment.emulator.plant
    if not at:  # the loop has nothing to correct, and the pump is far stronger than its file says
        plant.faults.add(Fault("P1.clog", -0.45, at=0))
    fail(plant, "h1", FAILURES["tube blocked"], at)
    assert experiment.run().cause.endswith("it is stuck")
    assert plant.spilled == 0


@pytest.mark.parametrize(("kind", "pauses"), [(Experiment, 0), (mishaps.Rehearsal, 1)])
def test_a_reading_that_never_moves_is_tested_once_and_only_on_a_real_rig(kind, pauses):
    rig = load_rig("spherical").model_copy(update={"emulator": Imperfections(ideal=True)})
    summary = kind(rig, methods=(), duration=600, speed=math.inf).run()
    assert (summary.status, len(summary.notes)) == ("completed", pauses)


def test_a_rise_from_nowhere_in_a_tank_that_hardly_drains_starts_no_proof_test():
    shut = {"V20": 0.0, "V32": 0.0}
    rig = load_rig("dts200")
    safety = Safety(rig)
    for k in range(3000):
        level = 0.1 + 2e-4 * min(k, 1000)  # T3 rises with T1, through a far wider valve than the file's
        readings = {"h1": level + k % 2 * 1e-4, "h2": 0.1 + k % 2 * 1e-4, "h3": level + k % 2 * 2e-4}
        safety.check(0.1 * k, readings, rig.safe_commands | shut | {"P1": 0.3 if k < 1000 else 0.001}, linked=True)
        assert (safety.trip, safety.under_test) == (None, [])


def test_a_sound_sensor_on_a_slowly_growing_leak_passes_its_proof_test():
    experiment = Experiment(load_rig("dts200"), methods=(), duration=900, speed=math.inf)
    experiment.emulator.plant.faults.add(Fault("T1.leak", 1.2e-5, at=100, ramp=800))
    ticks = []
    experiment.watch(ticks.append)
    summary = experiment.run()
    assert summary.status == "completed"
    assert summary.notes[0].startswith("Pumps paused to test h1")
    paused = [tick for tick in ticks[1:] if not tick.sent[:2].any()]
    assert 0 < len(paused) * 0.1 < 6 * len(summary.notes)
    assert all(not tick.commands[:2].any() for tick in paused)  # the methods know of it


def test_a_pump_too_weak_to_make_up_for_the_pause_casts_no_doubt():
    experiment = Experiment(load_rig("spherical"), methods=(), duration=250, speed=math.inf)
    experiment.emulator.plant.faults.add(Fault("P1.clog", 0.5, at=30, ramp=100))
    summary = experiment.run()
    assert summary.notes[0].startswith("Pumps paused to test h1")
    assert summary.status == "completed"


@pytest.mark.parametrize(("fallen", "goes_on"), [(0.0, True), (0.02, False)])
def test_a_proof_test_goes_on_in_the_next_run_unless_the_reading_has_moved(fallen, goes_on):
    rig = load_rig("dts200")

    def readings(k, fallen=0.0):
        return {name: rig.tanks[each.tank].initial + k % 2 * 1e-4 - fallen for name, each in rig.sensors.items()}

    safety = Safety(rig, Knowledge())
    for k in range(5000):
        safety.check(0.1 * k, readings(k), rig.safe_commands | {"P1": 0.3 + 5e-5 * k, "P2": 0.2}, linked=True)
        if safety.under_test:
            break
    assert (safety.trip, safety.allows_pumps) == (None, False)
    safety = Safety(rig, safety.knowledge)
    for k in range(10):
        safety.check(0.1 * k, readings(k, fallen), rig.safe_commands | {"P1": 0.6, "P2": 0.2}, linked=True)
    assert (safety.trip, safety.allows_pumps) == (None, not goes_on)


def test_a_sensor_that_sticks_near_the_trip_level_is_tested_in_time():
    rig = parse_rig(rig_text("stacked").replace("0.35", "0.56"))
    summary, plant = run_with(
        FAILURES["tube blocked"], {"at": 301, "set": "level1", "to": 0.5615}, rig=rig, at=300, duration=3000
    )
    assert (summary.status, plant.spilled) == ("tripped", 0)


def test_a_failed_proof_test_can_be_acknowledged():
    experiment = Experiment(load_rig("spherical"), methods=(), duration=300, speed=math.inf, attended=True)
    experiment.send(Set(name="level1", to=1.21))
    fail(experiment.emulator.plant, "h1", FAILURES["tube blocked"], 0)
    ticks = []
    experiment.watch(ticks.append)
    steps = experiment.steps()
    while not (ticks and ticks[-1].health.trip):
        next(steps)
    assert ticks[-1].health.trip.endswith("it is stuck")
    experiment.send(Acknowledge())
    next(steps)
    steps.close()
    assert not ticks[-1].health.trip


def test_what_falls_from_a_tank_above_counts_towards_a_spill():
    alone = parse_rig(rig_text("quadruple").replace('from = "T3", to = "T1", outlet = "free"', 'from = "T3"'))
    assert longest_sample_times(load_rig("quadruple"))["T1"] < 0.65 * longest_sample_times(alone)["T1"]


@pytest.mark.parametrize("specimen", range(4))
@pytest.mark.parametrize("lags", [{}, {("pumps", "P1", "lag"): 2.0, ("sensors", "h1", "lag"): 1.5}])
def test_a_quick_tank_trips_as_early_as_its_stated_lags_need(lags, specimen):
    flaws = Imperfections(mismatch=0.1, specimen=specimen)
    rig = changed(load_rig("spherical"), lags).model_copy(update={"emulator": flaws})
    experiment, _ = simulate(rig, 60, {"at": 5, "set": "P1", "to": 1})
    assert experiment.summary.cause.startswith("high level in T1")
    assert experiment.emulator.plant.spilled == 0


@pytest.mark.parametrize(("name", "before", "after"), [("dts200", 0.35, 0.65), ("spherical", 0.62, 0.85)])
def test_a_stuck_reading_that_seems_to_move_as_the_flow_rises_is_still_tested(name, before, after):
    rig = load_rig(name)
    band = rest.BAND * rig.tanks["T1"].height
    rig = changed(rig, {("sensors", "h1", "noise"): band / 10})

    def stuck_at_the_edge(level, last, height, since):
        return last + band * np.interp(since, [0, 60, 61], [0, 0.7, 1.4])

    steps = {"at": 0, "set": "P1", "to": before}, {"at": 60, "set": "P1", "to": after}
    summary, plant = run_with(stuck_at_the_edge, *steps, rig=rig, at=0, duration=600)
    assert summary.cause.endswith("it is stuck")
    assert plant.spilled == 0


def with_float_switch(level):
    switch = f'[interlocks]\nfloat = {{ ok = 1, tank = "T1", level = {level}, modbus = {{ address = 10001 }} }}'
    return parse_rig(rig_text("spherical").replace("sample_time = 0.5", "sample_time = 0.05") + switch)


def test_check_asks_for_a_float_switch_in_a_quick_tank_and_that_one_prevents_the_spill():
    (problem,) = check_rig(with_float_switch(1.99), None).problems
    assert (problem.severity, problem.kind) == ("warning", "quick")
    assert "T1 fills in 10 s" in problem.message
    advised = with_float_switch(re.search(r"float switch at (\S+) m", problem.message)[1])
    assert not check_rig(advised, None).problems

    def slipping(level, last, height, since):
        return level + 0.5 * math.expm1(-since / 3)

    step = {"at": 0, "set": "level1", "to": 1.55}
    assert run_with(slipping, step, rig=with_float_switch(2.5), at=60)[1].spilled > 0
    summary, plant = run_with(slipping, step, rig=advised, at=60)
    assert (summary.cause, plant.spilled) == ("interlock float has acted", 0)


MEASURED_SUMP = """
water_volume = 0.01
tanks.top = { area = 0.01, height = 0.5, elevation = 0.5, initial = 0.2 }
tanks.sump = { area = 0.04, height = 0.4, initial = 0.2 }
pumps.P = { from = "sump", to = "top", max_flow = 1e-4, modbus = { address = 40001, scale = 1e-4 } }
valves.V = { from = "top", to = "sump", area = 2e-5 }
sensors.h1 = { tank = "sump", modbus = { address = 30001, scale = 1e-4 } }
"""


def test_check_asks_for_a_float_switch_in_a_tank_whose_level_comes_from_the_water_volume():
    rig = parse_rig(MEASURED_SUMP)
    (problem,) = check_rig(rig, None).problems
    assert (problem.kind, problem.signals) == ("unmeasured", ("top",))
    step = {"at": 0, "set": "P", "to": 1}
    assert run_with(FAILURES["tube blocked"], step, rig=rig, at=0)[1].spilled > 0
    summary, plant = run_with(FAILURES["tube blocked"], step, rig=mishaps.as_advised(rig), at=0)
    assert (summary.cause, plant.spilled) == ("interlock float_top has acted", 0)
    assert not check_rig(parse_rig(MEASURED_SUMP.replace("height = 0.5", "height = 1.1")), None).problems
