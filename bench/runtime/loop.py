"""The loop: the way of one sample, and the orders that steer it."""

import math
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from bench.core.errors import InputError
from bench.core.orders import Acknowledge, Automatic, Clear, Confirm, EmergencyStop, Inject, Order, Reset, Set
from bench.core.rig import Rig
from bench.core.scenario import BY_SCENARIO
from bench.core.tick import Event, EventKind, Health, Tick
from bench.core.waveforms import Vary
from bench.core.wording import setting
from bench.runtime.clock import Clock
from bench.runtime.control import Control
from bench.runtime.injector import Injector
from bench.runtime.relays import Relays
from bench.safety.trips import Safety, Trip
from drivers.base import Exchange, LinkError, Stale


class Loop:
    """Owns the driver. Other threads only append to `orders`."""

    def __init__(
        self,
        rig: Rig,
        driver: Exchange,
        safety: Safety,
        clock: Clock,
        control: Control,
        injector: Injector,
        orders: deque[Order | Vary | Event],
        publish: Callable[[Tick], None],
    ) -> None:
        self.driver = driver
        self.safety = safety
        self.clock = clock
        self.control = control
        self.injector = injector
        self.orders = orders
        self._rig = rig
        self._publish = publish
        self._relays = Relays(rig)
        self._nothing = dict.fromkeys(rig.sensors, math.nan)
        self._intended = self._sent = rig.safe_commands
        self._events: list[Event] = []
        self._announced: Trip | None = None
        self._under_test = ""
        self._missed = 0
        self._written = self._linked = True
        self._round_trip = 0.0

    def tick(self, t: float) -> None:
        """One sample, from the rig and back to it, then on to the methods, the recorder and the viewers."""
        true = self._read()
        self.safety.check(t, true, self._sent, linked=bool(true) and self._written)
        self._obey(t)
        self.safety.allow_for(self.injector.by_hand)
        seen = self.injector.readings(t, true or self._nothing)
        intended = self._control(t, seen)
        self._write(intended, self.injector.commands(intended, self.safety.levels))
        self._announce_trip(t)
        self._announce_proof_test()
        self._publish(self._snapshot(t, true or self._nothing, seen))

    def _read(self) -> dict[str, float]:
        began = time.perf_counter()
        try:
            readings = self.driver.read()
        except LinkError as error:
            readings = {}
            self._missed += 1
            if not isinstance(error, Stale):  # a rig slower than the loop is no trouble with the link
                self._link_failed(error)
        self._round_trip = time.perf_counter() - began
        if readings and self._written and not self._linked:
            self._linked = True
            self._tell("link", "Link is back")
        return readings

    def _write(self, intended: dict[str, float], sent: dict[str, float]) -> None:
        self.safety.check_stall(self.clock.now())
        self.safety.check_commands(sent)
        if not self.safety.allows_pumps:
            off = dict.fromkeys(self._rig.pumps, 0.0)
            intended = intended | off
            sent = sent | off
        began = time.perf_counter()
        try:
            self.driver.write(sent)
        except LinkError as error:
            self._written = False
            self._link_failed(error)
        else:
            self._written = True
            self._intended = intended
            self._sent = sent
        self._round_trip += time.perf_counter() - began

    def _link_failed(self, error: LinkError) -> None:
        self.safety.silent = error.device
        if self._linked:
            self._tell("link", f"Link trouble: {error}")
        self._linked = False

    def _control(self, t: float, seen: dict[str, float]) -> dict[str, float]:
        if self.safety.under_test:
            self.control.hold_integrals()
        if not self.safety.trip:
            try:
                return self._relays.follow(t, self.control.step(t, seen), self._intended)
            except InputError as error:  # from a user's controller
                self.safety.latch(Trip("tripped", str(error)))
        self._announce_trip(t)
        return self._relays.at_once(t, self.control.halted(), self._intended)

    def _announce_trip(self, t: float) -> None:
        if (trip := self.safety.trip) and trip != self._announced:
            self._announced = trip
            self._tell("trip", f"Pumps off: {trip.cause}", status=trip.status)
            self._events += self.injector.clear(t)
            self.control.manual = {name: 0.0 for name in self.control.manual if name in self._rig.pumps}

    def _announce_proof_test(self) -> None:
        sensors = ", ".join(self.safety.under_test)
        if sensors != self._under_test and not self.safety.trip:
            if sensors:
                self._tell(
                    "note", f"Pumps paused to test {sensors}: it doesn't show the water that is pumped", paused=True
                )
            else:
                self._tell("note", f"{self._under_test} follows the water; the pumps run again")
        self._under_test = sensors

    def _obey(self, t: float) -> None:
        while self.orders:
            order = self.orders.popleft()
            if isinstance(order, Event):  # it keeps its place among the orders
                self._events.append(order)
            elif self.safety.trip and (isinstance(order, Inject) or order.by == BY_SCENARIO):
                self._tell("note", f"Skipped while the pumps are off: {order.kind}")
            else:
                self._carry_out(t, order, f" ({order.by})" if order.by else "")

    def _carry_out(self, t: float, order: Order | Vary, by: str) -> None:
        match order:
            case Set():
                self.control.set(order.name, order.to)
                self._tell("order", setting(order.name, order.to, self._rig.units[order.name]) + by)
            case Vary():
                self.control.vary(order.name, t, order.waveform(t, self.control.present(order.name)))
                self._tell("order", order.in_words(self._rig.units[order.name]) + by)
            case Automatic():
                self.control.automatic(order.name)
                self._tell("order", f"{order.name} back to automatic{by}")
            case Inject():
                self._events += self.injector.inject(t, order)
            case Clear():
                self._events += self.injector.clear(t, order.fault)
            case Confirm():
                self._events += self.injector.confirm(t)
            case Reset():
                self._events += self.injector.clear(t)
                self.control.reset()
            case EmergencyStop():
                self.safety.latch(Trip("stopped", f"emergency stop{by}"))
            case Acknowledge() if self.safety.trip:
                refusal = self.safety.acknowledge()
                self._announced = self._announced if refusal else None
                self._tell("order", f"Can't resume: {refusal}" if refusal else f"Acknowledged; control resumes{by}")

    def _tell(self, kind: EventKind, text: str, **data: object) -> None:
        self._events.append(Event(self.clock.t, kind, text, data))

    def _snapshot(self, t: float, true: dict[str, float], seen: dict[str, float]) -> Tick:
        events = self._events
        self._events = []
        # A valve's measured position is better than its command, unless it would give an injected fault away.
        measured = {name: true[name] for name in true.keys() & self._intended if not self.injector.tampers_with(name)}
        return Tick(
            t,
            readings=np.array([seen[name] for name in self._nothing]),
            commands=np.array(list((self._intended | measured).values())),
            setpoints=np.array(list(self.control.setpoints.values())),
            true_readings=np.array([true[name] for name in self._nothing]),
            sent=np.array(list(self._sent.values())),
            faults=self.injector.sizes,
            manual=frozenset(self.control.manual),
            health=self._health(),
            events=events,
        )

    def _health(self) -> Health:
        return Health(
            missed=self._missed + self.clock.dropped,
            overruns=self.clock.overruns,
            round_trip=self._round_trip,
            linked=self._linked,
            trip=self.safety.trip.cause if self.safety.trip else "",
            prompt=self.injector.prompt,
            probing=next(iter(self.control.nudges), ""),
            corrected=tuple(self.control.corrections),
        )
