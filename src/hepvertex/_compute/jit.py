"""How functions are compiled, and cached on disk."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN. Without numba's runtime, passing an array costs
# no reference count; in exchange, compiled code cannot allocate.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


# numba watches a kernel's own file, and not its helpers'. Taken at import, because an
# upgrade may replace the files under a running process.
_SOURCES = _source_digest()


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Compiled code that says what it is for.

    Jobs that start together may write different code to one numbered file.
    """

    def save(self, key: Any, data: Any) -> None:
        # A full disk should cost a recompilation next time, not this result.
        with contextlib.suppress(OSError):
            super().save(key, ((_SOURCES, key), data))

    def load(self, key: Any) -> Any:
        saved = super().load(key)
        return saved[1] if saved is not None and saved[0] == (_SOURCES, key) else None


class _PackageCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = self._impl.filename_base
        self._cache_file = _CheckedFiles(self.cache_path, name, _SOURCES)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it needs to compile: a third of a start-up.
        with contextlib.suppress(OSError):
            return self._load_overload(sig, target_context)


def kernel(function: Function) -> Function:
    """Compile an entry point on first use. It releases the GIL and is cached."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    # numba raises when it finds no writable folder; compile in memory then.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _PackageCache(function)
    # Loading other packages' numba extensions takes long, and kernels use none.
    dispatcher._compilation_chain_init_hook = lambda: None
    return cast("Function", dispatcher)


def routine(function: Function) -> Function:
    """Let compiled code call a large helper, which is compiled once."""
    return cast("Function", register_jitable(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Let compiled code call a small helper, which is merged into its caller."""
    return cast("Function", register_jitable(forceinline=True, **_OPTIONS)(function))
