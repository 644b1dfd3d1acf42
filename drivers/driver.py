"""What every link has in common: scaling, heartbeat, sample counter, start and stop writes, and recovery."""

import math
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from drivers.base import LinkError, NoAnswer, Stale
from drivers.points import Point, Points, Role

BEATS = 128  # the heartbeat counts up to here, which every integer type holds

Raws = dict[Point[Any], float]


class Channel(Protocol):
    """One protocol. It moves raw numbers, connects when it has to, and raises `LinkError` in bounded time."""

    wakes_in: float  # s that the rig may take to give its first answer

    def fetch(self) -> Raws:
        """Every input, fresh."""

    def store(self, raws: Raws) -> None:
        """Write some outputs, the heartbeat last."""

    def announce(self, stage: Role) -> None:
        """Send what the protocol itself says at the start or the stop."""

    def disconnect(self) -> None: ...


class LinkDriver:
    """The `Driver` of every real link. Any thread may call it."""

    def __init__(self, channel: Channel, points: Points[Any]) -> None:
        self.channel, self.points = channel, points
        self._commands = {point.name: point for point in points.of("pump", "valve")}
        self._counter = next(iter(points.of("counter")), None)
        self._lock = threading.RLock()
        self._count: float | None = None
        self._beat, self._started = 0, False

    def open(self) -> None:
        with self._exchange():
            self.retrying(self._greet)

    def read(self) -> dict[str, float]:
        with self._exchange():
            raws = self.channel.fetch()
        if self._counter:
            count, self._count = self._count, raws.pop(self._counter)
            if count == self._count:
                raise Stale(f"the rig's sample counter stands still at {count:g}")
        return {point.name: point.place.value(raw) if math.isfinite(raw) else math.nan for point, raw in raws.items()}

    def write(self, commands: Mapping[str, float]) -> None:
        raws = self._scaled(commands)
        with self._exchange():
            if not self._started:
                self._start(raws)
            self._beat = (self._beat + 1) % BEATS
            self.channel.store(raws | dict.fromkeys(self.points.of("heartbeat"), self._beat))

    def close(self) -> None:
        with self._lock:
            with suppress(LinkError):
                self.retrying(self._stop, patience=0.6)
            self.channel.disconnect()
            self._started = False

    def retrying(self, action: Any, patience: float | None = None) -> Any:
        """The result of an action that a waking rig, or one lost reply, mustn't spoil."""
        deadline = time.monotonic() + (patience or self.channel.wakes_in)
        while True:
            try:
                return action()
            except LinkError as error:
                if time.monotonic() > deadline or not (patience or isinstance(error, NoAnswer | Stale)):
                    raise
                time.sleep(0.05)

    def _greet(self) -> None:
        self._start(self._scaled({point.name: 0.0 for point in self.points.of("pump")}))
        self.channel.fetch()

    def _start(self, commands: Raws) -> None:
        """The commands go first: the rig may still hold old ones, which an enable would bring back to life."""
        self.channel.announce("start")
        if writes := self.points.of("start"):
            self.channel.store(commands)
            for point in writes:
                self.channel.store({point: point.raw})
        self._started = True

    def _stop(self) -> None:
        for point in self.points.of("stop"):
            self.channel.store({point: point.raw})
        self.channel.announce("stop")

    def _scaled(self, commands: Mapping[str, float]) -> Raws:
        """A command that is out of range is clipped, and one that is no number means 0."""
        points = self._commands
        return {p: p.place.raw(min(1.0, max(0.0, commands[name]))) for name, p in points.items() if name in commands}

    @contextmanager
    def _exchange(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except LinkError as error:
                self._started &= isinstance(error, Stale)  # else the rig may have restarted, and forgotten its mode
                raise
