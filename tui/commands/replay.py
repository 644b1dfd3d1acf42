from pathlib import Path
from typing import Annotated

import typer

from tui.options import Headless, Json, Methods, wants_screen


def replay(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="A recording or a table; several are merged.")],
    rig: Annotated[str | None, typer.Option("--rig", metavar="RIG", help="The rig; a recording has its own.")] = None,
    method: Methods = None,
    headless: Headless = False,
    as_json: Json = False,
) -> None:
    """Run methods on a recording or a log."""
    from bench.methods import DEFAULT
    from bench.replay import Replay
    from bench.rig import load_rig
    from tui.printing import print_events, print_summary

    source = Replay(logs, load_rig(rig) if rig else None, method or [DEFAULT])
    if wants_screen(headless, as_json):
        from bench.playback import Playback
        from tui.screen.app import BenchApp

        BenchApp(Playback(source)).run()
        return
    for tick in source.ticks():
        print_events([] if as_json else tick.events)
    print_summary(source.summary, source.setup, as_json)
