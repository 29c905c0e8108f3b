"""Move numbers between ordinary arrays and lanes. No index is checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from hepvertex._compute.simd.lanes import (
    DOUBLES,
    WIDTH,
    Lanes,
    Mask,
    Tensor,
    Uniform,
    choose,
    pack,
    raw,
    tensor,
)

_INDEX = ir.IntType(64)
_DOUBLE = ir.DoubleType()


def _element(builder: Any, base: Any, kind: Any, offset: Any) -> Any:
    offset = _INDEX(offset) if isinstance(offset, int) else offset
    return builder.gep(builder.bitcast(base, kind.as_pointer()), [offset])


def load_lanes(builder: Any, base: Any, offset: Any) -> Lanes:
    address = _element(builder, base, _DOUBLE, offset)
    vector = builder.bitcast(address, DOUBLES.as_pointer())
    return Lanes(builder, builder.load(vector, align=8))


def store_lanes(builder: Any, base: Any, offset: int, value: Tensor) -> None:
    address = _element(builder, base, _DOUBLE, offset)
    builder.store(raw(value), builder.bitcast(address, DOUBLES.as_pointer()), align=8)


def gather_lanes(builder: Any, starts: Sequence[Any], offset: int) -> Lanes:
    """Read each lane at ``offset`` from its own pointer."""
    addresses = [_element(builder, start, _DOUBLE, offset) for start in starts]
    return pack(builder, [builder.load(address) for address in addresses])


@dataclass(frozen=True)
class Rows:
    """A row number for each lane, held in memory."""

    builder: Any
    base: Any

    def __getitem__(self, lane: Any) -> Any:
        return self.builder.load(_element(self.builder, self.base, _INDEX, lane))

    def each(self) -> list[Any]:
        return [self[lane] for lane in range(WIDTH)]


@dataclass(frozen=True)
class Memory:
    """A C-contiguous float64 array. ``shape`` arguments give the shape of one row."""

    builder: Any
    base: Any
    length: Uniform

    def address(self, offset: Any) -> Any:
        return _element(self.builder, self.base, _DOUBLE, offset)

    def gather(self, rows: Rows, *shape: int) -> Tensor:
        return self._gather(rows.each(), shape)

    def load(self, first: Uniform, *shape: int) -> Tensor:
        """Consecutive rows. Lanes past the end repeat the last row."""
        builder = self.builder
        last = builder.sub(self.length.value, _INDEX(1))
        rows = [builder.add(first.value, _INDEX(lane)) for lane in range(WIDTH)]

        def clamped() -> Tensor:
            inside = [builder.icmp_signed("<", row, last) for row in rows]
            pairs = zip(inside, rows, strict=True)
            return self._gather([builder.select(*pair, last) for pair in pairs], shape)

        if shape:
            return clamped()
        whole = Uniform(builder, builder.icmp_signed("<=", rows[-1], last))
        return choose(whole, lambda: load_lanes(builder, self.base, rows[0]), clamped)

    def _gather(self, rows: list[Any], shape: tuple[int, ...]) -> Tensor:
        size = int(np.prod(shape))
        starts = [self.address(self.builder.mul(row, _INDEX(size))) for row in rows]
        entries = [gather_lanes(self.builder, starts, i) for i in range(size)]
        return tensor(entries).reshape(shape)[()]


def scatter(rows: Rows, mask: Mask, *writes: tuple[Any, Tensor]) -> None:
    """For each ``(memory, value)``, set ``memory[row] = value`` in the masked lanes."""
    builder = mask.builder
    flat = [(memory, np.ravel(value)) for memory, value in writes]
    # Stage the vectors on the stack, where a loop over lanes can index them.
    slots = {id(entry): entry for _, entries in flat for entry in entries}
    offsets = {key: WIDTH * slot for slot, key in enumerate(slots)}
    stage = cgutils.alloca_once(builder, DOUBLES, size=len(slots))
    for key, entry in slots.items():
        store_lanes(builder, stage, offsets[key], entry)

    bits = builder.zext(builder.bitcast(mask.value, ir.IntType(WIDTH)), _INDEX)
    with cgutils.for_range(builder, _INDEX(WIDTH)) as loop:
        wanted = builder.trunc(builder.lshr(bits, loop.index), ir.IntType(1))
        with builder.if_then(wanted, likely=True):
            row = rows[loop.index]
            source = _element(builder, stage, _DOUBLE, loop.index)
            for memory, entries in flat:
                target = memory.address(builder.mul(row, _INDEX(len(entries))))
                for i, entry in enumerate(entries):
                    staged = _element(builder, source, _INDEX, offsets[id(entry)])
                    builder.store(
                        builder.load(staged), _element(builder, target, _INDEX, i)
                    )
