"""Take the outer lists and the Nones off an awkward array, and put them back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import awkward as ak
import numpy as np

from hepvertex._behavior import BEHAVIOR
from hepvertex._tracks.columns import as_awkward, deepen, is_column


@dataclass(frozen=True)
class Nesting:
    """The structure around a flat run of ``count`` items."""

    count: int
    wrappers: tuple[Callable[[Any], Any], ...] = ()  # innermost first

    @classmethod
    def peel(cls, layout: Any, is_item: Callable[[Any], bool]) -> tuple[Nesting, Any]:
        """Descend to the layout that ``is_item`` accepts, or that is no list."""
        wrappers: list[Callable[[Any], Any]] = []
        while True:
            if layout.is_option:
                wrappers.append(_gaps(layout.mask_as_bool(valid_when=True)))
                layout = layout.project()
            elif layout.is_union and layout.contents[0].is_option:
                present = ~ak.to_numpy(ak.is_none(layout))
                wrappers.append(_gaps(present))
                layout = _union_of_present(layout, present)
            elif is_item(layout) or not (layout.is_list or layout.is_indexed):
                return cls(layout.length, tuple(reversed(wrappers))), layout
            elif layout.is_indexed:
                layout = layout.project()
            elif layout.is_regular:
                size, length = layout.size, layout.length
                regular = ak.contents.RegularArray
                wrappers.append(partial(regular, size=size, zeros_length=length))
                layout = layout.content[: size * length]
            else:
                lists = layout.to_ListOffsetArray64(True)
                wrappers.append(partial(ak.contents.ListOffsetArray, lists.offsets))
                layout = lists.content[: int(lists.offsets[-1])]

    def wrap(self, items: Any) -> ak.Array:
        """Nest a layout, or a NumPy array, that has a row for each item."""
        if isinstance(items, np.ndarray):
            items = as_layout(items)
        for wrapper in self.wrappers:
            items = wrapper(items)
        return ak.Array(items, behavior=BEHAVIOR)

    def spread(self, values: Any, name: str, missing: float = np.nan) -> Any:
        """A number for each item, from one for all, an outer entry or an item."""
        if not is_column(values):
            return np.full(self.count, values)
        numbers, column = self.wrap(np.arange(self.count)), as_awkward(values)
        try:
            if column.ndim > numbers.ndim:
                raise ValueError("it has too many axes")
            pair = ak.broadcast_arrays(numbers, deepen(column, numbers.ndim))
            rows, known = (ak.to_numpy(ak.flatten(each, axis=None)) for each in pair)
            if len(pair[0]) != len(numbers) or np.any(rows[1:] == rows[:-1]):
                raise ValueError("an axis of length one was stretched to fit it")
        except ValueError as error:
            shape = str(numbers.type).replace("int64", "entry")
            raise ValueError(
                f"{name} ({as_awkward(values).type}) does not match the shape {shape}: "
                "give one for all, one for each outer entry, or one for each entry"
            ) from error
        flat = np.full(self.count, missing)
        flat[rows.astype(np.intp)] = known
        return flat


def _gaps(present: Any) -> Callable[[Any], Any]:
    index = ak.index.Index64(np.where(present, np.cumsum(present) - 1, -1))
    return partial(ak.contents.IndexedOptionArray.simplified, index)


def _union_of_present(union: Any, present: Any) -> Any:
    """A union holds its Nones inside each of its contents."""
    tags = ak.index.Index8(union.tags.data[present])
    contents = [union.project(tag).project() for tag in range(len(union.contents))]
    index = ak.contents.UnionArray.regular_index(tags, backend=union.backend)
    return ak.contents.UnionArray.simplified(tags, index, contents)


def as_layout(array: Any) -> Any:
    """An awkward view of a NumPy array, whose further axes become regular lists."""
    layout = ak.contents.NumpyArray(array)
    return layout.to_RegularArray() if array.ndim > 1 else layout


def as_records(fields: dict[str, Any], name: str | None = None) -> Any:
    """A record layout from NumPy arrays and layouts of one length."""
    contents = [
        as_layout(f) if isinstance(f, np.ndarray) else f for f in fields.values()
    ]
    parameters = None if name is None else {"__record__": name}
    return ak.contents.RecordArray(contents, list(fields), parameters=parameters)


def as_lists(offsets: Any, content: Any) -> Any:
    return ak.contents.ListOffsetArray(ak.index.Index64(offsets), content)
