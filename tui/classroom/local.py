"""The way in from a shell on the same machine: an abstract Unix socket, on which Linux says who is calling."""

import asyncio
import os
import pwd
import socket
import struct
from contextlib import suppress
from functools import partial
from pathlib import Path

from bench.classroom.desk import Desk
from bench.classroom.people import Person
from bench.classroom.room import Room
from bench.classroom.wire import MAX_REQUEST, encode
from bench.errors import InputError, suggest
from tui.classroom.keys import Keys

PREFIX = "tankbench/"


async def listen(room: Room, keys: Keys, address: str) -> asyncio.Server:
    """The socket is named after the bench's SSH address."""
    try:
        return await asyncio.start_unix_server(partial(_serve, room, keys), f"\0{PREFIX}{address}", limit=MAX_REQUEST)
    except OSError as error:
        raise InputError(f"can't open the socket for `attach`: {error.strerror}; serve with --no-attach") from None


def connect(address: str | None) -> socket.socket:
    sockets = (
        line.partition(f" @{PREFIX}")[2] for line in Path("/proc/net/unix").read_text(errors="replace").splitlines()
    )
    benches = sorted(set(filter(None, sockets)))
    if not benches:
        raise InputError("no bench is served on this machine; start one with `tankbench serve`")
    if address is None and len(benches) > 1:
        raise InputError(f"several benches are served here; choose with --bench from {', '.join(benches)}")
    if (address := address or benches[0]) not in benches:
        raise InputError(f"no bench is served at {address}; {suggest(address, benches)}")
    server = socket.socket(socket.AF_UNIX)
    try:
        server.connect(f"\0{PREFIX}{address}")
    except OSError as error:
        server.close()
        raise InputError(f"the bench at {address} doesn't answer: {error.strerror}") from None
    return server


async def _serve(room: Room, keys: Keys, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    person = _caller(writer.get_extra_info("socket"), keys)
    desk = Desk(room, person)
    try:
        await desk.pace()
        async with room.visit(person, "screen") as visit:
            room.audit(person.name, "attach")
            await desk.serve_screen(visit, reader, writer)
    except InputError as error:
        writer.write(encode({"farewell": str(error)}))
        writer.close()
        with suppress(ConnectionError, TimeoutError):
            await asyncio.wait_for(writer.wait_closed(), 2)
    finally:
        writer.transport.abort()


def _caller(connection: socket.socket, keys: Keys) -> Person:
    """A student, unless the keys folder says otherwise or it is the account that runs the bench."""
    _, uid, _ = struct.unpack("iII", connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    try:
        name = pwd.getpwuid(uid).pw_name
    except KeyError:
        name = f"uid:{uid}"
    return keys.listed(name) or Person(name, instructor=uid == os.getuid())
