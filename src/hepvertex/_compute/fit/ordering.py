"""Sort candidates by their number of tracks, so that a block's lanes match."""

from __future__ import annotations

from typing import Any

from hepvertex._compute.fit.state import Candidates
from hepvertex._compute.jit import inline, kernel
from hepvertex._compute.status import MAX_TRACKS

SIZES = MAX_TRACKS + 1


@inline
def _size(offsets: Any, row: int) -> int:
    return int(min(offsets[row + 1] - offsets[row], MAX_TRACKS))


@kernel
def arrange(offsets: Any, candidates: Candidates, places: Any) -> int:
    """Fill the candidates' offsets, counted from zero, and their order.

    ``places`` is scratch for `SIZES` integers. Returns the largest size.
    """
    count, least, most = len(offsets) - 1, MAX_TRACKS, 0
    candidates.offsets[0] = 0
    for row in range(count):
        candidates.offsets[row + 1] = offsets[row + 1] - offsets[0]
        candidates.order[row] = row
        least, most = min(least, _size(offsets, row)), max(most, _size(offsets, row))
    if least >= most:
        return most

    # A counting sort, which keeps the rows of one size in their order.
    for size in range(least, most + 1):
        places[size] = 0
    for row in range(count):
        places[_size(offsets, row)] += 1
    filled = 0
    for size in range(least, most + 1):
        places[size], filled = filled, filled + places[size]
    for row in range(count):
        size = _size(offsets, row)
        candidates.order[places[size]] = row
        places[size] += 1
    return most
