"""The parts of `calibrate` that touch a rig: the excitation with its progress, and the two-point dialogue."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from bench.calibration.constants import Key
from bench.calibration.two_point import Point, TwoPoint
from bench.core.errors import InputError
from bench.runtime.experiment import Experiment
from drivers.base import LinkError
from tui.output.printing import err
from tui.output.unfailing import unfailing_output

INTERRUPTED = 130
PUMP_SECONDS = 5


@unfailing_output()
def excite(experiment: Experiment) -> Path:
    """Run it to its end and return its recording, or else exit."""
    duration = experiment.setup.duration or 0
    summary = experiment.summary
    where = experiment.link or "the built-in emulator, at full speed"
    err.print(f"Moving the pumps and valves for {_clock(duration)} on {where}. Ctrl+C stops.", soft_wrap=False)
    with _printing_notes(experiment), experiment.running():
        _show_progress(experiment, duration)
    if summary.status != "completed":
        err.print(
            f"{summary.status.capitalize()}{f': {summary.cause}' if summary.cause else ''}. No rig file was written."
        )
        err.print(f"To fit what was recorded, repeat the command with --log {summary.recording} and no --link.")
        raise typer.Exit(summary.exit_status or INTERRUPTED)
    assert summary.recording
    err.print(f"Recorded in {summary.recording}")
    return summary.recording


@contextmanager
def _printing_notes(experiment: Experiment) -> Iterator[None]:
    """Warnings about the rig come before a pump starts, and the run's own notes after it."""
    warnings = list(experiment.summary.notes)
    for note in warnings:
        err.print(note)
    yield
    for note in experiment.summary.notes[len(warnings) :]:
        err.print(note)


def _show_progress(experiment: Experiment, duration: float) -> None:
    """A bar on a terminal; elsewhere a line at every tenth."""
    began = time.monotonic()
    times = [0.0]
    told = 0
    experiment.watch(lambda tick: times.__setitem__(0, tick.t))
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=err, transient=True, disable=not err.is_terminal) as progress:
        task = progress.add_task("", total=1)
        while not experiment.ended.wait(0.2):
            done = max(1e-3, times[0] / duration)
            whole = duration if experiment.link else (time.monotonic() - began) / done
            left = f"{_clock(whole * (1 - done))} left"
            progress.update(task, completed=done, description=left)
            if not err.is_terminal and int(10 * done) > told:
                told = int(10 * done)
                err.print(f"{done:4.0%}, {left}")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"


def guide(step: TwoPoint) -> dict[Key, float]:
    """Ask for two levels, and return the sensor's new keys."""
    with _printing_notes(step.experiment), step.experiment.running(on_signal=_abort):
        err.print(f"The pumps are off. Shut the valves of {step.tank}, so that its level stands.", soft_wrap=False)
        first = _point(step, "1 of 2: bring it to a low level, with the sensor under water.", None)
        second = _point(step, "2 of 2: bring it to a high level.", first)
    if not step.experiment.summary.pumps_off:
        raise LinkError(step.experiment.summary.cause)
    return step.correction(first, second)


def _point(step: TwoPoint, task: str, first: Point | None) -> Point:
    err.print(f"\nPoint {task}")
    while True:
        try:
            answer = err.input(f"Level on the scale in mm, or p to pump for {PUMP_SECONDS} s: ", markup=False).strip()
        except EOFError:
            raise InputError("--two-point asks for two levels, and the input ended; run it in a terminal") from None
        try:
            if answer.lower() == "p":
                step.run_pump(PUMP_SECONDS)
                continue
            point = step.measure(float(answer.removesuffix("mm").replace(",", ".")) / 1e3, first)
        except ValueError:
            err.print("Type a number, such as 120.")
        except InputError as problem:
            err.print(f"Not yet: {problem}.", soft_wrap=False)
        else:
            err.print(f"{step.sensor} reads {point.reading * 1e3:.1f} mm at {point.level * 1e3:g} mm.")
            return point


def _abort() -> None:
    raise typer.Exit(INTERRUPTED)
