"""Elementary functions as polynomials: a library call would take one lane at a time."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from llvmlite import ir

from hepvertex._compute.simd.lanes import (
    DOUBLES,
    INTEGERS,
    WIDTH,
    Lanes,
    Tensor,
    clip,
    maximum,
    minimum,
    where,
)

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
# Adding this to a small whole number leaves the number in the mantissa's low bits.
_INTEGER_SHIFT = 2.0**_MANTISSA_BITS

# pi in two parts. The first is short, so its product with a whole number is exact.
_PI_HEAD = float(np.float32(math.pi))
_PI_TAIL = (math.pi - _PI_HEAD) + math.sin(math.pi)


def _polynomial(x: Tensor, coefficients: Sequence[float]) -> Tensor:
    """Horner's rule on the even and the odd terms, which the processor overlaps."""
    square = x * x
    halves: list[Tensor] = []
    for terms in (coefficients[0::2], coefficients[1::2]):
        total: Tensor = 0.0
        for term in reversed(terms):
            total = square * total + float(term)
        halves.append(total)
    return halves[0] + x * halves[1]


def _integers(value: int) -> ir.Constant:
    return ir.Constant(INTEGERS, [value] * WIDTH)


def _economised(taylor: Sequence[float], terms: int) -> list[float]:
    """Fewer terms of a series in angle**2, with the error spread over +-pi/2."""
    series = np.polynomial.Polynomial(taylor)
    for degree in reversed(range(terms, len(taylor))):
        basis = np.polynomial.Chebyshev.basis(degree, [0, (math.pi / 2) ** 2])
        ripple = basis.convert(kind=np.polynomial.Polynomial)
        series = (series - ripple * (series.coef[-1] / ripple.coef[-1])).truncate(
            degree
        )
    return list(series.coef)


@functools.cache
def _sincos_series() -> tuple[list[float], list[float]]:
    taylor = [(-1) ** (n // 2) / math.factorial(n) for n in range(24)]
    return _economised(taylor[1::2], 8), _economised(taylor[0::2], 9)


def sincos_of_dip(angle: Tensor) -> tuple[Tensor, Tensor]:
    """Sine and cosine, for angles within +-pi/2 only."""
    sine, cosine = (_polynomial(angle * angle, each) for each in _sincos_series())
    return angle * sine, cosine


def sincos(angle: Tensor) -> tuple[Tensor, Tensor]:
    """Sine and cosine, to a few 1e-16 for angles below 1e6."""
    half_turns = (angle * (1 / math.pi)).call("rint")
    sin, cos = sincos_of_dip((angle - half_turns * _PI_HEAD) - half_turns * _PI_TAIL)
    turns = 0.5 * half_turns
    even = turns.equals(turns.call("rint"))
    return where(even, sin, -sin), where(even, cos, -cos)


def wrap(angle: Tensor) -> Tensor:
    """The same direction in (-pi, pi]."""
    turns = (angle * (1 / math.tau)).call("rint")
    rest = angle - turns * math.tau
    return where(rest <= -math.pi, math.pi, minimum(rest, math.pi))


def atan2(y: Tensor, x: Tensor) -> Tensor:
    """The angle of (x, y), to a relative 1e-7: enough for a starting point."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda square: np.arctan(np.sqrt(square)) / np.sqrt(square), 8, domain=[0, 1]
    ).convert(kind=np.polynomial.Polynomial)
    ratio = minimum(abs(x), abs(y)) / maximum(abs(x), abs(y))
    angle = ratio * _polynomial(ratio * ratio, list(series.coef))
    angle = where(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = where(x < 0, math.pi - angle, angle)
    return where(y < 0, -angle, angle)


def log(x: Tensor) -> Tensor:
    """The natural logarithm of a positive, finite, normal number."""
    builder = x.builder
    # Split x into 2**exponent * mantissa, with the mantissa within sqrt(2) of one.
    bits = builder.bitcast((x * math.sqrt(2)).value, INTEGERS)
    biased = builder.lshr(bits, _integers(_MANTISSA_BITS))
    power = builder.bitcast(builder.shl(biased, _integers(_MANTISSA_BITS)), DOUBLES)
    shift = _integers(int(np.float64(_INTEGER_SHIFT).view(np.int64)))
    exponent = Lanes(builder, builder.bitcast(builder.or_(biased, shift), DOUBLES)) - (
        _INTEGER_SHIFT + _EXPONENT_BIAS
    )
    ratio = (x - Lanes(builder, power)) / (x + Lanes(builder, power))
    artanh = ratio * _polynomial(ratio * ratio, [1 / n for n in range(1, 21, 2)])
    return exponent * math.log(2) + 2 * artanh


def exp(x: Tensor) -> Tensor:
    """The exponential, held between exp(-700) and exp(700)."""
    builder = x.builder
    x = clip(x, -700.0, 700.0)
    exponent = (x * (1 / math.log(2))).call("rint")
    biased = (exponent + (_INTEGER_SHIFT + _EXPONENT_BIAS)).value
    bits = builder.shl(builder.bitcast(biased, INTEGERS), _integers(_MANTISSA_BITS))
    taylor = [1 / math.factorial(n) for n in range(13)]
    power = Lanes(builder, builder.bitcast(bits, DOUBLES))
    return power * _polynomial(x - exponent * math.log(2), taylor)
