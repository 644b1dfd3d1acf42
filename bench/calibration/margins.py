"""The last stage of a calibration: the noise and the remaining model error, from which all thresholds follow."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bench.logs.reader import Samples
from bench.model import RigModel
from bench.rig import Rig
from fdi.auto.learning import Levels, likeliest, trace
from fdi.auto.method import Auto
from fdi.auto.plant import Plant
from fdi.model import Array, InputHistory
from plant_emulator.faults import split

Margins = dict[tuple[str, str, str], float]

BLOCK, LONGEST_BLOCK = 1.0, 4.0  # s; readings are averaged over blocks, since the margins concern slower things
MOST_BLOCKS = 1500  # on a rig of up to four tanks; fewer on a larger one
GENEROUS = {
    "flutter": 0.03,
    "wander": 1e-3,
    "roughness": 0.01,
    "disturbance": 1e-4,
}  # the last is a share of the height, like noise's
EXPECTED = {
    "flutter": 2e-3,
    "wander": 2e-4,
    "roughness": 2e-3,
    "disturbance": 1e-5,
}  # what is assumed where the logs can't tell
LEAST_UNCERTAINTY, UNEXPLORED_UNCERTAINTY = 0.01, 0.05  # of a flow, and of one that the logs hold at one value
UNEXPLORED_ROUGHNESS = 0.01
EXPLORED = 0.1  # the standard deviation of a flow's logarithm at which its curve counts as known
LEAST_OFFSET = 1e-3  # of a sensor's span
SAFETY, WIDENING = 1.2, 1.5
NERVOUS = 3.0  # false alarms an hour: set to this, `auto` must still pass the logs


def learn_margins(rig: Rig, logs: Sequence[Samples]) -> Margins:
    """Keys of the rig file, such as ("sensors", "h1", "noise"), for a fitted rig and its healthy logs."""
    model, logs = RigModel(rig), [log for log in logs if len(log.t) >= 20]
    if not logs:
        return {}
    refresh = np.array([_refresh(logs, i) for i in range(len(rig.sensors))])
    noise = np.array([_noise(logs, i, refresh[i], rig.span(name)) for i, name in enumerate(rig.sensors)])
    blocks, averaged = _blocks(model, logs, refresh, noise)
    margins = _by_sensor(rig, "refresh", refresh) | _by_sensor(rig, "noise", noise)
    if not blocks:
        return margins
    learnt = _widened(rig, blocks, _likeliest(rig, blocks, noise / np.sqrt(averaged)))
    # Noise that is smooth from sample to sample shows only in the blocks.
    slow_noise = np.array([learnt["sensors", name, "noise"] for name in rig.sensors]) * np.sqrt(averaged)
    return margins | learnt | _by_sensor(rig, "noise", np.where(slow_noise > 1.1 * noise, slow_noise, noise))


def _by_sensor(rig: Rig, key: str, values: Array) -> Margins:
    return {("sensors", name, key): value for name, value in zip(rig.sensors, values.tolist(), strict=True) if value}


def _seen(log: Samples, sensor: int) -> tuple[Array, Array]:
    seen = np.isfinite(log.y[:, sensor])
    return log.t[seen], log.y[seen, sensor]


def _refresh(logs: Sequence[Samples], sensor: int) -> float:
    """The time between new values, where that is regular and longer than a sample."""
    seen = [_seen(log, sensor) for log in logs]
    waits = np.concatenate([np.diff(t[1:][np.diff(y) != 0]) for t, y in seen])
    if len(waits) < 20:
        return 0.0
    period, usual = np.median(np.concatenate([np.diff(t) for t, _ in seen])), np.median(waits)
    is_regular = usual > 1.5 * period and np.mean(waits < 0.7 * usual) < 0.05
    return float(waits[waits < 1.5 * usual].mean()) if is_regular else 0.0


def _noise(logs: Sequence[Samples], sensor: int, refresh: float, span: float) -> float:
    """From third differences, which a smooth level doesn't reach, and no less than the converter's rounding."""
    values = [y[np.diff(y, prepend=np.inf) != 0] if refresh else y for _, y in (_seen(log, sensor) for log in logs)]
    steps = np.abs(np.concatenate([np.diff(y) for y in values]))
    if np.count_nonzero(steps) < 10:
        return 1e-3 * span
    thirds = np.abs(np.concatenate([np.diff(y, 3) for y in values])) / np.sqrt(20)
    ordinary = thirds[thirds <= 2.5 * np.quantile(thirds, 0.9)]
    return float(max(np.sqrt(np.mean(ordinary**2)), 0.4 * np.quantile(steps[steps > 0], 0.02), 1e-5 * span))


def _blocks(model: RigModel, logs: Sequence[Samples], refresh: Array, noise: Array) -> tuple[list[Samples], Array]:
    """The logs in block means, and the mean number of independent readings in a block of each sensor."""
    duration, most = sum(log.t[-1] - log.t[0] for log in logs), MOST_BLOCKS * min(1, 4 / len(model.states))
    length = min(max(BLOCK, duration / most), LONGEST_BLOCK)
    blocks, shares = [], []
    for log in logs:
        period = float(np.median(np.diff(log.t)))
        size = max(1, round(length / period))
        count = min(len(log.t) // size, int(most * (log.t[-1] - log.t[0]) / duration))
        if count >= 10:
            blocks.append(_averaged(model, Samples(*(part[: count * size] for part in log)), size, noise))
            present = np.maximum(np.isfinite(log.y).mean(axis=0), 1e-3)
            shares += [np.maximum(refresh / period, 1 / present).clip(max=size) / size] * count
    return blocks, 1 / np.mean(shares or [1.0], axis=0)


def _averaged(model: RigModel, log: Samples, size: int, noise: Array) -> Samples:
    """Block means without spikes. Row k of the inputs is what the rig felt between blocks k - 1 and k."""
    history = InputHistory(model)
    felt = np.array([history.advance(t, u)[1] for t, u in zip(log.t.tolist(), log.u, strict=True)])
    middle = np.median(sliding_window_view(np.pad(log.y, ((2, 2), (0, 0)), "edge"), 5, axis=0), axis=2)
    y = np.ma.masked_invalid(np.where(np.abs(log.y - middle) > 5 * noise, middle, log.y))
    volumes = np.cumsum(felt * np.diff(log.t, prepend=log.t[0])[:, None], axis=0)
    t, volumes, y = (
        part.reshape(len(part) // size, size, *part.shape[1:]).mean(axis=1) for part in (log.t, volumes, y)
    )
    return Samples(t, np.vstack([felt[:1], np.diff(volumes, axis=0) / np.diff(t)[:, None]]), y.filled(np.nan))


def _likeliest(rig: Rig, blocks: Sequence[Samples], noise: Array) -> Margins:
    generous, expected = (_levels(RigModel(_with(rig, _uniform(rig, noise, each)))) for each in (GENEROUS, EXPECTED))
    plant = Plant(RigModel(_with(rig, _uniform(rig, noise, GENEROUS))))
    traces = [trace(plant, *log) for log in blocks]
    levels = likeliest(traces, expected, generous)
    explored = np.concatenate([each.positions for each in traces]).std(axis=0) / EXPLORED

    margins = _by_sensor(rig, "noise", levels.noise)
    for name, sensor in rig.sensors.items():
        margins["sensors", name, "uncertainty"] = max(sensor.uncertainty or 0, LEAST_OFFSET * rig.span(name))
    for name, disturbance in zip(rig.tanks, levels.disturbance.tolist(), strict=True):
        margins["tanks", name, "disturbance"] = disturbance
    for i, share in zip(np.flatnonzero(plant.is_share).tolist(), explored.tolist(), strict=True):
        name = split(plant.model.faults[i])[0]
        table = "pumps" if name in rig.pumps else "valves"
        unknown = max(LEAST_UNCERTAINTY, UNEXPLORED_UNCERTAINTY * (1 - share), plant.model.uncertainty[i])
        margins[table, name, "uncertainty"] = float(unknown)
        margins[table, name, "roughness"] = float(max(levels.roughness[i], UNEXPLORED_ROUGHNESS * (1 - share)))
        margins[table, name, "flutter"] = float(levels.flutter[i])
        margins[table, name, "wander"] = float(levels.wander[i])
    return margins


def _levels(model: RigModel) -> Levels:
    return Levels(model.noise, model.disturbance, model.flutter, model.wander, model.roughness)


def _uniform(rig: Rig, noise: Array, shares: Mapping[str, float]) -> Margins:
    margins = {("tanks", name, "disturbance"): shares["disturbance"] * tank.height for name, tank in rig.tanks.items()}
    for table in ("pumps", "valves"):
        margins |= {
            (table, name, key): shares[key]
            for name in getattr(rig, table)
            for key in ("flutter", "wander", "roughness")
        }
    return margins | _by_sensor(rig, "noise", noise)


def _widened(rig: Rig, blocks: Sequence[Samples], margins: Margins) -> Margins:
    """Real errors come in bursts that a variance understates, so widen until the logs pass with room to spare."""
    for attempt in range(6):
        factor = SAFETY * WIDENING**attempt
        wider = {key: value * (factor if key[2] in GENEROUS else 1) for key, value in margins.items()}
        model = RigModel(_with(rig, wider))
        if not any(_alarms(model, log) for log in blocks):
            break
    return wider


def _alarms(model: RigModel, log: Samples) -> bool:
    method, held = Auto(model, NERVOUS), np.vstack([log.u[1:], log.u[-1:]])
    return any(diagnosis.alarm and method.suspects_plant for diagnosis in map(method.step, log.t.tolist(), held, log.y))


def _with(rig: Rig, margins: Margins) -> Rig:
    """The rig with these margins, and with actuators that follow at once: the blocks hold what it felt."""
    tables = {table: dict(getattr(rig, table)) for table in ("tanks", "pumps", "valves", "sensors")}
    at_once = {
        (table, name, key): 0.0
        for table in ("pumps", "valves")
        for name in tables[table]
        for key in ("lag", "delay", "travel")
    }
    for (table, name, key), value in (margins | at_once).items():
        tables[table][name] = tables[table][name].model_copy(update={key: value})
    return rig.model_copy(update=tables)
