"""From a method's name to a running method."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import fdi.methods
from bench.errors import InputError, suggest
from fdi.diagnosis import Method
from fdi.model import DesignError, Model

DEFAULT = "auto"


@dataclass(frozen=True)
class Recipe:
    """How to build a method afresh: `build(**settings)`."""

    name: str
    build: Callable[..., Method]
    settings: Mapping[str, Any]

    @property
    def knobs(self) -> dict[str, float]:
        """The settings that are plain numbers, which can be tuned while it runs."""
        defaults = {key: parameter.default for key, parameter in inspect.signature(self.build).parameters.items()}
        return {key: float(self.settings.get(key, value)) for key, value in defaults.items() if type(value) is float}

    def __call__(self) -> Method:
        try:
            return self.build(**self.settings)
        except DesignError as error:
            raise InputError(f"method {self.name}: {error}") from None


def built_in_methods() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(fdi.methods.__path__)]


def recipes(names: Sequence[str], model: Model, settings: Mapping[str, Mapping[str, Any]]) -> list[Recipe]:
    """The named methods on a model, with their settings from a rig file's `[methods]`."""
    return [_recipe(name, model, settings) for name in dict.fromkeys(names)]


def _recipe(name: str, model: Model, tables: Mapping[str, Mapping[str, Any]]) -> Recipe:
    settings = dict(tables.get(name, {}))
    kind = str(settings.pop("use", name))
    if kind not in built_in_methods():
        raise InputError(f"there is no method `{kind}`; {suggest(kind, [*built_in_methods(), *tables])}")
    build = partial(importlib.import_module(f"fdi.methods.{kind}").build, model)
    return Recipe(name, build, settings)
