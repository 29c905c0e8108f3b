"""The awkward behaviours that this package's arrays carry. Nothing is global."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from vector.backends.awkward import behavior as _vector_behavior


@dataclass(frozen=True)
class _VectorOperation:
    """Stands in for one of vector's lambdas, which do not pickle."""

    key: Any

    def __call__(self, *args: Any) -> Any:
        return _vector_behavior[self.key](*args)


# Modules add their own record names to this one dictionary.
BEHAVIOR: dict[Any, Any] = {
    key: value if isinstance(value, type) else _VectorOperation(key)
    for key, value in _vector_behavior.items()
}
