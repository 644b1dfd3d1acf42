"""One SSH session: the screen, or a command."""

from contextlib import suppress

import asyncssh

from bench.classroom.desk import Desk, as_text, words_of
from bench.classroom.downloads import download
from bench.classroom.ledger import plain
from bench.classroom.people import Person
from bench.classroom.room import Room
from bench.classroom.tasks import first_of
from bench.classroom.wire import encode
from bench.errors import InputError
from tui.classroom.terminal import show_screen

Process = asyncssh.SSHServerProcess[bytes]


async def serve_session(room: Room, person: Person, process: Process, address: str) -> None:
    with suppress(ConnectionError, asyncssh.Error):
        try:
            if process.command is not None:
                await first_of(_command(room, person, process, words_of(process.command)), _hung_up(process))
            elif process.term_type:
                await show_screen(room, person, process, address)
            else:
                raise InputError("the screen needs a terminal; use ssh -t, or add a command such as `help`")
        except InputError as error:
            process.stderr.write(_for_terminal(f"Error: {plain(str(error))}\n".encode(), process))
            process.exit(2)
        else:
            process.exit(0)


async def _command(room: Room, person: Person, process: Process, words: list[str]) -> None:
    async def write(data: bytes) -> None:
        process.stdout.write(_for_terminal(data, process))
        await process.stdout.drain()

    desk = Desk(room, person)
    if words[0] == "stop":  # before any limit, and whatever follows the word
        await write(f"{await desk.command(['stop'])}\n".encode())
        return
    async with room.visit(person, "stream" if words == ["stream"] else "command") as visit:
        match words:
            case ["stream"]:
                await desk.pace()
                room.audit(person.name, "stream")
                while True:
                    await write(await visit.news())
            case ["export", run]:
                await desk.pace()
                with desk.audited("export", run):
                    await download(room, person, run, write)
            case [_, *_, "--json"]:
                reply = await desk.command(words[:-1])
                await write(encode({"text": reply} if isinstance(reply, str) else reply))
            case _:
                await write(f"{as_text(await desk.command(words))}\n".encode())


async def _hung_up(process: Process) -> None:
    """Under `ssh -t`, Ctrl+C comes as a byte."""
    if process.term_type:
        with suppress(asyncssh.TerminalSizeChanged):
            while (keys := await process.stdin.read(1024)) and b"\x03" not in keys:
                pass
            if keys:
                return
    await process.wait_closed()


def _for_terminal(data: bytes, process: Process) -> bytes:
    return data.replace(b"\n", b"\r\n") if process.term_type else data
