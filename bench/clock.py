"""When ticks happen."""

import math
import time
from collections.abc import Iterator


class Clock:
    """Ticks on a fixed grid, so that lateness never adds up to drift.

    Real water doesn't wait: on a link the slots that an overrun used up are dropped. An emulator in the process does
    wait, so there every slot is run and the result is the same at any speed.
    """

    def __init__(self, period: float, speed: float = 1.0, *, rig_waits: bool = False) -> None:
        self.period, self.speed, self._rig_waits = period, speed, rig_waits
        self.t = 0.0
        self.overruns = 0
        self.dropped = 0

    def ticks(self, duration: float | None = None) -> Iterator[float]:
        slots = math.inf if duration is None else math.ceil(duration / self.period - 1e-9)
        start, slot = time.monotonic(), 0
        while slot < slots:
            late = 0.0 if math.isinf(self.speed) else self._wait(start + slot * self.period / self.speed)
            if late and (behind := int(late * self.speed / self.period)):
                self.overruns += 1
                if self._rig_waits:
                    start += late
                else:
                    self.dropped += int(min(behind, slots - slot))
                    slot, late = slot + behind, late - behind * self.period
            if slot < slots:
                # A sample taken noticeably late carries its real time, or a moving level would look like a fault.
                self.t = round(slot * self.period + (0 if self._rig_waits or late < self.period / 5 else late), 6)
                yield self.t
            slot += 1

    @staticmethod
    def _wait(due: float) -> float:
        time.sleep(max(0.0, due - time.monotonic()))
        return max(0.0, time.monotonic() - due)
