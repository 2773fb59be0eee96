"""A line on standard error while long work runs, in a terminal or a notebook."""

import sys

from ._exit import enter, leave

#: Work that ends sooner shows no progress, and longer work shows it this often, in seconds.
_PATIENCE = 1.0
_TICK = 0.25


class Progress:
    def __init__(self) -> None:
        self._width, self._next = 0, _PATIENCE

    def __call__(self, done: int, total: int, unit: str, seconds: float) -> None:
        is_watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        if seconds >= self._next and is_watched:
            line = f"asym: {f'{done}/{total} {unit}' if total else 'working'}, {seconds:.0f} s"
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width, self._next = len(line), seconds + _TICK

    def __enter__(self) -> "Progress":
        enter()
        return self

    def __exit__(self, *_: object) -> None:
        leave()
        if self._width:
            print("\r" + " " * self._width + "\r", end="", file=sys.stderr, flush=True)
