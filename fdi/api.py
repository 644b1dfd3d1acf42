"""Methods by name, run over arrays."""

import importlib
import pkgutil
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdi import methods
from fdi.diagnosis import Diagnosis, Method
from fdi.model import Array, DesignError, Model


def build(name: str, plant: Model, **settings: Any) -> Method:
    """The method of that name, as on the command line, designed for a plant."""
    names = [module.name for module in pkgutil.iter_modules(methods.__path__)]
    if name not in names:
        raise DesignError(f"there is no method `{name}`; choose from {', '.join(names)}")
    return importlib.import_module(f"fdi.methods.{name}").build(plant, **settings)


def simulate(plant: Model, t: ArrayLike, u: ArrayLike, faults: Mapping[str, ArrayLike] = {}, seed: int = 0) -> Array:
    """Noisy readings, (samples, outputs), from the operating point on. A fault's size is given for each time in t."""
    times, draws = np.asarray(t, float), np.random.default_rng(seed)
    if unknown := set(faults) - set(plant.faults):
        raise ValueError(f"the plant has no fault {', '.join(sorted(unknown))}; it has {', '.join(plant.faults)}")
    inputs = np.asarray(u, float).reshape(len(times), len(plant.inputs))
    sizes = np.column_stack([np.broadcast_to(faults.get(name, 0.0), len(times)) for name in plant.faults])
    states = [plant.operating_point[0]]
    for dt, held, present in zip(np.diff(times), inputs, sizes, strict=False):
        states.append(plant.advance(states[-1], held, dt, present) + draws.normal(0, plant.disturbance * dt**0.5))
    felt = np.vstack([inputs[:1], inputs[:-1]])  # a reading is taken before the command of its sample is given
    exact = plant.output(np.array(states), felt, sizes)
    return exact + draws.normal(0, plant.noise, exact.shape)


def diagnose(method: Method, t: ArrayLike, u: ArrayLike, y: ArrayLike) -> list[Diagnosis]:
    """A diagnosis for each time in t. u and y have a row for each, and u holds from its time until the next."""
    times, inputs, outputs = (np.asarray(values, float) for values in (t, u, y))
    if not len(times) == len(inputs) == len(outputs):
        raise ValueError(f"t has {len(times)} rows, u {len(inputs)} and y {len(outputs)}; give one row for each sample")
    if not (np.diff(times) > 0).all() or not np.isfinite(inputs).all():
        raise ValueError("t must rise strictly, and only y may hold NaN")
    rows = zip(times.tolist(), inputs, outputs, strict=True)
    return [method.step(now, np.atleast_1d(command), np.atleast_1d(reading)) for now, command, reading in rows]
