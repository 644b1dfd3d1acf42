"""The noise of a healthy rig and the errors that its fitted model still has. All thresholds follow from these."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bench.calibration import tuning
from bench.calibration.constants import Key, changed
from bench.calibration.glitches import without_glitches
from bench.calibration.readings import block_means, refresh_and_noise, traits
from bench.calibration.tuning import Shares
from bench.core.model import FLOW_UNCERTAINTY, RigModel
from bench.core.rig import Rig
from bench.logs.reader import Samples
from fdi.glr.learning import Blocks, Levels, likeliest, trace
from fdi.glr.scaled_model import ScaledModel
from fdi.model import Array

Values = dict[Key, Any]


def learn_margins(rig: Rig, logs: Sequence[Samples], misfit: float = 0.0) -> Values:
    """Keys of the rig file, such as ("sensors", "h1", "noise"), for a fitted rig and its healthy logs.

    The likeliest levels predict the next second. `misfit`, the error of a long simulation in plain faults, keeps
    them from promising more than that bears out.
    """
    logs = [log for log in logs if len(log.t) >= tuning.SHORTEST_LOG]
    if not logs:
        return {}
    values = traits(rig, logs) | dict(_explored(rig, logs))
    logs = [without_glitches(log) for log in logs]
    refresh, noise = refresh_and_noise(rig, logs)
    blocks, averaged = block_means(RigModel(rig), logs, refresh, noise)
    if blocks:
        levels, explored = _likeliest(changed(rig, values), blocks, noise / np.sqrt(averaged), misfit)
        values |= _of_flows(rig, levels, explored)
        values |= _of_tanks_and_sensors(rig, levels, tuning.FAINT_COLOUR)
        slow_noise = levels.noise * np.sqrt(averaged)  # what is smooth from sample to sample shows only in the blocks
        noise = np.where(slow_noise > tuning.SLOW_NOISE * noise, slow_noise, noise)
    return values | _by_sensor(rig, "refresh", refresh) | _by_sensor(rig, "noise", noise)


def _explored(rig: Rig, logs: Sequence[Samples]) -> Iterator[tuple[Key, tuple[float, ...]]]:
    commands = np.concatenate([log.u for log in logs])
    for name, u in zip(rig.actuators, commands.T, strict=True):
        if (u > 0).any():
            usual = np.quantile(u[u > 0], [tuning.RARE_COMMANDS, 1 - tuning.RARE_COMMANDS]).clip(0, 1)
            yield (_table(rig, name), name, "explored"), tuple(usual.tolist())


def _likeliest(rig: Rig, blocks: Sequence[Blocks], noise: Array, misfit: float) -> tuple[Levels, dict[str, float]]:
    """The levels, and for each flow how well the logs explore its curve, from 0 to 1."""
    start = _uniform(rig, noise, tuning.START)
    generous = _of_flows(rig, start, {}) | _of_tanks_and_sensors(rig, start, faint=0.0)
    plant = ScaledModel(RigModel(changed(rig, generous)), rare=False)
    traces = [trace(plant, log) for log in blocks]
    prior = _uniform(rig, noise, tuning.EXPECTED)
    most = _uniform(rig, math.inf * noise, tuning.MOST)
    levels = likeliest(traces, prior, start, most)
    steepness = np.median(np.concatenate([each.steepness for each in traces]), axis=0)
    levels = _no_less_than_misfit(rig, levels, misfit, steepness)
    spreads = np.concatenate([each.positions for each in traces]).std(axis=0)
    return levels, dict(zip(_flows(rig), np.minimum(1, spreads / tuning.EXPLORED).tolist(), strict=True))


def _uniform(rig: Rig, noise: Array, shares: Shares) -> Levels:
    heights = np.array([tank.height for tank in rig.tanks.values()])
    spans = np.array([rig.span(name) for name in rig.sensors])
    flows = np.ones(len(_flows(rig)))
    return Levels(
        noise,
        disturbance=shares.disturbance * heights,
        flutter=shares.flutter * flows,
        wander=shares.wander * flows,
        roughness=shares.roughness * flows,
        timing=shares.timing * max(1.0, rig.sample_time) * flows,
        colour=shares.colour * spans.repeat(len(tuning.COLOURS)),
    )


def _no_less_than_misfit(rig: Rig, levels: Levels, misfit: float, steepness: Array) -> Levels:
    excess = math.sqrt(np.clip(misfit, tuning.HARMLESS_MISFIT, tuning.MOST_MISFIT)) - math.sqrt(tuning.HARMLESS_MISFIT)
    least = _uniform(rig, levels.noise, Shares(*(excess * share for share in tuning.PER_MISFIT)))
    least = least._replace(roughness=least.roughness / steepness)  # the filter multiplies it by that
    return Levels(*map(np.maximum, levels, least))


def _of_flows(rig: Rig, levels: Levels, explored: dict[str, float]) -> Values:
    values: Values = {}
    for i, name in enumerate(_flows(rig)):
        table = _table(rig, name)
        part = rig.pumps.get(name) or rig.valves[name]
        stated = FLOW_UNCERTAINTY if part.uncertainty is None else part.uncertainty
        unexplored = 1 - explored.get(name, 1.0)
        least = max(tuning.LEAST_UNCERTAINTY, tuning.UNEXPLORED_UNCERTAINTY * unexplored)
        values[table, name, "uncertainty"] = max(stated, least)
        values[table, name, "roughness"] = max(levels.roughness.item(i), tuning.UNEXPLORED_ROUGHNESS * unexplored)
        values[table, name, "flutter"] = levels.flutter.item(i)
        values[table, name, "wander"] = levels.wander.item(i)
        values[table, name, "timing"] = levels.timing.item(i)
    return values


def _of_tanks_and_sensors(rig: Rig, levels: Levels, faint: float) -> Values:
    values = _by_sensor(rig, "noise", levels.noise)
    for name, disturbance in zip(rig.tanks, levels.disturbance.tolist(), strict=True):
        values["tanks", name, "disturbance"] = disturbance
    colours = levels.colour.reshape(len(rig.sensors), -1).tolist()
    for (name, sensor), white, colour in zip(rig.sensors.items(), levels.noise, colours, strict=True):
        least = (tuning.LEAST_OFFSET if sensor.tank else tuning.LEAST_METER_OFFSET) * rig.span(name)
        values["sensors", name, "uncertainty"] = max(sensor.uncertainty or 0, least)
        pairs = tuple((time, sd) for time, sd in zip(tuning.COLOURS, colour, strict=True) if sd > faint * white)
        if pairs or sensor.colour:
            values["sensors", name, "colour"] = pairs
    return values


def _by_sensor(rig: Rig, key: str, values: Array) -> Values:
    return {("sensors", name, key): value for name, value in zip(rig.sensors, values.tolist(), strict=True) if value}


def _flows(rig: Rig) -> list[str]:
    """The pumps and valves that can clog, in the order of the model's faults."""
    return [*rig.pumps, *(name for name, valve in rig.valves.items() if not valve.is_leak_valve)]


def _table(rig: Rig, name: str) -> str:
    return "pumps" if name in rig.pumps else "valves"
