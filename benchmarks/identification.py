"""Whether errors-in-variables or subspace identification finds smaller faults than least squares, on the case studies.

    python benchmarks/identification.py

Every signal, inputs too, gets white noise of a share of its spread. Each estimator gives a one-step predictor, of the
order that predicts held-out rows best, in the place of `identify`'s. A cell has the smallest step that raises an alarm
in another run, as a share of the spread and as a geometric mean over the sensors; then that run's false alarms.

Under noise of 2% and of 10%, with no false alarm:

    Plant      ARX      10 lags  Errors in variables  Subspace
    Engine     6/12%    7/14%    7/15%                7/13%
    Aircraft   38/118%  25/75%   51/151%              27/82%
    Satellite  52/145%  56/150%  187/124%             46/131%
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from power_plant import first_alarm, least

from fdi.learned.arx import Arx, fit_arx
from fdi.learned.method import LearnedMethod
from fdi.learned.settings import Settings
from fdi.learned.training import Healthy, learn

sys.path.append(str(Path(__file__).parents[1] / "examples" / "case_studies"))
import aircraft
import satellite
import turbine

NOISES = (0.02, 0.1)
PAST = 10  # rows that every estimator may look back over
LAGS = (1, 2, 3, 4)  # the orders that are tried, like the next
STATES = (2, 3, 4, 6, 8, 11, 15)
COLUMNS = ("ARX", f"ARX, {PAST} lags", "Errors in variables", "Subspace")
TRIAL = slice(200, 480)  # the samples in which a step is tried
ONSET = 140  # within those
LARGEST = 100  # spreads


def instrumental_variables(seen, outputs, order):
    """Two-stage least squares, with the older rows as instruments: white noise on any signal then leaves no bias."""
    count, _, signals = seen.shape
    centred = seen - seen.mean(axis=0)
    instruments = centred[:, order + 1 :].reshape(count, -1)
    recent = centred[:, : order + 1].reshape(count, -1)
    projected = instruments @ np.linalg.lstsq(instruments, recent)[0]
    weights = fit_arx(projected.reshape(count, order + 1, signals), outputs).weights
    return predictor(weights, seen)


def subspace(seen, outputs, order):
    """Predictor-based: the state is what the past says of the future, by an SVD through a long ARX model's Hankel
    matrix. Then y = C x + D u by least squares."""
    count, rows, signals = seen.shape
    centred = seen - seen.mean(axis=0)
    u, y = np.hsplit(centred[:, 0], [signals - outputs])
    past = centred[:, 1:].reshape(count, -1)
    long = fit_arx(seen, outputs)
    markov = long.weights[1:] / long.residuals(seen).std(axis=0)
    shifted = [np.pad(markov[ahead:], [(0, ahead), (0, 0), (0, 0)]) for ahead in range(rows - 1)]
    hankel = np.hstack([block.reshape(-1, outputs) for block in shifted])
    to_state = hankel @ np.linalg.svd(past @ hankel, full_matrices=False).Vh[:order].T
    gains = np.linalg.lstsq(np.hstack([u, past @ to_state]), y)[0]
    D, C = np.split(gains, [u.shape[1]])
    weights = np.vstack([D, np.zeros((outputs, outputs)), to_state @ C])
    return predictor(weights.reshape(rows, signals, outputs), seen)


def predictor(weights, seen):
    """With zeros for the lags that it lacks, and the offset that leaves no mean error."""
    weights = np.pad(weights, [(0, seen.shape[1] - len(weights)), (0, 0), (0, 0)])
    errors = Arx(weights=weights, offset=np.zeros(weights.shape[2])).residuals(seen)
    return Arx(weights=weights, offset=errors.mean(axis=0))


def models(z, inputs):
    """One for each of COLUMNS. Averaging, drifting signals and limits are all those of `identify`."""
    names = tuple(map(str, range(z.shape[1])))
    data = Healthy([(np.arange(len(z)), z)], 1.0, True, names[:inputs], names[inputs:], {})
    long = Settings("arx", lags=PAST)
    yield learn(data, Settings("arx"))[0]
    yield learn(data, long)[0]
    for estimator, orders in (instrumental_variables, LAGS), (subspace, STATES):
        tried = (learn(data, long, partial(estimator, outputs=len(data.outputs), order=n))[0] for n in orders)
        yield min(tried, key=lambda model: np.log(model.limits.usual[0]).sum())


def is_detected(model, z, signal, size):
    faulty = z[TRIAL].copy()
    faulty[ONSET:, signal] += size
    return first_alarm(LearnedMethod(model, 1.0), faulty) is not None


def cell(model, unseen):
    sizes = [least(partial(is_detected, model, unseen, signal), 0.01, LARGEST) for signal in range(unseen.shape[1])]
    typical = np.exp(np.log([size or LARGEST for size in sizes]).mean())
    method = LearnedMethod(model, 1.0)
    false = np.mean([method.take(t, row).alarm for t, row in enumerate(unseen)])
    return f"{typical:.0%}, {false:.0%}"


def records(seed):
    """Each plant's name, count of inputs and signals."""
    yield "Jet engine", 1, np.hstack(turbine.run(200, seed)[1:])
    _, u, y = aircraft.run(100, seed)
    yield "Aircraft", 3, np.hstack([u[:, :3], y])
    _, u, y = satellite.run(400, seed)
    yield "Satellite", 3, np.hstack([u @ satellite.D.T, y])  # as torques: the four commands hold only three numbers


def main():
    draws = np.random.default_rng(0)
    print(f"| Plant | Noise | {' | '.join(COLUMNS)} |\n|{'---|' * (len(COLUMNS) + 2)}")
    for (name, inputs, first), (_, _, second) in zip(records(0), records(1), strict=True):
        for noise in NOISES:
            z, unseen = (run / first.std(axis=0) + draws.normal(0, noise, run.shape) for run in (first, second))
            cells = [cell(model, unseen) for model in models(z, inputs)]
            print(f"| {name} | {noise:.0%} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
