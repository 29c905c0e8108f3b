"""Four-momenta and masses from (phi, lam, k), with their derivatives."""

from __future__ import annotations

from hepvertex._compute.simd import (
    Tensor,
    maximum,
    sincos,
    sincos_of_dip,
    sqrt,
    tensor,
    where,
)


def momentum_of(k: Tensor, charge: Tensor) -> Tensor:
    return abs(where(charge.equals(0), 1.0, charge) / k)


def four_momentum(
    parameters: Tensor, charge: Tensor, mass: Tensor
) -> tuple[Tensor, Tensor]:
    """(px, py, pz, E), and its 4x3 Jacobian by (phi, lam, k)."""
    phi, lam, k = parameters
    sin_phi, cos_phi = sincos(phi)
    sin_lam, cos_lam = sincos_of_dip(lam)
    inverse_k = 1 / k
    p = abs(where(charge.equals(0), 1.0, charge) * inverse_k)
    pt, pz = p * cos_lam, p * sin_lam
    px, py, energy = pt * cos_phi, pt * sin_phi, sqrt(p * p + mass * mass)
    by_phi = [-py, px, 0, 0]
    by_lam = [-pz * cos_phi, -pz * sin_phi, pt, 0]
    by_k = tensor([px, py, pz, p * p / energy]) * -inverse_k
    return tensor([px, py, pz, energy]), tensor([by_phi, by_lam, by_k]).T


def mass_and_gradient(momentum: Tensor) -> tuple[Tensor, Tensor]:
    """The invariant mass, and its derivative by (px, py, pz, E)."""
    lowered = tensor([*-momentum[:3], momentum[3]])
    mass = sqrt(maximum(lowered @ momentum, 0.0))
    return mass, lowered * (1 / mass)
