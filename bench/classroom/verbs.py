"""Every command of the class. A screen and `ssh NAME@HOST VERB` both end up here."""

import inspect
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import tomlkit

from bench.classroom.ledger import as_csv
from bench.classroom.people import Person
from bench.classroom.quantities import faults_in, in_words, quantity, spelt
from bench.classroom.room import Room
from bench.classroom.teaching import RESULT_COLUMNS
from bench.classroom.wire import Document, public_rig, veil
from bench.errors import InputError, suggest
from bench.orders import Acknowledge, Automatic, Clear, Confirm, Inject, Order, Probe, Reset, Set, Tune
from plant_emulator.faults import catalogue

Reply = str | Document | list[Document]  # text, a JSON document or a table
Function = TypeVar("Function", bound=Callable[..., Any])


class Verb(NamedTuple):
    usage: str
    meaning: str
    function: Callable[..., Any]
    for_instructors: bool
    audited: bool


VERBS: dict[str, Verb] = {}


def verb(usage: str, *, for_instructors: bool = False, audited: bool = True) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        VERBS[usage.split()[0]] = Verb(usage, inspect.getdoc(function) or "", function, for_instructors, audited)
        return function

    return register


class Verbs:
    """One person's commands. Each docstring is a line of `help`."""

    def __init__(self, room: Room, person: Person) -> None:
        self._room, self._person, self._name, self._rig = room, person, person.name, room.rig

    @verb("help", audited=False)
    def help(self) -> Reply:
        """This list."""
        allowed = [verb for verb in VERBS.values() if self._person.instructor or not verb.for_instructors]
        return [{"command": verb.usage, "meaning": verb.meaning} for verb in allowed]

    @verb("status", audited=False)
    def status(self) -> Reply:
        """The class and your rig now, as JSON."""
        station = self._room.station(self._name)
        document = self._room.standing(self._person) | {"rig": self._rig.name, "run": station.run, "sample": None}
        if station.history:
            latest = station.history[-1]
            document["sample"] = veil(latest.document) if latest.is_veiled_for(self._person) else latest.document
        return document | {"knobs": station.setup.get("knobs", {}), "limits": self._room.limits.ranges}

    @verb("who", audited=False)
    def who(self) -> Reply:
        """Who is on, and what they are doing."""
        room, turns = self._room, self._room.turns
        connected = sorted(visit.person.name for visit in room.attendance.visits)
        names = dict.fromkeys(filter(None, [turns.holder, *turns.queue, *connected, *room.copies]))
        return [self._about(name) for name in names]

    @verb("acquire")
    def acquire(self) -> Reply:
        """Hold the rig, queue for it, or renew."""
        turns = self._room.turns
        turns.acquire(self._name)
        away = f"Stay connected, or come back within {self._room.rules.grace:g} s."
        if place := turns.place(self._name):
            return f"{turns.holder} holds the rig; you are number {place} in the queue. {away}"
        return f"You hold the rig for {turns.left:.0f} s. {away}"

    @verb("release")
    def release(self) -> Reply:
        """Give up the rig, or leave the queue."""
        turns = self._room.turns
        if self._name not in (turns.holder, *turns.queue):
            raise InputError("you neither hold the rig nor wait for it")
        said = "You released the rig." if self._name == turns.holder else "You left the queue."
        turns.leave(self._name, "released")
        return said

    @verb("stop", audited=False)  # it audits itself
    def stop(self) -> Reply:
        """Emergency stop of the shared rig; anyone may."""
        self._room.stop(self._person)
        return "Emergency stop sent to the shared rig."

    @verb("acknowledge")
    async def acknowledge(self) -> Reply:
        """Resume after a stop or a trip."""
        return await self._order(Acknowledge())

    @verb("private")
    async def private(self) -> Reply:
        """Work on an emulated copy of your own."""
        await self._room.open_copy(self._name)
        return "You are at your private copy; `shared` closes it."

    @verb("shared")
    def shared(self) -> Reply:
        """Close your copy, and return to the rig."""
        self._room.close_copy(self._name)
        return "You are at the shared rig."

    @verb("set NAME VALUE")
    async def set(self, name: str, value: str) -> Reply:
        """A loop's setpoint, or a pump or valve."""
        name = spelt(name, [*self._rig.loops, *self._rig.actuators])
        Set(name=name, to=0).check(self._rig)
        return await self._order(Set(name=name, to=quantity(value, self._rig.units[name])))

    @verb("auto NAME")
    async def auto(self, name: str) -> Reply:
        """Take a pump or valve out of manual."""
        return await self._order(Automatic(name=spelt(name, [*self._rig.loops, *self._rig.actuators])))

    @verb("faults", audited=False)
    def faults(self) -> Reply:
        """The faults that this rig can have."""
        kinds = catalogue(self._rig).items()
        return [{"fault": name, "size": k.meaning, "usual": f"{k.usual:.2g} {k.unit}".rstrip()} for name, k in kinds]

    @verb("inject FAULT SIZE")
    async def inject(self, fault: str, *more: str) -> Reply:
        """Such as: inject P1.clog 30%"""
        for name, size in faults_in([fault, *more], self._rig).items():
            await self._order(Inject(fault=name, size=size))
        return "Done."

    @verb("clear [FAULT]")
    async def clear(self, fault: str | None = None) -> Reply:
        """End one injected fault, or all."""
        if fault is not None:
            fault = spelt(fault, catalogue(self._rig))
            Inject(fault=fault, size=0).check(self._rig)
        return await self._order(Clear(fault=fault))

    @verb("confirm")
    async def confirm(self) -> Reply:
        """The hand valve asked for has been turned."""
        return await self._order(Confirm())

    @verb("reset")
    async def reset(self) -> Reply:
        """No faults, and the rig file's setpoints."""
        return await self._order(Reset())

    @verb("probe")
    async def probe(self) -> Reply:
        """Ask the rig to separate two explanations."""
        return await self._order(Probe())

    @verb("tune METHOD KNOB VALUE")
    async def tune(self, method: str, knob: str, value: str) -> Reply:
        """Such as: tune filters margin 2"""
        return await self._order(Tune(method=method, knob=knob, to=quantity(value, "")))

    @verb("exercises", audited=False)
    def exercises(self) -> Reply:
        """The exercises on offer."""
        return [{"name": name, "title": exercise.title} for name, exercise in self._room.teacher.exercises().items()]

    @verb("exercise NAME")
    async def exercise(self, name: str) -> Reply:
        """Start one, on the rig or on your copy."""
        await self._room.station(self._name).started()
        sets_it = self._person.instructor and self._name not in self._room.copies
        student = self._holder() if sets_it else self._name
        station = self._room.shared if sets_it else self._room.controlled_by(self._person)
        mystery = self._room.teacher.set_exercise(station, student, name)
        return (
            f"{mystery.exercise.title}\n\n{mystery.exercise.brief.strip()}\n\nSuspects: {', '.join(mystery.suspects)}"
        )

    @verb("answer FAULT SIZE... [because WHY]")
    def answer(self, fault: str, *more: str) -> Reply:
        """Such as: answer h1.bias -12mm"""
        words = [fault, *more, "because"]
        end = words.index("because", 1)
        answer, because = faults_in(words[:end], self._rig), " ".join(words[end + 1 : -1])
        return self._room.teacher.mark(self._room.station(self._name), self._name, answer, because)

    @verb("abandon")
    def abandon(self) -> Reply:
        """End the exercise without a score."""
        station = self._room.station(self._name) if self._person.instructor else self._room.controlled_by(self._person)
        if not (mystery := station.open_mystery):
            raise InputError("no exercise is under way")
        self._room.teacher.call_off(station, "abandoned")
        return mystery.reveal

    @verb("scores", audited=False)
    def scores(self) -> Reply:
        """Your scores; everyone's for instructors."""
        entries = filter(self._is_mine, self._room.teacher.results)
        return [{key: entry.get(key, "") for key in ("name", "exercise", "outcome", "score")} for entry in entries]

    @verb("results", audited=False)
    def results(self) -> Reply:
        """The same in full, as CSV."""
        return as_csv(RESULT_COLUMNS, filter(self._is_mine, self._room.teacher.results))

    @verb("runs", audited=False)
    def runs(self) -> Reply:
        """Your recordings."""
        entries = filter(self._is_mine, self._room.runs.entries.values())
        return [{key: entry[key] for key in ("run", "time", "name", "rig")} for entry in entries]

    @verb("export RUN")
    def export(self, run: str) -> Reply:
        """A recording as CSV; RUN may be `last`."""
        raise InputError(f"run this from your own machine: ssh {self._name}@HOST export {run} > run.csv")

    @verb("stream")
    def stream(self) -> Reply:
        """Your rig's samples, live, as JSON lines."""
        raise InputError(f"run this from your own machine: ssh {self._name}@HOST stream")

    @verb("rig", audited=False)
    def rig(self) -> Reply:
        """The rig file, for a model of your own."""
        return tomlkit.dumps(public_rig(self._rig))

    @verb("take", for_instructors=True)
    def take(self) -> Reply:
        """Take the rig now; its holder is next."""
        self._room.turns.take(self._name)
        return f"You hold the rig for {self._room.turns.left:.0f} s."

    @verb("kick NAME", for_instructors=True)
    def kick(self, name: str) -> Reply:
        """End someone's turn, copy and connections."""
        if name not in (names := [row["name"] for row in self.who() if row["name"] != self._name]):  # type: ignore[index]
            raise InputError(f"nobody else called `{name}` is on; {suggest(name, names)}")
        self._room.kick(name, f"kicked by {self._name}")
        return f"Kicked {name}."

    @verb("mystery FAULT SIZE...", for_instructors=True)
    def mystery(self, fault: str, *more: str) -> Reply:
        """Hide faults of your choice from the holder."""
        truth = faults_in([fault, *more], self._rig)
        self._room.teacher.set_mystery(self._room.shared, self._holder(), truth)
        return f"Hidden from {self._holder()}: {in_words(truth, self._rig)}."

    @verb("limit NAME [LOW] HIGH|off", for_instructors=True)
    def limit(self, name: str, first: str, second: str | None = None) -> Reply:
        """Limit a loop, pump, valve, fault or kind."""
        limits = self._room.limits
        name = spelt(name, limits.units)
        low, high = ("0", first) if second is None else (first, second)
        limits.set(
            name, None if high == "off" else (quantity(low, limits.unit(name)), quantity(high, limits.unit(name)))
        )
        return self.limits()

    @verb("limits", audited=False)
    def limits(self) -> Reply:
        """What students may ask of the shared rig."""
        limits = self._room.limits
        return [
            {"name": k, "low": low, "high": high, "unit": limits.units[k]} for k, (low, high) in limits.ranges.items()
        ]

    @verb("audit", for_instructors=True, audited=False)
    def audit(self) -> Reply:
        """The last 200 entries of the audit log."""
        return [
            {k: entry[k] for k in ("time", "name", "action", "detail")} for entry in deque(self._room.audit_log, 200)
        ]

    async def _order(self, order: Order) -> Reply:
        await self._room.order(self._person, order)
        return "Done."

    def _holder(self) -> str:
        if not self._room.turns.holder:
            raise InputError(
                "nobody holds the rig; wait for a student to acquire it, or `take` it to try this yourself"
            )
        return self._room.turns.holder

    def _is_mine(self, entry: Document) -> bool:
        return self._person.instructor or entry["name"] == self._name

    def _about(self, name: str) -> Document:
        room, turns = self._room, self._room.turns
        place, mystery = turns.place(name), room.station(name).open_mystery
        return {
            "name": name,
            "turn": f"holds, {turns.left:.0f} s left" if name == turns.holder else f"number {place}" if place else "",
            "at": "private" if name in room.copies else "shared",
            "exercise": mystery.name if mystery and mystery.student == name else "",
            "connections": len(room.attendance.of(name)),
        }
