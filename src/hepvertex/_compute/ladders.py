"""The ladder nearest to a hit, by 3D distance to its rectangle.

Each cell of a grid in xy lists the ladders that come within a small reach of it. A hit
within that reach of a listed ladder cannot be nearer to any other. Other hits try all.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from hepvertex._compute.jit import inline, kernel

Floats: TypeAlias = NDArray[np.float64]
# Rectangles; grid (lowest x, lowest y, cells per mm, squared reach); where each cell's
# list starts; the lists. Unsigned indices spare numba its check for negative ones.
Lookup: TypeAlias = tuple[Floats, Floats, NDArray[np.uint32], NDArray[np.uint32]]

# The columns of the rectangles.
_X, _Y, _Z, _COS, _SIN, _HALF_WIDTH, _HALF_LENGTH = range(7)

_CELLS = 256
# In cells. A ladder is sampled every _SPACING, and listed in the cells under a square
# about each sample. The square is smaller than a cell, so its corners find them all.
_SPACING = 0.4
_HALF_SQUARE = 0.49
_REACH = _HALF_SQUARE - _SPACING / 2 - 0.01


def build_lookup(
    center: Floats, gamma: Floats, width: Floats, length: Floats
) -> Lookup:
    """The tables for `nearest_ladder`, from (n, 3) centres and (n,) others."""
    count = len(gamma)
    axis = np.column_stack([np.cos(gamma), np.sin(gamma)])
    rectangles = np.column_stack([center, axis, width / 2, length / 2])

    extent = np.abs(axis) * width[:, None] / 2
    low = (center[:, :2] - extent).min(axis=0)
    cell = ((center[:, :2] + extent).max(axis=0) - low).max() / (_CELLS - 2)
    low -= cell

    samples = np.ceil(width / (_SPACING * cell)).astype(np.int64) + 1
    ladder = np.repeat(np.arange(count), samples)
    rank = np.arange(len(ladder)) - (np.cumsum(samples) - samples)[ladder]
    u = (rank / (samples[ladder] - 1) - 0.5) * width[ladder]
    points = (center[ladder, :2] + u[:, None] * axis[ladder] - low) / cell
    corners = _HALF_SQUARE * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])
    column, row = (points[:, None] + corners).astype(np.int64).T
    cells, listed = np.divmod(
        np.unique((row * _CELLS + column) * count + ladder), count
    )

    starts = np.zeros(_CELLS**2 + 1, dtype=np.uint32)
    starts[1:] = np.cumsum(np.bincount(cells, minlength=_CELLS**2))
    grid = np.array([*low, 1 / cell, (_REACH * cell) ** 2])
    return np.ascontiguousarray(rectangles), grid, starts, listed.astype(np.uint32)


@inline
def _overhang(offset: float, half_size: float) -> float:
    excess = abs(offset) - half_size
    return max(excess, 0.0)


@inline
def _squared_distance(x: float, y: float, z: float, table: Floats, i: int) -> float:
    dx, dy = x - table[i, _X], y - table[i, _Y]
    cos, sin = table[i, _COS], table[i, _SIN]
    normal: float = dx * sin - dy * cos
    beside = _overhang(dx * cos + dy * sin, table[i, _HALF_WIDTH])
    beyond = _overhang(z - table[i, _Z], table[i, _HALF_LENGTH])
    return normal * normal + beside * beside + beyond * beyond


@kernel
def nearest_ladder(
    x: Floats,
    y: Floats,
    z: Floats,
    lookup: Lookup,
    index_out: NDArray[np.int64],
    distance_out: Floats,
) -> None:
    """Write each hit's nearest ladder and its distance; 0 and inf if not finite."""
    rectangles, grid, starts, listed = lookup
    low_x, low_y, cells_per_mm, squared_reach = grid[0], grid[1], grid[2], grid[3]
    # Finding the cells in a pass of their own makes the search about a third faster.
    # A hit off the grid is out of reach of every ladder, so any cell will do for it.
    for hit in range(len(x)):
        column, row = (x[hit] - low_x) * cells_per_mm, (y[hit] - low_y) * cells_per_mm
        inside = (column >= 0.0) & (column < _CELLS) & (row >= 0.0) & (row < _CELLS)
        index_out[hit] = int(row) * _CELLS + int(column) if inside else 0
    for hit in range(len(x)):
        hit_x, hit_y, hit_z, cell = x[hit], y[hit], z[hit], index_out[hit]
        nearest, least = 0, math.inf
        for entry in range(starts[np.uint32(cell)], starts[np.uint32(cell + 1)]):
            ladder = listed[np.uint32(entry)]
            squared = _squared_distance(hit_x, hit_y, hit_z, rectangles, ladder)
            if squared < least:
                nearest, least = ladder, squared
        if least > squared_reach:
            for other in range(len(rectangles)):
                squared = _squared_distance(hit_x, hit_y, hit_z, rectangles, other)
                if squared < least:
                    nearest, least = other, squared
        index_out[hit] = nearest
        distance_out[hit] = math.sqrt(least)
