"""Read what users pass as tracks: each by itself, or in groups."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np

from hepvertex._tracks.arrays import FIELDS
from hepvertex._tracks.flat import FlatTracks
from hepvertex._tracks.nesting import Nesting
from hepvertex._tracks.track import HelixTrack

MISSING = -1


@dataclass(frozen=True)
class Groups:
    """Group ``i`` has the tracks in the rows ``members[offsets[i]:offsets[i + 1]]``."""

    tracks: FlatTracks
    offsets: Any
    members: Any = None  # MISSING for None; itself None if they are 0, 1, 2, ...

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def column(self, name: str) -> Any:
        """A field's float64 value for each member; NaN for a missing one."""
        column = self.tracks.columns[name]
        if self.members is None:
            return np.asarray(column[: self.offsets[-1]], dtype=np.float64)
        if not len(column):
            return np.full(len(self.members), np.nan)
        values = np.asarray(column.take(self.members), dtype=np.float64)
        if self.members.min(initial=0) == MISSING:
            values[self.members == MISSING] = np.nan
        return values


def each_track(tracks: Any) -> tuple[FlatTracks, Nesting | None]:
    """The tracks and their nesting, which is None for a single track."""
    if isinstance(tracks, HelixTrack | ak.Record):
        return FlatTracks.from_objects([as_object(tracks)]), None
    nesting, layout = Nesting.peel(_layout_of(tracks), lambda _: False)
    records: list[Any] = []
    rows = _rows_of(layout, records)
    flat = FlatTracks.from_records(records)
    if rows is None:
        return flat, nesting
    # A union holds its Nones inside, where they are not peeled off.
    present = rows != MISSING
    if not present.all():
        nesting = nesting.with_gaps(present)
    taken = flat.take(rows[present]).to_awkward()
    return FlatTracks.from_records([taken.layout]), nesting


def group_tracks(tracks: Any) -> tuple[Groups, Nesting | None]:
    """The innermost lists or tuples, and their nesting, which is None for just one."""
    if isinstance(tracks, list | tuple) and all(type(t) is HelixTrack for t in tracks):
        offsets = np.array([0, len(tracks)], dtype=np.int64)
        return Groups(FlatTracks.from_objects(tracks), offsets), None
    if isinstance(tracks, ak.Record) and tracks.is_tuple:
        at = tracks.layout.at
        return _groups_of(tracks.layout.array[at : at + 1]), None
    layout = _layout_of(tracks)
    if layout.is_unknown and layout.length == 0:
        return _groups_of(ak.contents.RegularArray(layout, 0)), Nesting(0)
    if _holds_tracks(layout):
        whole = ak.contents.RegularArray(layout, layout.length, zeros_length=1)
        return _groups_of(whole), None
    nesting, groups = Nesting.peel(layout, _is_group)
    return _groups_of(groups), nesting


def _layout_of(tracks: Any) -> Any:
    if isinstance(tracks, list | tuple):
        tracks = _from_python(tracks)
    elif isinstance(tracks, np.ndarray) and tracks.dtype.names:
        tracks = ak.from_numpy(tracks, regulararray=True)
    if not isinstance(tracks, ak.Array):
        raise TypeError(
            "tracks must be a list of HelixTrack, or an awkward array such as "
            f"zip_tracks makes, not {tracks!r:.60}"
        )
    return tracks.layout


def _from_python(nested: Any) -> ak.Array:
    """Nested lists of objects, records and None."""
    found: list[Any] = []

    def number(item: Any) -> Any:
        if item is None:
            return None
        if isinstance(item, list | tuple):
            return [number(each) for each in item]
        if isinstance(item, ak.Array):
            raise TypeError(
                "a list of awkward arrays can be read in two ways. For a track from "
                "each, pass ak.zip((a, b)); for a vertex from each, pass "
                "ak.concatenate([a[np.newaxis], b[np.newaxis]])"
            )
        found.append(item)
        return len(found) - 1

    numbers = ak.Array(number(nested))
    if numbers.layout.minmax_depth[0] != numbers.layout.minmax_depth[1]:
        raise TypeError("tracks and lists of tracks must not share a list")
    if found and all(isinstance(item, ak.Record) for item in found):
        # Records may have further fields, for a term of the user's.
        flat = ak.concatenate([r.layout.array[r.layout.at :][:1] for r in found])
    else:
        flat = FlatTracks.from_objects([as_object(t) for t in found]).to_awkward()
    return ak.Array(Nesting.peel(numbers.layout, lambda _: False)[0].wrap(flat.layout))


def as_object(track: Any) -> HelixTrack:
    if isinstance(track, HelixTrack):
        return track
    if not isinstance(track, ak.Record):
        raise TypeError(f"expected a HelixTrack, not {track!r:.60}")
    return HelixTrack(**{key: track[key] for key in track.fields if key in FIELDS})


def _holds_tracks(layout: Any) -> bool:
    """Whether each element is one track, or could be."""
    if layout.is_option or layout.is_indexed:
        return _holds_tracks(layout.content)
    if layout.is_union:
        return all(map(_holds_tracks, layout.contents))
    return bool(layout.is_unknown or (layout.is_record and not layout.is_tuple))


def _is_group(layout: Any) -> bool:
    if layout.is_list:
        return _holds_tracks(layout.content)
    return bool(layout.is_record and layout.is_tuple)


def _groups_of(layout: Any) -> Groups:
    records: list[Any] = []
    if layout.is_list:
        lists = layout.to_ListOffsetArray64(True)
        offsets = np.asarray(lists.offsets.data)
        members = _rows_of(lists.content[: int(offsets[-1])], records)
    elif _is_group(layout):
        slots = [_all_rows(slot, records) for slot in _slots_of(layout)]
        offsets = len(slots) * np.arange(layout.length + 1, dtype=np.int64)
        members = np.stack(slots, axis=1).ravel()
    else:
        raise TypeError(f"expected lists or tuples of tracks, not {layout.form.type}")
    return Groups(FlatTracks.from_records(records), offsets, members)


def _slots_of(layout: Any) -> Iterator[Any]:
    """The tracks of a tuple, through the tuples in it."""
    if layout.is_tuple:
        for field in layout.fields:
            yield from _slots_of(layout[field])
    else:
        yield layout


def _all_rows(layout: Any, records: list[Any]) -> Any:
    rows = _rows_of(layout, records)
    return np.arange(layout.length, dtype=np.int64) if rows is None else rows


def _rows_of(layout: Any, records: list[Any]) -> Any:
    """Each element's row among the ``records``, which grow; None for 0, 1, 2, ..."""
    if layout.is_unknown:
        return None
    if layout.is_option or layout.is_indexed:
        indexed = layout.to_IndexedOptionArray64()
        index = np.asarray(indexed.index.data)
        rows = _rows_of(indexed.content, records)
        if rows is None or not len(rows):
            return np.maximum(index, MISSING) if layout.is_option else index
        return np.where(index < 0, MISSING, rows[np.maximum(index, 0)])
    if layout.is_union:
        tags, index = layout.tags.data, layout.index.data[: layout.length]
        merged = np.empty(layout.length, dtype=np.int64)
        for tag, content in enumerate(layout.contents):
            merged[tags == tag] = _all_rows(content, records)[index[tags == tag]]
        return merged
    if not _holds_tracks(layout):
        raise TypeError(
            f"expected tracks, not {layout.form.type!s:.80}; see zip_tracks"
        )

    # The slots of ak.combinations point into the same records, which are entered once.
    first = 0
    for known in records:
        if known is layout:
            break
        first += known.length
    else:
        records.append(layout)
    return np.arange(first, first + layout.length, dtype=np.int64) if first else None
