"""The SIMD layer's arithmetic, elementary functions and matrices, against NumPy."""

from __future__ import annotations

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hepvertex._compute import simd
from hepvertex._compute.simd import WIDTH, Memory, Record, Uniform, lanewise

EPSILON = np.finfo(float).eps
FORMULAS = {
    "sin": lambda x, y: simd.sincos(x)[0],
    "cos": lambda x, y: simd.sincos(x)[1],
    "wrap": lambda x, y: simd.wrap(x),
    "atan2": simd.atan2,
    "log": lambda x, y: simd.log(x),
    "exp": lambda x, y: simd.exp(x),
    "sqrt": lambda x, y: simd.sqrt(x),
    "maximum": simd.maximum,
    "minimum": simd.minimum,
    "clip": lambda x, y: simd.clip(x, -1.0, 2.0),
    "finite": lambda x, y: simd.where(simd.is_finite([x, y]), 1.0, 0.0),
    "logic": lambda x, y: simd.where(((x <= y) & ~x.equals(0)) | (y >= 1), x, -y),
    "arithmetic": lambda x, y: (0 - x) * 2 + (1 - y) / 4 + 0 * x - abs(y) * 8,
    "powers": lambda x, y: 1 / x**3,
}


class Numbers(Record):
    operands = simd.array(2)
    outcomes = simd.array(len(FORMULAS))


@lanewise
def _evaluate(numbers: Numbers) -> None:
    numbers.outcomes = [formula(*numbers.operands) for formula in FORMULAS.values()]


@numba.njit
def _evaluate_all(table):
    for numbers in table:
        _evaluate(numbers)


def evaluate(name, x, y=0.0):
    table = Numbers.allocate(-(-len(x) // WIDTH))
    for slot, values in enumerate((x, y)):
        table["operands"][:, slot] = np.resize(values, (len(table), WIDTH))
    _evaluate_all(table)
    return table["outcomes"][:, list(FORMULAS).index(name)].ravel()[: len(x)]


def lanes(*limits, **options):
    return arrays(
        float, WIDTH, elements=st.floats(*limits, **options), fill=st.nothing()
    )


def check_sincos(angles):
    for name, reference in ("sin", np.sin), ("cos", np.cos):
        assert np.abs(evaluate(name, angles) - reference(angles)).max() < 4 * EPSILON


@given(lanes(-1e6, 1e6) | lanes(-7, 7))
def test_sine_and_cosine(angles):
    check_sincos(angles)


def test_sine_and_cosine_on_a_grid_and_at_the_seams():
    seams = np.arange(-2000, 2000) * (np.pi / 2)
    check_sincos(np.concatenate([np.linspace(-7, 7, 100_001), seams, seams + 1e-9]))


@given(lanes(-1e-3, 1e-3, allow_subnormal=False))
def test_the_sine_of_a_small_angle_keeps_its_digits(angles):
    np.testing.assert_allclose(
        evaluate("sin", angles), np.sin(angles), rtol=2 * EPSILON
    )


@given(lanes(-1e3, 1e3) | st.just(np.pi * np.arange(-7, 9, 2)))
def test_wrap(angles):
    found = evaluate("wrap", angles)
    assert ((found > -np.pi) & (found <= np.pi)).all()
    np.testing.assert_allclose(np.exp(1j * found), np.exp(1j * angles), atol=1e-12)
    inside = np.abs(angles) < np.pi
    np.testing.assert_array_equal(found[inside], angles[inside])


@given(lanes(-np.pi, np.pi, allow_subnormal=False), st.floats(1e-9, 1e9))
def test_atan2(angles, radius):
    y, x = radius * np.sin(angles), radius * np.cos(angles)
    np.testing.assert_allclose(
        evaluate("atan2", y, x), np.arctan2(y, x), rtol=1e-7, atol=1e-300
    )


@given(lanes(1e-300, 1e300) | lanes(0.5, 2))
def test_log(x):
    np.testing.assert_allclose(evaluate("log", x), np.log(x), rtol=4 * EPSILON)


@given(lanes(-1e3, 1e3) | lanes(-1, 1))
def test_exp(x):
    held = np.clip(x, -700, 700)
    error = np.abs(evaluate("exp", x) / np.exp(held) - 1)
    # Rounding x itself by one unit in the last place would do as much.
    assert (error < EPSILON * (4 + np.abs(held))).all()


@pytest.mark.parametrize("name", ["sin", "cos", "wrap", "atan2", "log", "exp", "clip"])
def test_nan_stays_nan_and_in_its_lane(name):
    x = np.linspace(0.5, 4, WIDTH)
    expected = evaluate(name, x, x + 1)
    x[3] = expected[3] = np.nan
    np.testing.assert_array_equal(evaluate(name, x, x + 1), expected)


@given(lanes(), lanes(allow_nan=False))
@np.errstate(all="ignore")
def test_choices_are_exact(x, y):
    expected = {
        "sqrt": np.sqrt(x),
        "maximum": np.maximum(x, y),
        "minimum": np.minimum(x, y),
        "clip": np.clip(x, -1, 2),
        "finite": np.isfinite(x + y),
        "logic": np.where(((x <= y) & (x != 0)) | (y >= 1), x, -y),
    }
    for name, values in expected.items():
        np.testing.assert_array_equal(evaluate(name, x, y), values, name)


@given(lanes(1e-3, 1e3), lanes(-1e3, 1e3))
def test_arithmetic(x, y):
    np.testing.assert_allclose(
        evaluate("arithmetic", x, y), -2 * x + (1 - y) / 4 - 8 * abs(y), atol=1e-11
    )
    np.testing.assert_allclose(evaluate("powers", x), x**-3, rtol=4 * EPSILON)


SIZE = 4


class Matrices(Record):
    inverse_of = simd.symmetric(SIZE)
    root = simd.array(SIZE, SIZE)
    pivot = simd.array(SIZE)
    product = simd.symmetric(SIZE)


@lanewise
def _decompose(out: Matrices, given: Memory, first: Uniform) -> None:
    matrix = given.load(first, SIZE, SIZE)
    out.inverse_of = simd.invert(matrix)
    out.root = simd.cholesky(matrix)
    out.pivot = simd.pivots(matrix)
    out.product = simd.outer(matrix[0])


@numba.njit
def _decompose_block(table, given):
    _decompose(table[0], given, 0)


def decompose(matrices):
    table = Matrices.allocate(1)
    _decompose_block(table, np.ascontiguousarray(matrices))
    return {name: table[name][0].T for name in table.dtype.names}


factors = arrays(float, (WIDTH, SIZE, SIZE), elements=st.floats(-1, 1))
LOWER = (slice(None), *np.tril_indices(SIZE))


@given(factors, arrays(float, SIZE, elements=st.floats(-8, 8)))
def test_inverse_and_cholesky_in_any_units(factor, decades):
    core, unit = factor @ factor.swapaxes(1, 2) + 0.01 * np.eye(SIZE), 10**decades
    units = np.outer(unit, unit)
    found = decompose(core * units)
    inverse = found["inverse_of"] * units[LOWER[1:]]
    np.testing.assert_allclose(inverse, np.linalg.inv(core)[LOWER], atol=1e-9)
    root = found["root"].reshape(core.shape) / unit[:, None]
    np.testing.assert_allclose(root, np.linalg.cholesky(core), atol=1e-12)
    row = (core * units)[:, 0]
    np.testing.assert_array_equal(
        found["product"], (row[..., None] * row[:, None])[LOWER]
    )


@given(factors, st.floats(-1, 3))
def test_pivots_tell_a_positive_definite_matrix(factor, shift):
    matrices = factor + factor.swapaxes(1, 2) + shift * np.eye(SIZE)
    least = np.linalg.eigvalsh(matrices)[:, 0]
    clear = np.abs(least) > 1e-9
    positive = (decompose(matrices)["pivot"] > 0).all(axis=1)
    np.testing.assert_array_equal(positive[clear], least[clear] > 0)
