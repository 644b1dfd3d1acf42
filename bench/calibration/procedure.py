"""A calibration from logs, stage by stage."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from bench.calibration.constants import Constant, Constants, Key, changed
from bench.calibration.data import liveliest, usable
from bench.calibration.doubts import doubts, refuse_misfit
from bench.calibration.fit import Fit
from bench.calibration.grid import FINEST, Grid
from bench.calibration.margins import learn_margins
from bench.calibration.result import Calibration, Estimate, Prediction
from bench.calibration.selection import select
from bench.calibration.uncertainty import uncertainties
from bench.calibration.validation import held_out, simulation_error
from bench.errors import InputError
from bench.logs.reader import Samples
from bench.rig import Rig
from fdi.model import Array
from plant_emulator.network import Network

MAX_TANKS = 20
COARSE_KNOTS = 1200  # for the many steps of the search
MOST_KNOTS = 4000  # at the longest step: of longer logs only the liveliest parts are fitted
USUAL_SIZE = 200  # constants times states; a larger fit is polished on fewer knots than the finest


def calibrate(rig: Rig, logs: Mapping[str, Samples]) -> Calibration:
    """The rig fitted to healthy logs, by their names, with the margins of its diagnosis."""
    found = fit_logs(rig, logs)
    margins = learn_margins(found.rig, list(logs.values()))
    return replace(found, rig=changed(found.rig, margins), margins=found.margins | margins)


def fit_logs(
    rig: Rig, logs: Mapping[str, Samples], spreads: Mapping[Key, float] | None = None, *, exact: bool = False
) -> Calibration:
    """The constants and their uncertainty. `spreads` are prior standard deviations other than the usual;
    `exact` allows no disturbances, which suits a model for simulation more than one for diagnosis."""
    check_size(rig)
    found, notes = usable(rig, logs), []
    longest = _longest_step(rig, [stretch for _, stretch in found])
    most = MOST_KNOTS * longest
    if (seconds := _duration(stretch for _, stretch in found)) > most:
        found = liveliest(rig, found, most)
        notes.append(f"Of {seconds / 60:.0f} minutes of log, the {most / 60:.0f} with most movement were fitted.")
    names, stretches = [name for name, _ in found], [stretch for _, stretch in found]
    seconds = _duration(stretches)

    constants = Constants(rig, np.concatenate([stretch.u for stretch in stretches]), spreads or {})
    grid = Grid(stretches, seconds / COARSE_KNOTS, longest)
    fit, before, after = _blind_fit(Fit(constants, grid, exact=exact), grid)
    refuse_misfit(fit, names, after)
    fit.move_to(grid)
    fit.improve(12)
    everything = fit.covariance(fit.free)
    fit.restrict(*select(constants, fit.deviations, everything))
    fit.improve(8)
    share = min(1.0, USUAL_SIZE / (fit.free.sum() * fit.states.shape[1]))
    fit = _polished(fit, Grid(stretches, seconds / max(COARSE_KNOTS, share * FINEST), longest))

    optional = np.array([constant.optional for constant in constants.all for _ in range(constant.size)])
    covariance = fit.covariance(fit.free | ~optional)
    estimates = [_estimate(fit, c, at, covariance if covariance[at].any() else everything) for c, at in constants]
    fitted = {each.key: each.value for each in estimates if each.status == "fitted"}
    margins = dict(_scatter(fit)) | uncertainties(fit, covariance)
    levels = np.column_stack(fit.balances.levels(Network(fit.rig), fit.states[fit.balances.grid.first]))
    return Calibration(
        rig=changed(rig, fitted | margins).model_copy(update={"calibration": {}}),
        logs=list(logs),
        seconds=seconds,
        estimates=estimates,
        margins=margins,
        held_out=dict(zip(rig.sensors, map(Prediction, before.tolist(), after.tolist()), strict=True)),
        starts=[dict(zip(rig.tanks, row, strict=True)) for row in levels.tolist()],
        warnings=doubts(fit, names, after),
        notes=notes,
    )


def check_size(rig: Rig) -> None:
    if len(rig.tanks) > MAX_TANKS:
        raise InputError(f"{rig.name} has {len(rig.tanks)} tanks, and calibration takes {MAX_TANKS}; fit it in parts")


def _blind_fit(fit: Fit, grid: Grid) -> tuple[Fit, Array, Array]:
    """A fit without the held-out readings, and the errors there of the file as it was and as fitted."""
    hidden = held_out(grid)
    fit.move_to(grid.without(hidden))
    fit.improve(15)
    return fit, simulation_error(fit.constants.rig, fit, grid, hidden), simulation_error(fit.rig, fit, grid, hidden)


def _polished(coarse: Fit, grid: Grid) -> Fit:
    """The fit on closer knots; unless their noise isn't independent, as with a filtered sensor, and passes for flow."""
    if len(grid.t) == len(coarse.states):
        return coarse
    fine = copy.copy(coarse)
    fine.scatter = copy.deepcopy(coarse.scatter)
    fine.move_to(grid)
    fine.improve(3)
    if (fine.scatter.disturbance.value > 1.8 * coarse.scatter.disturbance.value).any():
        return coarse
    fine.improve(2)
    return fine


def _estimate(fit: Fit, constant: Constant, place: slice, covariance: Array) -> Estimate:
    deviation, own = fit.deviations[place], covariance[place, place]
    table, name, key = constant.key
    prior, sd = getattr(getattr(fit.constants.rig, table)[name], key), constant.sd(deviation, own)
    if fit.free[place].all():
        return Estimate(constant.key, prior, constant.value(deviation), sd, "fitted")
    return Estimate(constant.key, prior, prior, sd, "kept" if constant.optional else "undetermined")


def _scatter(fit: Fit) -> Iterator[tuple[Key, float]]:
    rig, scatter = fit.rig, fit.scatter
    for name, noise in zip(rig.sensors, scatter.noise.value.tolist(), strict=True):
        yield ("sensors", name, "noise"), noise
    flutter = scatter.flutter.value * np.sqrt(np.mean(fit.balances.throughput(rig, fit.states) ** 2, axis=0))
    for i, disturbance in zip(fit.balances.tanks, np.hypot(scatter.disturbance.value, flutter).tolist(), strict=True):
        yield ("tanks", list(rig.tanks)[i], "disturbance"), disturbance
    for (table, name), wander in zip(fit.balances.flow_parts, scatter.wander.value.tolist(), strict=True):
        yield (table, name, "wander"), wander


def _duration(stretches: Iterable[Samples]) -> float:
    return float(sum(np.ptp(stretch.t) for stretch in stretches))


def _longest_step(rig: Rig, stretches: Sequence[Samples]) -> float:
    """A tenth of the quickest time constant at a head of a tenth of a tank; and short enough to follow the commands."""
    steps = [max(2.0, *(float(np.median(np.diff(stretch.t))) for stretch in stretches))]
    for valve in rig.valves.values():
        for tank in (rig.tanks[name] for name in (valve.source, valve.to) if name):
            head = tank.height / 10
            steps.append(0.2 * tank.surface(tank.height / 4) * head / (valve.flow(1.0, head) or 1e-30))
    return float(min(steps))
