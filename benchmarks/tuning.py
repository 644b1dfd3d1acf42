"""What halving and doubling each number of `auto` and of calibration does on emulated rigs.

    python -m benchmarks.tuning auto [NAME...]     # fdi/glr/tuning.py; about an hour
    python -m benchmarks.tuning levels [NAME...]   # those of its numbers that only calibration uses
    python -m benchmarks.tuning margins [NAME...]  # bench/calibration/tuning.py
    python -m benchmarks.tuning fit [NAME...]      # bench/calibration/fit/tuning.py
    python -m benchmarks.tuning auto SHARP=0       # any other value, such as one that takes the number away

A row gives what changed against the numbers as they are. `-` means that no figure did, and `=` that not even one
sample's result did.
"""

import argparse
import inspect
import re
import tomllib
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from bench.calibration import tuning as margin_tuning
from bench.calibration.fit import tuning as fit_tuning
from bench.calibration.procedure import fit_logs, with_margins
from bench.core.model import RigModel
from bench.core.rig import Rig
from bench.logs.reader import Samples
from benchmarks.auto_rigs import GRACE, Case, record, rigs, text
from fdi.glr import learning
from fdi.glr import tuning as auto_tuning
from fdi.methods.auto import build

LASTS = 70  # s for which each fault stands
APART = 120  # s between onsets
NOTICED = 0.03  # the least relative change of a figure that is told

Figures = dict[str, float]
Outcome = tuple[Figures, object]  # and all that was said


class Trial(NamedTuple):
    rig: Callable[[], Rig]  # with the margins that the numbers now give
    log: Samples
    faults: list[dict[str, Any]]


def in_turn(start: float, *faults: tuple[str, float], **course: float) -> list[dict[str, Any]]:
    onsets = start + APART * np.arange(len(faults))
    pairs = zip(onsets.tolist(), faults, strict=True)
    return [{"fault": name, "size": size, "at": at, "until": at + LASTS, **course} for at, (name, size) in pairs]


def calibrated_trial(case: Case, faults: list[dict[str, Any]]) -> Trial:
    paper, built = rigs(case)
    healthy = {"healthy": record(built, 900, [], case.excitation, 0)}
    fitted = fit_logs(paper, healthy)
    log = record(built, faults[-1]["until"] + 50, faults, case.excitation, 1)
    return Trial(lambda: with_margins(fitted, healthy).rig, log, faults)


def uncalibrated_trial() -> Trial:
    """It fills from empty, moves a valve, loses its link and a sensor, and is drained."""
    drawing = text("dts200")
    for level in ("0.40", "0.20", "0.30"):
        drawing = drawing.replace(f", initial = {level}", "")
    paper, built = rigs(Case(drawing, sample_time=0.5))
    faults = in_turn(330, ("V20.clog", 0.5), ("h3.stuck", 1), ("T3.inflow", 3e-5))
    moves = [{"at": 200 + 20 * i, "set": "V13", "to": to} for i, to in enumerate([0.5, 0.2, 1.0])]
    drain = [{"at": 820, "set": name, "to": to} for name, to in {"P1": 0, "P2": 0, "L1": 1, "L3": 1}.items()]
    log = record(built, 1000, [*faults, *moves, *drain], 0.0, 1)
    log.y[(log.t > 720) & (log.t < 750)] = np.nan
    return Trial(lambda: paper, log, faults)


def auto_trials() -> list[Trial]:
    plain = ("h1.bias", 0.012), ("V13.clog", 0.3), ("T2.leak", 7e-6), ("P1.clog", 0.3), ("h3.bias", -0.012)
    small = in_turn(40, ("h2.bias", 0.003), ("V32.clog", 0.08), ("h1.noisy", 0.006))
    small += in_turn(400, ("T3.leak", 5e-6), ramp=60)
    small += in_turn(520, ("h1.gain", 0.1)) + in_turn(520, ("V20.clog", 0.3))
    return [
        calibrated_trial(Case(text("dts200"), sample_time=0.5, rough=True), in_turn(400, *plain)),
        calibrated_trial(Case(text("dts200")), small),
        calibrated_trial(Case(text("stacked"), sample_time=0.5), in_turn(100, ("T1.leak", 5e-6), ("V21.clog", 0.2))),
        uncalibrated_trial(),
    ]


def diagnose(trials: list[Trial]) -> Outcome:
    figures = dict.fromkeys(("false alarms", "missed", "misnamed", "listed", "delay"), 0.0)
    said = []
    for rig, log, faults in trials:
        diagnoses = list(map(build(RigModel(rig())).step, log.t.tolist(), log.u, log.y))
        said += [(each.alarm, [tuple(one.sizes) for one in each.explanations]) for each in diagnoses]
        alarms = np.array([each.alarm for each in diagnoses])
        is_due = np.any([(log.t >= each["at"]) & (log.t < each["until"] + GRACE) for each in faults], axis=0)
        figures["false alarms"] += sum(b > a for a, b in pairwise([False, *(alarms & ~is_due).tolist()]))
        for fault in faults:
            last = diagnoses[np.searchsorted(log.t, fault["until"]) - 1]
            figures["missed"] += not last.alarm
            figures["misnamed"] += last.alarm and not any(
                fault["fault"] in each.sizes for each in last.explanations[:1]
            )
            figures["listed"] += len(last.explanations)
            figures["delay"] += min([LASTS, *(log.t[alarms & (log.t >= fault["at"])] - fault["at"])])
    return figures, said


def fit_trials() -> list[tuple[Rig, Samples]]:
    """A rough rig, and a noisy one with an unmeasured tank."""
    cases = Case(text("spherical"), sample_time=1.0, rough=True), Case(text("stacked"), 1.0, {"noise": 2e-3})
    return [(paper, record(built, 500, [], 0.25, 0)) for paper, built in map(rigs, cases)]


def fit(trials: list[tuple[Rig, Samples]]) -> Outcome:
    found = [fit_logs(rig, {"log": log}) for rig, log in trials]
    figures = {
        "held-out error": sum(error.after / error.before for each in found for error in each.held_out.values()),
        "constants fitted": sum(one.status == "fitted" for each in found for one in each.estimates),
        "uncertainty": sum(value for each in found for key, value in each.margins.items() if key[2] == "uncertainty"),
    }
    return figures, [each.values for each in found]


def scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        parts = [scaled(each, factor) for each in value]
        return margin_tuning.Shares(*parts) if isinstance(value, margin_tuning.Shares) else tuple(parts)
    return max(1, round(value * factor)) if isinstance(value, int) else value * factor


def change(usual: Outcome, tried: Outcome) -> str:
    pairs = {key: (usual[0][key], value) for key, value in tried[0].items()}
    told = [f"{key} {a:.3g} to {b:.3g}" for key, (a, b) in pairs.items() if abs(b - a) > NOTICED * a]
    return ", ".join(told) or ("=" if tried[1] == usual[1] else "-")


def effects(module: ModuleType, request: str, measure: Callable[[], Outcome], usual: Outcome) -> Iterator[str]:
    """Of halving and doubling for a NAME, or of the value in NAME=VALUE."""
    name, _, given = request.partition("=")
    value = vars(module)[name]
    others = [tomllib.loads(request)[name]] if given else [scaled(value, 0.5), scaled(value, 2.0)]
    for other in others:
        vars(module)[name] = other
        try:
            yield change(usual, measure())
        except (ValueError, ArithmeticError) as error:
            yield f"fails: {error}"
    vars(module)[name] = value


def sweep(part: str) -> tuple[ModuleType, list[str], Callable[[], Outcome]]:
    """Where the numbers of a part stand, their names, and what to measure."""
    module = {"margins": margin_tuning, "fit": fit_tuning}.get(part, auto_tuning)
    names = list(filter(str.isupper, vars(module)))
    if part == "fit":
        return module, names, partial(fit, fit_trials())
    if part == "margins":
        return module, names, partial(diagnose, auto_trials())
    for_levels = set(re.findall(r"tuning\.(\w+)", inspect.getsource(learning))) - {"DRIFT_MEMORY", "CURVE_REACH"}
    if part == "levels":
        return module, sorted(for_levels), partial(diagnose, auto_trials())
    calibrated_once = [trial._replace(rig=cache(trial.rig)) for trial in auto_trials()]
    return module, [name for name in names if name not in for_levels], partial(diagnose, calibrated_once)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["auto", "levels", "margins", "fit"])
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    module, names, measure = sweep(arguments.part)
    usual = measure()
    print("As they are:", ", ".join(f"{key} {value:.3g}" for key, value in usual[0].items()))
    for request in arguments.names or names:
        print(request, *effects(module, request, measure, usual), sep=" | ", flush=True)


if __name__ == "__main__":
    main()
