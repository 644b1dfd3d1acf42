import shlex
import sys
from contextlib import closing
from typing import Annotated

import typer

from bench.errors import InputError
from tui.options import wants_screen


def attach(
    command: Annotated[
        list[str] | None, typer.Argument(help="A command of the class, such as `who`, instead of the screen.")
    ] = None,
    bench: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The bench's --ssh, if this machine serves several.")
    ] = None,
) -> None:
    """Join the class that this machine serves, as the account you are logged in with."""
    if sys.platform != "linux":
        raise InputError("`attach` needs Linux, on the machine that runs `tankbench serve`; from here, use ssh")
    from bench.classroom.desk import as_text
    from bench.classroom.remote import RemoteFeed
    from tui.classroom.local import connect

    with connect(bench) as server:
        if command or not wants_screen(headless=False, as_json=False):
            with closing(RemoteFeed(server)) as feed:
                print(as_text(feed.ask(shlex.join(command or ["status"]))))
        else:
            from tui.classroom.app import run_screen

            run_screen(server)
