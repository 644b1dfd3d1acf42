"""Sensors that fail outright."""

import numpy as np
import pytest

from bench.core.rig import parse_rig
from tests.auto.cases import Run, calibrated, closed_tank, record, unlike_its_file


@pytest.mark.parametrize(
    ("kind", "value"), [("stuck", None), ("dead", np.nan), ("dead", 0.0), ("range", 0.9), ("range", 0.62)]
)
def test_a_failure_is_named_as_such_and_clears(kind, value):
    log = record(unlike_its_file(sample_time=0.1), 30)
    log.y[(log.t >= 10) & (log.t < 20), 2] = log.y[100, 2] if value is None else value
    run = Run(calibrated(), log)
    assert {frozenset(names) for t in run.alarms for names in run.names(t)} == {frozenset({f"h3.{kind}"})}
    assert 10 < run.alarms[0] < 14
    assert run.alarms[-1] < 21
    found = run.best(19)[f"h3.{kind}"]
    assert (found.size, found.onset) == (None, pytest.approx(10, abs=0.5))


def test_a_sensor_that_is_dead_from_the_start_leaves_the_others_working():
    log = record(unlike_its_file(), 80, {"at": 70, "fault": "h1.bias", "size": 0.012})
    log.y[:, 2] = np.nan
    run = Run(calibrated(), log)
    assert run.names(69) == [{"h3.dead"}]
    assert run.names()[0] == {"h3.dead", "h1.bias"}


def test_a_quiet_sensor_is_found_stuck_once_it_should_have_moved():
    rig = unlike_its_file(quiet=("noise = 0.0005", "noise = 0.00003"))
    steps = {"at": 30, "fault": "h3.stuck", "size": 1}, {"at": 40, "set": "level1", "to": 0.46}
    assert Run(rig, record(rig, 120, *steps)).names() == [{"h3.stuck"}]


def test_a_sensor_that_turns_noisy():
    run = Run(
        calibrated(), record(unlike_its_file(sample_time=0.1), 25, {"at": 10, "fault": "h3.noisy", "size": 0.006})
    )
    assert run.names() == [{"h3.noisy"}]


def test_a_bias_on_a_sensor_too_quiet_to_flicker_is_no_failure():
    rig = parse_rig(
        'tanks.T = { area = 0.1, height = 1, initial = 0.5 }\nsensors.h = { tank = "T" }\nemulator.ideal = true'
    )
    run = Run(rig, record(rig, 60, {"at": 20, "fault": "h.bias", "size": 0.03}))
    assert run.at().explanations[0].sizes == pytest.approx({"h.bias": 0.03}, rel=0.05)


def test_a_bias_on_a_sensor_that_rests_on_a_step_of_its_converter_is_no_failure():
    rig = closed_tank("noise = 0.00001")
    pumping = {"at": 5, "set": "P", "to": 0.1}, {"at": 15, "set": "P", "to": 0}
    assert Run(rig, record(rig, 100, *pumping, {"at": 40, "fault": "h.bias", "size": 0.03})).names() == [{"h.bias"}]


def test_a_flow_meter_on_a_pump_near_its_dead_zone_raises_no_alarm():
    rig = unlike_its_file(
        sample_time=0.1, meter=("[sensors]", '[sensors]\nq1 = { pump = "P1" }\nq20 = { valve = "V20" }')
    )
    steps = {"at": 10, "set": "P1", "to": 0}, {"at": 10, "set": "P2", "to": 0}, {"at": 40, "set": "P1", "to": 0.02}
    assert len(Run(rig, record(rig, 60, *steps)).alarms) == 0
