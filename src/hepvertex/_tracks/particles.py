"""Masses, from the PDG table. It is slow to load, so electrons do without it."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from hepvertex._compute.constants import ELECTRON_MASS
from hepvertex._compute.helix import Values

DEFAULT_PARTICLE = "e-"


def mass_of(particle: Any) -> float:
    """The mass in MeV of a ``particle.Particle``, a PDG ID or a name like "pi+"."""
    if isinstance(particle, str):
        return ELECTRON_MASS if particle in ("e-", "e+") else _look_up(particle)
    if isinstance(particle, int | np.integer) and not isinstance(particle, bool):
        pdgid = int(particle)
        return ELECTRON_MASS if abs(pdgid) == 11 else _look_up(pdgid)

    from particle import Particle

    if not isinstance(particle, Particle):
        raise TypeError(
            f"particle must be a Particle, a PDG ID or a name, not {particle!r}; "
            "give a mass in MeV as mass="
        )
    return ELECTRON_MASS if abs(particle.pdgid) == 11 else _listed_mass(particle)


def masses_of(particles: Values) -> Values:
    """The masses for a flat array of PDG IDs or names."""
    kinds, kind = np.unique(particles, return_inverse=True)
    return np.array([mass_of(particle) for particle in kinds.tolist()])[kind]


def is_default(particle: Any) -> bool:
    """Whether ``particle`` was left alone, so that ``mass`` may take its place."""
    return particle is None or (
        isinstance(particle, str) and particle == DEFAULT_PARTICLE
    )


@functools.cache
def _look_up(key: str | int) -> float:
    from particle import InvalidParticle, Particle, ParticleNotFound

    try:
        if isinstance(key, str):
            return _listed_mass(Particle.from_name(key))
        return _listed_mass(Particle.from_pdgid(key))
    except (InvalidParticle, ParticleNotFound):
        raise ValueError(
            f"the PDG table has no particle {key!r}; use a PDG ID, a name such as "
            "'mu-', 'pi+', 'K(S)0' or 'p', or give mass="
        ) from None


def _listed_mass(particle: Any) -> float:
    if particle.mass is None:
        raise ValueError(f"the PDG table has no mass for {particle.name}; give mass=")
    return float(particle.mass)
