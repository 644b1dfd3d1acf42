"""A driver that leaves the rig safe, however its user ends."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from bench.errors import InputError
from bench.rig import Rig
from drivers.base import Driver, LinkError


def driver_for(rig: Rig, link: str) -> Driver:
    """An unopened driver. Nothing guards the rig yet: use `connected` for anything that moves a pump."""
    from drivers.links import make_driver

    try:
        return make_driver(link, rig.wiring)
    except ValueError as error:
        raise InputError(str(error)) from None


def make_safe(driver: Driver, commands: Mapping[str, float], patience: float) -> bool:
    """Try for `patience` seconds to send the safe commands, and say whether they arrived."""
    deadline = time.monotonic() + patience
    while True:
        try:
            driver.write(commands)
        except LinkError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.1)
        else:
            return True


@contextmanager
def connected(rig: Rig, link: str) -> Iterator[Driver]:
    """An open driver, for this process alone."""
    driver = driver_for(rig, link)
    driver.open()
    try:
        yield driver
    finally:
        make_safe(driver, rig.safe_commands, 5.0)
        driver.close()
