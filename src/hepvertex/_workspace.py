"""Scratch memory that is kept from one chunk, and one call, to the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self, TypeVar

import numpy as np

Made = TypeVar("Made")

_KEPT_BYTES = 1 << 25

# Taking from a list and giving back need no lock, so this is safe after a fork.
_idle: list[Workspace] = []


class Workspace:
    """Named buffers that only grow. Use ``with Workspace.borrow()``, one a thread."""

    def __init__(self) -> None:
        self._buffers: dict[str, Any] = {}
        self._views: dict[object, tuple[tuple[int, ...], Any]] = {}
        self._bytes = 0

    @classmethod
    def borrow(cls) -> Workspace:
        try:
            return _idle.pop()
        except IndexError:
            return cls()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bytes < _KEPT_BYTES:
            _idle.append(self)

    def take(self, name: str, count: int, make: Callable[[int], Any] = np.empty) -> Any:
        """The first ``count`` rows of a buffer, which ``make`` allocates if need be."""
        buffer = self._buffers.get(name)
        if buffer is None or len(buffer) < count:
            self._bytes -= 0 if buffer is None else buffer.nbytes
            buffer = self._buffers[name] = make(count)
            self._bytes += buffer.nbytes
        return buffer[:count]

    def views(self, make: Callable[..., Made], *sizes: int) -> Made:
        """``make(self, *sizes)``, which is not called again while the sizes stay."""
        last = self._views.get(make)
        if last is None or last[0] != sizes:
            last = self._views[make] = sizes, make(self, *sizes)
        made: Made = last[1]
        return made

    def integers(self, name: str, count: int) -> Any:
        return self.take(name, count, _integers)

    def counting(self, count: int) -> Any:
        """0, 1, 2, ... Do not write to it."""
        return self.take("counting", count, _counting)


def _integers(count: int) -> Any:
    return np.empty(count, dtype=np.int64)


def _counting(count: int) -> Any:
    return np.arange(count, dtype=np.int64)
