"""What a long run shows while it works, and the wait for interrupted runs at exit."""

import atexit
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from . import _native

_QUIET_SECONDS = 1.0
_EXIT_SECONDS = 5.0


@dataclass(frozen=True)
class Progress:
    """The state of a run. `str` gives it as a line.

    Attributes:
        seconds: The time since the call.
        method: The method at work, or None while the chain is built.
        iteration: The iterations that it has made.
        error: The largest estimated relative error.
        rank: The largest rank of a compact vector, or None.
        points: In a study, the points that are done and all points. Else None.
    """

    seconds: float
    method: str | None = None
    iteration: int = 0
    error: float = math.inf
    rank: int | None = None
    points: tuple[int, int] | None = None

    def __str__(self) -> str:
        if self.points:
            doing = f"{self.points[0]} of {self.points[1]} points"
        elif self.method:
            doing = f"{self.method}, iteration {self.iteration}, error {self.error:.1e}"
            doing += f", rank {self.rank}" if self.rank else ""
        else:
            doing = "building the chain"
        return f"{self.seconds:.0f} s: {doing}"


class Observer:
    """Passes the progress of one call on, as its option `progress` asks."""

    def __init__(self, wish: bool | Callable[[Progress], object] | None, points: int = 0) -> None:
        self._wish, self._points = wish, points
        self._started, self._line = time.monotonic(), ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._show("")

    def __call__(self, done: int, step: tuple[str, int, float, int | None] | None) -> None:
        seconds = time.monotonic() - self._started
        points = (done, self._points) if self._points else None
        progress = Progress(seconds, *step, points) if step else Progress(seconds, points=points)
        if callable(self._wish):
            self._wish(progress)
        elif seconds >= _QUIET_SECONDS and (_is_watched() if self._wish is None else self._wish):
            self._show(str(progress))

    def _show(self, line: str) -> None:
        if line != self._line:
            padded = line.ljust(len(self._line))
            print(f"\r{padded}", end="" if line else "\r", file=sys.stderr, flush=True)
            self._line = line


def _is_watched() -> bool:
    is_notebook = "ipykernel" in type(sys.stderr).__module__
    return is_notebook or (sys.stderr is not None and sys.stderr.isatty())


@atexit.register
def _wait_for_interrupted_runs() -> None:
    """Such a run may still be saving, or be inside OpenBLAS, which frees its buffers at exit."""
    deadline = time.monotonic() + _EXIT_SECONDS
    while _native.busy() and time.monotonic() < deadline:
        time.sleep(0.02)
