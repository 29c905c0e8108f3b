"""How functions are compiled, and cached on disk."""

from __future__ import annotations

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN. Without numba's runtime, passing an array costs
# no reference count; in exchange, compiled code cannot allocate.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@functools.cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _PackageCache(FunctionCache):  # type: ignore[misc]
    """numba's cache, which watches one file, made to watch the helpers' files too."""

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return super()._index_key(sig, codegen), _source_digest()

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk should cost a recompilation next time, not this result.
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def kernel(function: Function) -> Function:
    """Compile an entry point on first use. It releases the GIL and is cached."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    # numba raises when it finds no writable folder; compile in memory then.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _PackageCache(function)
    return cast("Function", dispatcher)


def routine(function: Function) -> Function:
    """Let compiled code call a large helper, which is compiled once."""
    return cast("Function", register_jitable(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Let compiled code call a small helper, which is merged into its caller."""
    return cast("Function", register_jitable(forceinline=True, **_OPTIONS)(function))
