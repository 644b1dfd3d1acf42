"""Tests on an emulated rig. With `pytest --tankbench-link URL` the same tests move real water."""

import pytest


def test_the_pump_fills_its_tank(rig):
    before = rig.readings["h1"]
    rig.set("P1", 1.0)
    assert rig.step(3)["h1"] > before + 0.004


@pytest.mark.tankbench("dts200", methods=["auto"], seed=1)
def test_a_biased_sensor_is_named(rig):
    rig.step(8)
    rig.inject("h2.bias", 0.02)
    rig.step(2)
    assert rig.diagnoses["auto"].explanations[0].sizes == {"h2.bias": pytest.approx(0.02, rel=0.2)}
