"""Leaving when the terminal goes away.

Without a SIGHUP, Textual's reader spins on the end of its input, and its writer dies on the first error, after which
the application blocks for ever on the writer's full queue.
"""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


class _Forgiving(io.FileIO):
    """Drops what can't be written."""

    def write(self, data: object) -> int:
        assert isinstance(data, bytes | memoryview)
        with suppress(OSError):
            return super().write(data)
        return len(data)


@contextmanager
def watched_terminal() -> Iterator[Callable[[], bool]]:
    """Yields a test for whether the terminal has gone; until the block ends, writing to it never fails."""
    original = sys.__stderr__
    if os.name != "posix" or original is None or not os.isatty(0):
        yield lambda: False
        return
    stream = io.BufferedWriter(_Forgiving(original.fileno(), "w", closefd=False))
    with io.TextIOWrapper(stream, "utf-8", errors="replace") as forgiving:
        sys.__stderr__ = forgiving  # type: ignore[misc]  # where Textual's driver writes
        try:
            yield lambda: not os.isatty(0)
        finally:
            sys.__stderr__ = original  # type: ignore[misc]
