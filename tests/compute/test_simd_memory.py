"""Records, and the ways between ordinary arrays and lanes."""

from __future__ import annotations

import numba
import numpy as np
import pytest

from hepvertex._compute import simd
from hepvertex._compute.simd import WIDTH, Memory, Record, Uniform, lanewise


class Parcel(Record):
    address = simd.row_numbers()
    wanted = simd.flag()
    loaded = simd.number()
    gathered = simd.array(2, 5)  # more than one vector's worth a row


@lanewise
def _load(parcel: Parcel, column: Memory, first: Uniform) -> None:
    parcel.loaded = simd.choose(column.length, lambda: column.load(first), lambda: -1.0)


@lanewise
def _double(parcel: Parcel, source: Memory, target: Memory) -> Uniform:
    parcel.gathered = source.gather(parcel.address, 2, 5)
    simd.scatter(parcel.address, parcel.wanted, (target, 2 * parcel.gathered.T))
    return parcel.wanted.any()


@lanewise
def _copy(parcel: Parcel, table: Memory) -> None:
    parcel.copy_from(table, Parcel, parcel.address, ["gathered"])


@numba.njit
def load(parcels, column):
    for index, parcel in enumerate(parcels):
        _load(parcel, column, index * WIDTH)


@numba.njit
def double(parcels, source, target):
    return _double(parcels[0], source, target)


@numba.njit
def copy(parcels, table):
    _copy(parcels[0], table)


@pytest.mark.parametrize("length", [0, 1, WIDTH - 1, WIDTH, WIDTH + 1, 2 * WIDTH])
def test_lanes_past_the_end_repeat_the_last_row(length):
    parcels = Parcel.allocate(2)
    load(parcels, np.arange(3.0 * WIDTH)[:length])
    expected = np.minimum(np.arange(2 * WIDTH), length - 1)
    np.testing.assert_array_equal(parcels["loaded"].ravel(), expected)


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_scatter_writes_the_wanted_rows_alone(share):
    rng = np.random.default_rng(1)
    rows, wanted = rng.permutation(30)[:WIDTH], rng.random(WIDTH) < share
    parcels, source = Parcel.allocate(1), rng.random((30, 2, 5))
    parcels["address"], parcels["wanted"] = rows, wanted
    target, expected = np.zeros((2, 30, 5, 2))
    expected[rows[wanted]] = 2 * source[rows[wanted]].swapaxes(1, 2)
    assert double(parcels, source, target) == wanted.any()
    np.testing.assert_array_equal(target, expected)
    np.testing.assert_array_equal(
        parcels["gathered"][0].T, source[rows].reshape(-1, 10)
    )


def test_lanes_are_copied_from_anywhere_in_a_table():
    rng = np.random.default_rng(2)
    table, parcels = Parcel.allocate(3), Parcel.allocate(1)
    table["gathered"] = rng.random(table["gathered"].shape)
    parcels["address"] = rows = rng.integers(3 * WIDTH, size=WIDTH)
    size = Parcel.dtype.itemsize // 8
    parcels["address"] = rows // WIDTH * size + rows % WIDTH
    copy(parcels, table)
    expected = table["gathered"][rows // WIDTH, :, rows % WIDTH]
    np.testing.assert_array_equal(parcels["gathered"][0].T, expected)


def test_records_are_aligned_to_a_vector():
    for count in range(1, 20):
        assert Parcel.allocate(count).ctypes.data % (8 * WIDTH) == 0


@lanewise
def _branch_on_lanes(parcel: Parcel) -> None:
    parcel.loaded = 1.0 if parcel.wanted else 0.0


@lanewise
def _misspell(parcel: Parcel) -> None:
    parcel.laoded = 1.0


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [(_branch_on_lanes, TypeError, r"use where\(\)"), (_misspell, KeyError, "laoded")],
)
def test_mistakes_in_a_formula_do_not_compile(formula, error, message):
    with pytest.raises(error, match=message):
        numba.njit(lambda parcels: formula(parcels[0]))(Parcel.allocate(1))
