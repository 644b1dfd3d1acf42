"""One run, put together: rig, link, loop, methods and recording."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from bench.clock import Clock
from bench.connection import connected
from bench.control import Control, Controller
from bench.emulated import EmulatedDriver
from bench.errors import InputError
from bench.feed import LiveFeed
from bench.injector import Injector
from bench.loop import Loop
from bench.methods import DEFAULT, Recipe, recipes
from bench.model import RigModel
from bench.monitor import Monitor
from bench.orders import Inject, Order, Set, Tune
from bench.pipeline import Pipeline, Viewer
from bench.recorder import Recorder
from bench.rig import Rig
from bench.scenario import Scenario
from bench.summary import Summary
from bench.tick import Setup
from drivers.base import Driver

METHOD_BACKLOG = 2.0  # s that the methods may fall behind a real-time loop


class Experiment:
    """Checks everything when it is made, and touches the rig only in `run`.

    An `attended` run has an operator: it can ask for hand valves, and waits for a trip to be acknowledged instead of
    ending there. Any thread may call `send`, `stop`, `watch` and `feed`.
    """

    def __init__(
        self,
        rig: Rig,
        *,
        link: str | None = None,
        scenario: Scenario | None = None,
        methods: Sequence[str | Recipe] = (DEFAULT,),
        controller: Controller | None = None,
        duration: float | None = None,
        speed: float | None = None,
        seed: int = 0,
        out: Path | None = None,
        attended: bool = False,
    ) -> None:
        self.rig, self.link, self.scenario = rig, link or rig.link, scenario or Scenario()
        if self.link and speed is not None:
            raise InputError("--speed works on the built-in emulator only; a rig on a link runs in real time")
        self._seed, self._out, self._attended = seed, out, attended
        self._clock = Clock(rig.sample_time, speed or 1.0, rig_waits=not self.link)
        self.emulator = None if self.link else EmulatedDriver(rig, self._clock, seed)
        self._motors = rig.wiring.commands if self.link else rig.actuators
        self._injector = Injector(rig, self._motors, self.emulator.plant.faults if self.emulator else None, seed)
        self._check_scenario()

        self.model = RigModel(rig)
        chosen = recipes([method for method in methods if isinstance(method, str)], self.model, rig.methods)
        self._monitor = Monitor([*chosen, *(method for method in methods if isinstance(method, Recipe))], rig.units)
        self._control = Control(
            rig, dict(zip(self.model.inputs, self.model.operating_point[1].tolist(), strict=True)), controller
        )
        duration = duration or self.scenario.duration
        source = self.link or "emulator"
        self.setup = Setup.of(rig, source, self._monitor.matrices, knobs=self._monitor.knobs, duration=duration)
        self.summary = Summary(list(self.setup.methods), recording=out)
        backlog = math.ceil(METHOD_BACKLOG / rig.sample_time) if self._clock.speed == 1 else None
        self._pipeline = Pipeline(self._monitor, backlog)
        self._pipeline.viewers = (self.summary.add,)
        self._orders: list[Order] = []
        self._stopping, self.started, self.ended = threading.Event(), threading.Event(), threading.Event()

    def send(self, order: Order) -> None:
        """Have an order carried out at the next tick, or raise InputError."""
        self._check(order)
        if isinstance(order, Tune):
            self._monitor.tune(order)
        else:
            self._orders.append(order)

    def stop(self) -> None:
        self._stopping.set()

    def watch(self, viewer: Viewer) -> None:
        self._pipeline.viewers += (viewer,)

    def unwatch(self, viewer: Viewer) -> None:
        self._pipeline.viewers = tuple(other for other in self._pipeline.viewers if other != viewer)

    def feed(self) -> LiveFeed:
        feed = LiveFeed(self.setup, self.send, lambda: self.summary.status if self.ended.is_set() else "")
        self.watch(feed.add)
        return feed

    def recorder(self, path: Path, **about: Any) -> Recorder:
        """A new recording of this run, which the caller lets watch, and closes."""
        scenario = self.scenario.model_dump(exclude_defaults=True)
        return Recorder(path, self.setup, {"scenario": scenario, "seed": self._seed, **about})

    def run(self) -> Summary:
        """Run to the end in this thread."""
        try:
            with ExitStack() as stack:
                if self._out:
                    stack.enter_context(self._recording(self._out))
                stack.callback(self._pipeline.close)
                self._run_loop(stack.enter_context(self._driver()))
        finally:
            self.ended.set()
        return self.summary

    def _run_loop(self, driver: Driver) -> None:
        loop = Loop(
            self.rig, driver, self._clock, self._control, self._injector, self.scenario.orders(), self._pipeline.publish
        )
        self.summary.status = "stopped"  # unless it gets to the end
        self.started.set()
        for t in self._clock.ticks(self.setup.duration):
            while self._orders:
                loop.orders.append(self._orders.pop(0))
            loop.tick(t)
            if self._stopping.is_set() or (loop.safety.trip and not self._attended):
                break
        else:
            self.summary.status = "completed"
        if loop.safety.trip:
            self.summary.status, self.summary.cause = loop.safety.trip
        self.summary.notes += [f"Undo {fault} by hand: its valve has no motor" for fault in self._injector.left_to_undo]

    @contextmanager
    def _driver(self) -> Iterator[Driver]:
        if self.link:
            with connected(self.rig, self.link) as driver:
                yield driver
        elif self.emulator:
            try:
                yield self.emulator
            finally:
                self.emulator.write(self.rig.safe_commands)

    @contextmanager
    def _recording(self, path: Path) -> Iterator[None]:
        recorder = self.recorder(path)
        self.watch(recorder.add)
        try:
            yield
        finally:
            recorder.close(status=self.summary.status, cause=self.summary.cause)

    def _check(self, order: Order) -> None:
        order.check(self.rig)
        if isinstance(order, Set) and order.name in self.rig.valves and order.name not in self._motors:
            raise InputError(f"{order.name} has no wiring for a link, so it can't be set")
        if isinstance(order, Inject):
            self._injector.check(order)
            if self._injector.needs_operator(order.fault) and not self._attended:
                raise InputError(
                    f"{order.fault} needs someone to turn a hand valve; run with the screen, or wire the valve's motor"
                )

    def _check_scenario(self) -> None:
        for number, step in enumerate(self.scenario.step, 1):
            try:
                for _, order in step.orders():
                    self._check(order)
            except InputError as error:
                raise InputError(f"{self.scenario.origin}: step {number}: {error}") from None
