"""The combinations of a frame's tracks that have a pattern of charges."""

from __future__ import annotations

from typing import Any, NamedTuple

from hepvertex._compute import precuts
from hepvertex._compute.jit import inline, kernel
from hepvertex._compute.precuts import Hits, Limits

# The verdict on each pair is remembered in frames of up to this many tracks.
REMEMBERED = 512
_UNKNOWN, _PASSES, _FAILS = range(3)


class Sieve(NamedTuple):
    """The pre-cuts, and their scratch."""

    hits: Hits
    limits: Limits
    outlines: Any  # one for each track of the largest frame
    verdicts: Any  # int8, REMEMBERED squared


@kernel
def count_combinations(offsets: Any, charges: Any, pattern: Any, out: Any) -> None:
    """``out`` is float64, so that no frame can overflow it."""
    for frame in range(len(out)):
        total = 1.0
        for depth, wanted in enumerate(pattern):
            taken = available = 0
            for earlier in pattern[:depth]:
                taken += earlier == wanted
            for charge in charges[offsets[frame] : offsets[frame + 1]]:
                available += charge == wanted
            total = total * max(available - taken, 0) / (taken + 1)
        out[frame] = total


@inline
def _open_frame(sieve: Sieve, first: int, size: int) -> None:
    for place in range(size):
        precuts.outline(
            sieve.outlines[place], sieve.hits, first + place, sieve.limits.bz
        )
    for pair in range(size * size if size <= REMEMBERED else 0):
        sieve.verdicts[pair] = _UNKNOWN


@inline
def _admits(sieve: Sieve, places: Any, size: int, complete: bool) -> bool:
    """Whether the last of ``places`` may join the others."""
    if complete and precuts.rejects_total(sieve.outlines, places, sieve.limits):
        return False
    last = places[-1]
    for place in places[:-1]:
        pair = place * size + last if size <= REMEMBERED else 0
        if size > REMEMBERED or sieve.verdicts[pair] == _UNKNOWN:
            first, second = sieve.outlines[place], sieve.outlines[last]
            rejected = precuts.rejects_pair(first, second, sieve.limits)
            sieve.verdicts[pair] = _FAILS if rejected else _PASSES
        if sieve.verdicts[pair] == _FAILS:
            return False
    return True


@inline
def _before_first(pattern: Any, places: Any, depth: int) -> int:
    """Tracks of equal charge come in rising order, so each set comes once."""
    place = -1
    for earlier in range(depth):
        if pattern[earlier] == pattern[depth]:
            place = places[earlier]
    return place


@kernel
def list_combinations(
    frames: Any,
    offsets: Any,
    charges: Any,
    pattern: Any,
    sieve: Any,
    frame_out: Any,
    places_out: Any,
) -> int:
    """Write each combination's frame and its places there. Returns how many there are.

    ``places_out`` needs one spare row, the last. ``sieve`` is None for no pre-cuts.
    """
    places, count = places_out[-1], 0
    for frame in frames:
        first, size = offsets[frame], offsets[frame + 1] - offsets[frame]
        if sieve is not None:
            _open_frame(sieve, first, size)
        depth, places[0] = 0, -1
        while depth >= 0:
            places[depth] += 1
            if places[depth] == size:
                depth -= 1
                continue
            complete = depth == len(pattern) - 1
            if charges[first + places[depth]] != pattern[depth]:
                continue
            if sieve is not None and not _admits(
                sieve, places[: depth + 1], size, complete
            ):
                continue
            if complete:
                frame_out[count] = frame
                for slot, place in enumerate(places):
                    places_out[count, slot] = place
                count += 1
            else:
                depth += 1
                places[depth] = _before_first(pattern, places, depth)
    return count


@kernel
def choose_disjoint(order: Any, tracks: Any, used: Any, chosen_out: Any) -> None:
    """Go through the rows of ``tracks`` in ``order``, taking those with none used."""
    for row in order:
        free = True
        for track in tracks[row]:
            free &= not used[track]
        chosen_out[row] = free
        if free:
            for track in tracks[row]:
                used[track] = True
