"""The keys of a rig file that say how to read its logs."""

from drivers.wiring import Table


class Column(Table):
    """A signal's column in a log, with value = raw * scale + offset."""

    column: str | None = None
    """The signal's own name if left out."""
    scale: float = 1.0
    offset: float = 0.0


class LogKeys(Table):
    """The `[log]` table."""

    time: str = "time"
    """The name of the time column."""
