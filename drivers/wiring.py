"""Wiring as data: the keys of a rig file that say where each signal lives on a link."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Table(BaseModel):
    """A table of a settings file, in which an unknown key is a typo."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Register(Table):
    """A place in a Modbus map, with value = raw * scale + offset."""

    table: Literal["holding", "input", "coil", "discrete"]
    address: int = Field(ge=0, le=65535)
    type: Literal["uint16", "int16", "uint32", "int32", "float32"] = "uint16"
    word_order: Literal["big", "little"] = "big"
    byte_order: Literal["big", "little"] = "big"
    scale: float = 1.0
    offset: float = 0.0


class Wired(Table):
    """A signal's place on each kind of link."""

    modbus: Register | None = None

    @property
    def wired(self) -> bool:
        return self.modbus is not None


class LinkKeys(Table):
    """The top-level keys of a rig file that concern the link as a whole."""

    heartbeat: Wired | None = None


@dataclass(frozen=True)
class Wiring:
    """All that a driver, or a server that acts as the rig, knows of it."""

    readings: Mapping[str, Wired]  # sensors, and valve position feedback under the valve's name
    commands: Mapping[str, Wired]  # pumps and motorised valves
    keys: LinkKeys
    sample_time: float

    def check(self) -> None:
        """Raise ValueError, naming the key and the mend, where the wiring contradicts itself."""
