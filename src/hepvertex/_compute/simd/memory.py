"""Move numbers between ordinary arrays and lanes. No index is checked."""

from __future__ import annotations

import itertools
import math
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
_NUMBERS_IN_A_CACHE_LINE = 8
_FOR_WRITING_TO_LEVEL_2 = (1, 2, 1)  # llvm.prefetch's options
_LANE_NUMBERS = ir.VectorType(ir.IntType(32), WIDTH)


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


def _transpose(builder: Any, square: Sequence[Any]) -> list[Any]:
    """Of WIDTH vectors, by swapping ever larger blocks: far cheaper than one by one."""
    vectors, step = list(square), 1
    while step < WIDTH:
        low = [WIDTH + j - step if j & step else j for j in range(WIDTH)]
        picks = [ir.Constant(_LANE_NUMBERS, p) for p in (low, [j + step for j in low])]
        for i in (i for i in range(WIDTH) if not i & step):
            pair = vectors[i], vectors[i + step]
            vectors[i], vectors[i + step] = (
                builder.shuffle_vector(*pair, pick) for pick in picks
            )
        step *= 2
    return vectors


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

    def prefetch(self, rows: Rows, skip: Uniform, *shape: int) -> None:
        """Start to cache WIDTH rows, from ``skip`` rows past the first lane's.

        This is only a hint, so they need not exist.
        """
        builder, option, size = self.builder, ir.IntType(32), math.prod(shape)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[option] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        first = builder.add(rows[0], skip.value)
        start = self.address(builder.mul(first, _INDEX(size)))
        for offset in range(0, size * WIDTH, _NUMBERS_IN_A_CACHE_LINE):
            line = _element(builder, start, _DOUBLE, offset)
            line = builder.bitcast(line, cgutils.voidptr_t)
            builder.call(hint, [line, *map(option, _FOR_WRITING_TO_LEVEL_2)])

    def store(self, row: Any, numbers: Sequence[Any]) -> None:
        """Write one row."""
        builder, kind = self.builder, ir.VectorType(_DOUBLE, len(numbers))
        vector = ir.Constant(kind, ir.Undefined)
        for i, number in enumerate(numbers):
            vector = builder.insert_element(vector, number, _INDEX(i))
        address = self.address(builder.mul(row, _INDEX(len(numbers))))
        builder.store(vector, builder.bitcast(address, kind.as_pointer()), align=8)

    def _gather(self, rows: list[Any], shape: tuple[int, ...]) -> Tensor:
        size = math.prod(shape)
        starts = [self.address(self.builder.mul(row, _INDEX(size))) for row in rows]
        entries = []
        for first in range(0, size - WIDTH + 1, WIDTH):
            square = [load_lanes(self.builder, at, first).value for at in starts]
            entries += [
                Lanes(self.builder, v) for v in _transpose(self.builder, square)
            ]
        entries += [
            gather_lanes(self.builder, starts, i) for i in range(len(entries), size)
        ]
        return tensor(entries).reshape(shape)[()]


def scatter(rows: Rows, mask: Mask, *writes: tuple[Any, Tensor]) -> None:
    """For each ``(memory, value)``, set ``memory[row] = value`` in the masked lanes."""
    builder = mask.builder
    flat = [(memory, np.ravel(value)) for memory, value in writes]
    vectors = [raw(entry) for _, entries in flat for entry in entries]
    vectors += [raw(0)] * (-len(vectors) % WIDTH)
    squares = [
        _transpose(builder, vectors[first : first + WIDTH])
        for first in range(0, len(vectors), WIDTH)
    ]
    for lane, pieces in enumerate(zip(*squares, strict=True)):
        with builder.if_then(builder.extract_element(mask.value, _INDEX(lane)), True):
            row = rows[lane]
            numbers = (
                builder.extract_element(piece, _INDEX(i))
                for piece in pieces
                for i in range(WIDTH)
            )
            for memory, entries in flat:
                memory.store(row, list(itertools.islice(numbers, len(entries))))
