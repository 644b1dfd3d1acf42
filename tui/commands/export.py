from pathlib import Path
from typing import Annotated

import typer


def export(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A recording, as `tankbench run` wrote it.")],
    to: Annotated[Path, typer.Option("--to", metavar="FILE.csv|.mat", help="The file to write.")],
) -> None:
    """Write a recording as CSV or for MATLAB."""
    from bench.export import export as write
    from bench.recording import Recording
    from tui.printing import out
    from tui.progress import progress_bar

    with progress_bar("Exporting") as show:
        write(Recording(run), to, show)
    out.print(f"Wrote {to}")
