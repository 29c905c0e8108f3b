"""Named scratch memory, with one vector for each number."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from hepvertex._compute.simd.lanes import WIDTH, Mask, Tensor, tensor, where
from hepvertex._compute.simd.memory import (
    Memory,
    Rows,
    gather_lanes,
    load_lanes,
    store_lanes,
)

_VECTOR_BYTES = 8 * WIDTH


class _Field:
    """Maps each entry of a tensor to a slot; entries may share one."""

    kind: ClassVar[type] = np.float64

    def __init__(self, slots: NDArray[np.intp]) -> None:
        self.slots = slots
        self.size = int(slots.max()) + 1
        self.offsets: list[int] = []  # of each slot, in numbers; set by the record

    def __get__(self, record: Record, owner: type) -> Tensor:
        loaded = [load_lanes(record.builder, record.base, at) for at in self.offsets]
        return tensor(loaded)[self.slots]

    def __set__(self, record: Record, value: Tensor) -> None:
        entries = np.broadcast_to(tensor(value), self.slots.shape)
        # Where entries share a slot the last one wins: the lower triangle.
        for slot, entry in dict(
            zip(self.slots.flat, entries.flat, strict=True)
        ).items():
            store_lanes(record.builder, record.base, self.offsets[slot], entry)


class _Flag(_Field):
    def __get__(self, record: Record, owner: type) -> Tensor:
        return super().__get__(record, owner) > 0

    def __set__(self, record: Record, value: Mask | bool) -> None:
        stored = where(value, 1.0, 0.0) if isinstance(value, Mask) else float(value)
        super().__set__(record, stored)


class _RowNumbers(_Field):
    kind = np.int64

    def __get__(self, record: Record, owner: type) -> Tensor:
        builder = record.builder
        base = builder.bitcast(record.base, ir.IntType(64).as_pointer())
        return Rows(builder, builder.gep(base, [ir.IntType(64)(self.offsets[0])]))


def array(*shape: int) -> Tensor:
    return _Field(np.arange(math.prod(shape)).reshape(shape))


def number() -> Tensor:
    return array()


def symmetric(size: int) -> Tensor:
    """A matrix of which only the lower triangle is computed and stored."""
    slots = np.zeros((size, size), dtype=np.intp)
    rows, columns = np.tril_indices(size)
    slots[rows, columns] = slots[columns, rows] = np.arange(len(rows))
    return _Field(slots)


def flag() -> Tensor:
    """A `Mask`, which numba code sees as 0.0 or 1.0."""
    return _Flag(np.array(0))


def row_numbers() -> Tensor:
    """`Rows`, which numba code fills in."""
    return _RowNumbers(np.array(0))


class Record:
    """Subclass this, and list the fields as class attributes.

    Outside `@lanewise` functions a record is an element of the structured array that
    `allocate` returns, and the last index of each field is the lane.
    """

    by_names: ClassVar[dict[tuple[str, ...], type[Record]]] = {}
    fields: ClassVar[dict[str, _Field]] = {}
    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        own = {n: f for n, f in vars(cls).items() if isinstance(f, _Field)}
        used = sum(field.size for field in cls.fields.values())
        for field in own.values():
            field.offsets = [WIDTH * slot for slot in range(used, used + field.size)]
            used += field.size
        cls.fields = cls.fields | own
        cls.dtype = np.dtype(
            [
                (
                    name,
                    field.kind,
                    (field.size, WIDTH) if field.slots.ndim else (WIDTH,),
                )
                for name, field in cls.fields.items()
            ]
        )
        Record.by_names[tuple(cls.fields)] = cls

    def __init__(self, builder: Any, base: Any) -> None:
        vars(self).update(builder=builder, base=base)

    builder: Any
    base: Any

    def __setattr__(self, name: str, value: Tensor) -> None:
        # A misspelt field would otherwise be dropped without a word.
        self.fields[name].__set__(self, value)

    @classmethod
    def allocate(cls, count: int) -> NDArray[np.void]:
        """Uninitialised records, aligned so that no vector straddles a cache line."""
        size = count * cls.dtype.itemsize
        memory = np.empty(size + _VECTOR_BYTES, dtype=np.uint8)
        start = -memory.ctypes.data % _VECTOR_BYTES
        return np.ndarray(count, cls.dtype, memory, start)

    def copy_from(
        self, table: Memory, layout: type[Record], places: Rows, names: Iterable[str]
    ) -> None:
        """Copy fields from a table of records. A lane's place is its first number's."""
        starts = [table.address(place) for place in places.each()]
        for name in names:
            sources, targets = layout.fields[name].offsets, self.fields[name].offsets
            for source, target in zip(sources, targets, strict=True):
                value = gather_lanes(self.builder, starts, source)
                store_lanes(self.builder, self.base, target, value)
