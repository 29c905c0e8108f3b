"""Where to draw."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hepvertex._extras import import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def given_or_current(ax: Axes | None) -> Axes:
    pyplot = import_extra("matplotlib.pyplot", extra="plot")
    is_axes = ax is None or isinstance(ax, pyplot.Axes)
    if not is_axes:
        raise TypeError(f"ax must be one matplotlib Axes, not {ax!r:.60}")
    chosen: Axes = pyplot.gca() if ax is None else ax
    return chosen
