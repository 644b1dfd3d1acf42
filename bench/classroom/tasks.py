"""Waiting for several things, and leaving none behind."""

import asyncio
from collections.abc import Awaitable
from typing import Any


async def first_of(*jobs: Awaitable[Any]) -> None:
    """Run jobs until one ends, cancel the others, and raise its error if it had one."""
    tasks = [asyncio.ensure_future(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in tasks:
        if task in done:
            task.result()
