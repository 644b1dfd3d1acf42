"""A file of any format as rows of cells."""

import struct
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from bench.errors import InputError
from bench.logs.cells import Row
from bench.logs.keys import FileKeys

MIB = 2**20
MAX_TEXT = 2048 * MIB  # also once unpacked
MAX_LOADED = 256 * MIB  # for a file that can't be read in pieces
HEAD = 300  # rows that are searched for the header, and that show the layout
EXPORT_MARK, EXPORT_FORMAT = "tankbench_format", 1  # the column by which an export is known, and its value

Lines = Iterator[tuple[int, Row]]  # each row with its number in the file


@dataclass
class Grid:
    lines: Callable[[], Lines]  # from the top, each time that it is called
    progress: Callable[[], float]
    by_spaces: bool = False  # then a short row doesn't show which of its cells is missing


def open_grid(path: Path, keys: FileKeys, expected: Collection[str]) -> Grid:
    """The format is told by content, not by name. `expected` names help to choose a sheet or a code page."""
    start = _first_bytes(path, 128)
    if start.startswith(b"PK\3\4"):
        from bench.logs.workbook import workbook_grid

        grid = workbook_grid(path, keys, expected)
    elif (start.startswith(b"MATLAB ") and start[126:128] in (b"IM", b"MI")) or _is_matlab_4(path, start):
        from bench.logs.matlab import matlab_grid

        return matlab_grid(path, keys)
    elif start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old Excel file, or one with a password; save it as plain .xlsx or CSV")
    else:
        from bench.logs.text import TextFile

        text = TextFile(path, keys, expected, packed=start.startswith(b"\x1f\x8b"))
        grid = Grid(text.lines, lambda: text.progress, text.separator == " ")
    if keys.transposed:
        check_size(path, path.stat().st_size, MAX_LOADED // 8, "a transposed log")
        return _transposed(path, grid)
    return grid


def counted(rows: Callable[[], Iterator[Row]], total: int) -> Grid:
    """A grid whose length is known."""
    done = 0

    def lines() -> Lines:
        nonlocal done
        for number, row in enumerate(rows(), 1):
            done = number
            yield number, row

    return Grid(lines, lambda: min(1.0, done / max(1, total)))


def check_size(path: Path, size: int, limit: int, what: str) -> None:
    if size > limit:
        raise InputError(f"{path}: is larger than the limit of {limit // MIB} MiB for {what}; split it into parts")


def is_exported(path: Path) -> bool:
    """Whether the first line ends as that of an export, which the keys for a rig's own logs don't describe."""
    return _first_bytes(path, MIB).partition(b"\n")[0].rstrip().endswith(f",{EXPORT_MARK}".encode())


def _first_bytes(path: Path, count: int) -> bytes:
    if not path.is_file():
        raise InputError(f"{path}: {'is not a plain file; name the log itself' if path.exists() else 'no such file'}")
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"{path}: can't be read: {error.strerror}") from None


def _is_matlab_4(path: Path, start: bytes) -> bool:
    """That format has no signature, but opens with a small type code."""
    return path.suffix.lower() == ".mat" and len(start) > 20 and struct.unpack("<I", start[:4])[0] < 100


def _transposed(path: Path, grid: Grid) -> Grid:
    rows = [row for _, row in grid.lines() if any(row)]
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"{path}: its rows differ in length, so it can't be transposed")
    return counted(lambda: zip(*rows, strict=True), len(rows[0]))
