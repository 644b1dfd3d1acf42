"""Fault detection and isolation for any plant: arrays in, diagnosis out. See docs/methods.md."""

from fdi.api import build, diagnose
from fdi.diagnosis import Diagnosis
from fdi.model import DesignError
from fdi.plant import Plant

__all__ = ["DesignError", "Diagnosis", "Plant", "build", "diagnose"]
