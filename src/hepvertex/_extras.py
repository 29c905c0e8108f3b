"""Import optional dependencies with a message that says what to install."""

from __future__ import annotations

import importlib
from typing import Any


def import_extra(module: str, *, extra: str) -> Any:
    """Return a module that the extra named ``extra`` provides."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        message = (
            f"{error.name} is not installed. It comes with hepvertex's '{extra}' "
            f'extra: in the hepvertex folder, run pip install ".[{extra}]"'
        )
        raise ModuleNotFoundError(message, name=error.name) from error
