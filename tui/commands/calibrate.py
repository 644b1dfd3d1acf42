from pathlib import Path
from typing import Annotated

import typer

from tui.options import Json, RigName


def calibrate(
    rig: RigName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The calibrated rig file to write.")],
    log: Annotated[list[Path] | None, typer.Option("--log", metavar="LOG", help="A healthy log; repeat it.")] = None,
    as_json: Json = False,
) -> None:
    """Fit a rig file to healthy logs, or to an experiment that it runs."""
    from bench.calibration import procedure
    from bench.calibration.rigfile import calibrated_text
    from bench.files import new_file
    from bench.logs.reader import Log
    from bench.rig import load_rig, parse_rig
    from tui import printing
    from tui.calibration_report import print_calibration, print_warnings

    loaded = load_rig(rig)
    with new_file(out):
        found = procedure.calibrate(loaded, {path.name: Log([path], loaded).whole() for path in log or []})
        out.write_text(parse_rig(calibrated_text(loaded, found), out).text, encoding="utf-8")
    if as_json:
        printing.print_json(found.document())
    else:
        print_calibration(found)
        printing.out.print(f"Wrote {out}")
    print_warnings(found)
