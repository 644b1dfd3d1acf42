"""A calibration from logs, stage by stage."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from bench.calibration.blind_spots import blind_spot_warnings, false_alarm_warnings
from bench.calibration.constants import Constant, Constants, Key, changed
from bench.calibration.data import Data, usable
from bench.calibration.fit import tuning
from bench.calibration.fit.gauss_newton import Fit
from bench.calibration.fit.knots import Knots
from bench.calibration.fit.selection import promising, select
from bench.calibration.fit.uncertainty import uncertainties
from bench.calibration.fit_warnings import doubts, refuse_misfit
from bench.calibration.margins import learn_margins
from bench.calibration.priors import priors
from bench.calibration.result import Calibration, Estimate, Prediction
from bench.calibration.sensitivity import Stretch, measure
from bench.calibration.tolerance import choose_tolerance
from bench.calibration.validation import Validation, held_out
from bench.core.errors import InputError
from bench.core.model import RigModel
from bench.core.rig import Rig
from bench.logs.reader import Samples
from fdi.glr.tuning import ROUND
from fdi.model import Array
from plant_emulator.network import Network

MAX_TANKS = 20


def calibrate(rig: Rig, logs: Mapping[str, Samples]) -> Calibration:
    """The rig fitted to healthy logs, by their names, with the margins of its diagnosis."""
    return with_margins(fit_logs(rig, logs), logs)


def with_margins(found: Calibration, logs: Mapping[str, Samples]) -> Calibration:
    """The fit with the noise levels and the tolerance that `auto` needs on those logs."""
    learnt = learn_margins(found.rig, list(logs.values()), found.misfit)
    found = replace(found, rig=changed(found.rig, learnt), margins=found.margins | learnt)
    margins, alarms = choose_tolerance(found.rig, logs, found.misfit)
    warnings = [*found.warnings, *false_alarm_warnings(alarms)]
    return replace(found, rig=found.rig.model_copy(update={"margins": margins}), warnings=warnings)


def with_sensitivity(found: Calibration, logs: Mapping[str, Samples]) -> Calibration:
    """The calibration with what `auto` finds in the held-out data, on the constants of the fit that didn't see them."""
    update = {"margins": found.rig.margins, "calibration": {}}
    rig = changed(found.first_fit, found.margins).model_copy(update=update)
    table = measure(rig, logs, found.held_out_stretches)
    return replace(found, sensitivity=table, warnings=[*found.warnings, *blind_spot_warnings(rig, table)])


def fit_logs(
    rig: Rig, logs: Mapping[str, Samples], spreads: Mapping[Key, float] | None = None, *, exact: bool = False
) -> Calibration:
    """The constants and their uncertainty. `spreads` are prior standard deviations other than the usual;
    `exact` allows no disturbances, which suits a model for simulation more than one for diagnosis."""
    check_size(rig)
    data = usable(rig, logs)
    constants = priors(rig, np.concatenate([stretch.u for stretch in data.stretches]), spreads or {})
    grid = _search_knots(rig, data)
    fit, validation = _first_fit(constants, grid, exact=exact)
    before = validation.error(rig)
    after = validation.error(fit.rig)
    refuse_misfit(fit, data.names, after)

    fit.move_to(grid)
    fit.improve(tuning.STEPS_ON_ALL)
    _add_terms(fit)
    everything = fit.covariance(fit.free)
    fit.restrict(*select(constants, fit.free, fit.deviations, everything))
    fit.improve(tuning.STEPS_ON_CHOSEN)
    fit = _polished(fit, data)

    covariance = fit.covariance(fit.free | constants.where(lambda constant: not constant.optional))
    found = Calibration(
        rig=rig,
        logs=list(logs),
        seconds=data.seconds,
        estimates=[_estimate(fit, c, at, covariance if covariance[at].any() else everything) for c, at in constants],
        margins=dict(_variances(fit)) | uncertainties(fit, covariance),
        held_out=dict(zip(rig.sensors, map(Prediction, before.tolist(), after.tolist()), strict=True)),
        held_out_stretches=[Stretch(data.names[i], start, end) for i, start, end in validation.held_out],
        first_fit=validation.rig,
        courses=list(zip(data.names, validation.courses(), strict=True)),
        misfit=validation.misfit(),
        starts=_starts(fit),
        warnings=doubts(fit, data.names, after),
        notes=data.notes,
    )
    return replace(found, rig=changed(rig, found.values).model_copy(update={"calibration": {}}))


def check_size(rig: Rig) -> None:
    if len(rig.tanks) > MAX_TANKS:
        raise InputError(f"{rig.name} has {len(rig.tanks)} tanks, and calibration takes {MAX_TANKS}; fit it in parts")


def _search_knots(rig: Rig, data: Data) -> Knots:
    """Few; unless pumps step across a stall or a dead zone, so that a mean command doesn't give the mean flow."""
    coarse = Knots(data.stretches, data.seconds / tuning.COARSE_KNOTS, data.longest_step)
    fine = Knots(data.stretches, max(ROUND, data.seconds / tuning.MOST_KNOTS), data.longest_step)
    is_alike = np.allclose(_pumped(rig, coarse), _pumped(rig, fine), rtol=tuning.AVERAGING_ERROR, atol=0)
    return coarse if is_alike or len(fine.t) < len(coarse.t) else fine


def _pumped(rig: Rig, grid: Knots) -> Array:
    """Each pump's mean flow at the usual levels."""
    model = RigModel(rig)
    commands = list(grid.felt(rig)[0].T)
    flows = model.network.flows(model.operating_point[0].tolist(), commands)
    return np.array([np.average(flow, weights=grid.dt) for flow in flows[: len(rig.pumps)]])


def _first_fit(constants: Constants, grid: Knots, *, exact: bool) -> tuple[Fit, Validation]:
    """Without the held-out readings. A pump's lag can settle in the place of a sensor's, so where one comes out long,
    a second fit starts with both free, and the held-out readings choose."""
    fit = Fit(constants, grid, exact=exact)
    validation = _validated(fit, grid)
    drawn = constants.rig
    longest = tuning.LONG_LAG * max(1.0, drawn.sample_time)
    if all(pump.lag < drawn.pumps[name].lag + longest for name, pump in fit.rig.pumps.items()):
        return fit, validation
    other = Fit(constants, grid, exact=exact)
    other.free |= constants.where(lambda constant: constant.key[2] == "lag")
    spans = np.array([drawn.span(name) for name in drawn.sensors])
    rivals = (fit, validation), (other, _validated(other, grid))
    return min(rivals, key=lambda each: float(np.linalg.norm(each[1].error(each[0].rig) / spans)))


def _validated(fit: Fit, grid: Knots) -> Validation:
    hidden = held_out(grid)
    fit.move_to(grid.without(hidden))
    fit.improve(tuning.FIRST_STEPS)
    _add_terms(fit)
    return Validation(fit, grid, hidden)


def _add_terms(fit: Fit) -> None:
    """Free the curves and shapes that the residuals ask for. Most rigs need none, and each costs time."""
    wanted = promising(fit.constants, fit.free, *fit.score())
    if (wanted != fit.free).any():
        fit.free = wanted
        fit.improve(tuning.FIRST_STEPS)


def _polished(coarse: Fit, data: Data) -> Fit:
    """The fit on closer knots; unless their noise isn't independent, as with a filtered sensor, and passes for flow."""
    share = min(1.0, tuning.USUAL_SIZE / (coarse.free.sum() * coarse.states.shape[1]))
    knots = max(tuning.COARSE_KNOTS, share * tuning.FINEST)
    grid = Knots(data.stretches, data.seconds / knots, data.longest_step)
    if len(grid.t) == len(coarse.states) or coarse.trust < tuning.WHITE_TRUST:
        return coarse
    fine = copy.copy(coarse)
    fine.variances = copy.deepcopy(coarse.variances)
    fine.trust = coarse.trust
    fine.move_to(grid)
    fine.improve(tuning.FINE_STEPS)
    if (fine.variances.disturbance.value > tuning.FINE_DISTURBANCE * coarse.variances.disturbance.value).any():
        return coarse
    fine.improve(1)
    return fine


def _estimate(fit: Fit, constant: Constant, place: slice, covariance: Array) -> Estimate:
    deviation, own = fit.deviations[place], covariance[place, place]
    table, name, key = constant.key
    prior, sd = getattr(getattr(fit.constants.rig, table)[name], key), constant.sd(deviation, own)
    if fit.free[place].all():
        return Estimate(constant.key, prior, constant.value(deviation), sd, "fitted")
    return Estimate(constant.key, prior, prior, sd, "kept" if constant.optional else "undetermined")


def _variances(fit: Fit) -> Iterator[tuple[Key, float]]:
    rig, variances = fit.rig, fit.variances
    for name, noise in zip(rig.sensors, variances.noise.value.tolist(), strict=True):
        yield ("sensors", name, "noise"), noise
    flutter = variances.flutter.value * np.sqrt(np.mean(fit.balances.throughput(rig, fit.states) ** 2, axis=0))
    for i, disturbance in zip(fit.balances.tanks, np.hypot(variances.disturbance.value, flutter).tolist(), strict=True):
        yield ("tanks", list(rig.tanks)[i], "disturbance"), disturbance
    for (table, name), wander in zip(fit.balances.flow_parts, variances.wander.value.tolist(), strict=True):
        yield (table, name, "wander"), wander


def _starts(fit: Fit) -> list[dict[str, float]]:
    levels = np.column_stack(fit.balances.levels(Network(fit.rig), fit.states[fit.balances.grid.first]))
    return [dict(zip(fit.rig.tanks, row, strict=True)) for row in levels.tolist()]
