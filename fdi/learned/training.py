"""From healthy logs to a learned model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from fdi.learned import banks, neural
from fdi.learned.arx import Arx, fit_arx
from fdi.learned.blocks import averaged, samples_to_average, windows
from fdi.learned.components import components_for, fit_components
from fdi.learned.fuzzy import fit_fuzzy
from fdi.learned.limits import learn_limits
from fdi.learned.model import Generator, Learned, ProcessFault, Signals
from fdi.learned.pca import spread
from fdi.learned.traces import traces
from fdi.model import Array, DesignError

Kind = Literal["pca", "arx", "fuzzy", "neural"]

# The process faults of a plant that can be simulated, for these signals, a period and a count of rows.
Simulation = Callable[[Sequence[str], float, int], dict[str, ProcessFault]]

FOLDS = 4
LEAST_ROWS = 40
MOST_LAGS = 4  # that are tried unasked
MOST_NUMBERS = 20_000_000  # in all windows together


@dataclass(frozen=True)
class Settings:
    """What is None is chosen from the data."""

    kind: Kind
    average: int | None = None
    lags: int | None = None
    components: int | None = None
    regions: int | None = None
    network: neural.Kind | None = None


class Healthy(NamedTuple):
    """Separate logs, each as times (n,) and samples (n, inputs and outputs)."""

    logs: Sequence[tuple[Array, Array]]
    step: float
    timed: bool
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    units: Mapping[str, str]
    commands: bool = False
    simulate: Simulation | None = None


def learn(data: Healthy, settings: Settings) -> tuple[Learned, list[str]]:
    """The model, and notes on the banks that can't exist for it."""
    inputs, outputs = len(data.inputs), len(data.outputs)
    block = settings.average or samples_to_average(np.concatenate([z[:, inputs:] for _, z in data.logs]))
    rows = [averaged(t, z, block * data.step, inputs) for t, z in data.logs]
    seen = _enough(rows, _lags(rows, outputs, settings) if settings.lags is None else settings.lags)
    fit = _fitter(seen, outputs, settings)
    generator, errors = fit(seen), held_out(fit, seen)
    model = Learned(
        signals=_signals(data, seen.reshape(-1, inputs + outputs)),
        block=block,
        sample_time=data.step if data.timed else None,
        generator=generator,
        limits=learn_limits(errors.reshape(len(errors), generator.channels, -1)),
    )
    if data.simulate and seen.shape[1] > 1:  # a static model can't follow a fault that fills or drains
        model = _with(model, process_faults=data.simulate(model.signals.names, block * data.step, seen.shape[1]))
    if settings.kind == "neural":
        limits = model.limits.at()[0]
        responses = traces(generator, model.usual_window, model.faults) / limits
        network = neural.train_network(settings.network or "perceptron", errors / limits, responses, model.faults)
        return _with(model, network=network), []
    return _with_banks(model, generator, errors) if isinstance(generator, Arx) else (model, [])


def held_out(fit: Callable[[Array], Generator], seen: Array) -> Array:
    """The residuals of each quarter of the data under a model of the other three, as on an unseen log."""
    folds = np.array_split(np.arange(len(seen)), FOLDS)
    return np.concatenate([fit(np.delete(seen, fold, axis=0)).residuals(seen[fold]) for fold in folds])


def _fitter(seen: Array, outputs: int, settings: Settings) -> Callable[[Array], Generator]:
    if settings.kind == "pca":
        components = settings.components or components_for(seen, seen.shape[2] - outputs)
        return partial(fit_components, regions=settings.regions or 1, components=components)
    if seen.shape[1] < 2:
        raise DesignError("a model of the dynamics needs at least one lag")
    if settings.kind == "fuzzy":
        return partial(fit_fuzzy, outputs=outputs, clusters=settings.regions or 3)
    return partial(fit_arx, outputs=outputs)


def _lags(rows: list[Array], outputs: int, settings: Settings) -> int:
    """For PCA, one if the outputs move smoothly. For ARX, the fewest that predict about as well as any."""
    pairs = _enough(rows, 1)
    if settings.kind == "pca":
        jumps = np.diff(pairs, axis=1)[:, 0].std(0) / spread(pairs[:, 0])
        return int(np.median(jumps[-outputs:]) < 0.7 and len(pairs) > 20 * pairs.shape[2])
    most = min(MOST_LAGS, max(1, len(pairs) // (5 * pairs.shape[2]) - 1))
    if settings.kind == "fuzzy":
        return min(2, most)
    seen, fit = _enough(rows, most), partial(fit_arx, outputs=outputs)
    errors = np.array([np.log(held_out(fit, seen[:, : n + 2]).std(0) + 1e-300).mean() for n in range(most)])
    return 1 + int(np.argmax(errors < errors.min() + 0.05))


def _enough(rows: list[Array], lags: int) -> Array:
    if (numbers := sum(z.size for z in rows) * (lags + 1)) > MOST_NUMBERS:
        raise DesignError(f"{numbers:,} numbers are past the limit of {MOST_NUMBERS:,}; average more samples to a row")
    if len(seen := windows(rows, lags)) < LEAST_ROWS:
        raise DesignError(
            f"{len(seen)} rows have all signals present, and at least {LEAST_ROWS} are needed; "
            "give a longer log, or leave out the columns with gaps"
        )
    return seen


def _signals(data: Healthy, z: Array) -> Signals:
    units = {name: data.units.get(name, "") for name in (*data.inputs, *data.outputs)}
    sizes = spread(z)
    ranges = {"mean": z.mean(0), "spread": sizes, "low": z.min(0), "high": np.maximum(z.max(0), z.min(0) + sizes)}
    return Signals(inputs=data.inputs, outputs=data.outputs, units=units, commands=data.commands, **ranges)


def _with_banks(model: Learned, arx: Arx, errors: Array) -> tuple[Learned, list[str]]:
    covariance, limits, notes = errors.T @ errors / len(errors), {}, []
    for kind in get_args(banks.Kind):
        try:
            limits[kind] = learn_limits(banks.design_bank(kind, arx, covariance, model.signals.spread).filtered(errors))
        except DesignError as error:
            notes.append(f"There is no bank arx-{kind}: {error}")
    return _with(model, covariance=covariance, bank_limits=limits), notes


def _with(model: Learned, **more: Any) -> Learned:
    return Learned(**{name: getattr(model, name) for name in Learned.model_fields} | more)
