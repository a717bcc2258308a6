"""Progress on long runs: a bar on a terminal, and sparse plain lines anywhere else."""

import math
import shutil
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import TextIO

from mpicons.cli import streams
from mpicons.rounds.task import Progress


def duration(seconds: float) -> str:
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


class Meter:
    """A callback. It stays silent on runs that end within a few seconds, and never raises."""

    def __init__(
        self,
        steps: int | None = None,
        stream: TextIO | None = None,
        clock: Callable[[], float] = time.monotonic,
    ):
        self._stream, self._clock, self._steps = stream or sys.stderr, clock, steps
        self._bar = streams.is_terminal(self._stream)
        self._began = clock()
        self._next = self._began + (1 if self._bar else 5)
        self._recent: deque[tuple[float, float]] = deque()
        self._whole = 0.0
        self._drawn = False

    def _work_left(self, progress: Progress) -> float | None:
        """In steps or in powers of e: a quantity that falls about evenly with time."""
        if self._steps and progress.step is not None:
            return self._steps - progress.step
        if progress.remaining is None or not math.isfinite(progress.remaining):
            return None
        return math.log(max(progress.remaining, 1.0))

    def __call__(self, progress: Progress) -> None:
        now, left = self._clock(), self._work_left(progress)
        if left is not None and (not self._recent or now - self._recent[-1][0] > 0.1):
            self._whole = max(self._whole, left)
            self._recent.append((now, left))
            while len(self._recent) > 2 and now - self._recent[1][0] > (now - self._began) / 3:
                self._recent.popleft()
        if now < self._next:
            return
        self._next = now + (0.2 if self._bar else min(max(10, (now - self._began) / 2), 600))
        parts = [f"{progress.stage}: round {progress.rounds:,}"]
        if self._steps and progress.step is not None:
            parts.append(f"step {progress.step + 1:,} of {self._steps:,}")
        if progress.spread is not None:
            parts.append(f"spread {progress.spread:.2e}")
        if left is not None and (gained := self._recent[0][1] - left) > 0:
            parts.append(f"about {duration((now - self._recent[0][0]) * left / gained)} left")
        self._show(
            ", ".join(parts), 1 - left / self._whole if left is not None and self._whole else 0
        )

    def _show(self, text: str, done: float) -> None:
        if self._bar:
            line = f"[{'#' * round(20 * max(done, 0)):<20}] {text}"
            fitted = line[: shutil.get_terminal_size().columns - 1]
            # The cursor goes back to the margin, so that a warning starts there.
            streams.write(self._stream, f"{fitted}\x1b[K", end="\r")
            self._drawn = True
        else:
            streams.write(self._stream, f"mpicons: {text}")

    def clear(self) -> None:
        if self._drawn:
            streams.write(self._stream, "\x1b[K", end="")
