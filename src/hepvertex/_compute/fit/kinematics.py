"""Equations on the tracks' momenta at the vertex: mass, momentum and collinearity.

At a fixed vertex the tracks are independent, each with its covariance `spread`. The
equations are made orthonormal in that metric, one after another (a Cholesky
decomposition). Each then adds to the vertex's sums like one more measurement, so a
vertex that only the equations determine, as for a photon, needs no special case.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from hepvertex._compute import status
from hepvertex._compute.fit import daughters, step
from hepvertex._compute.fit.coupling import Link
from hepvertex._compute.fit.state import Settings, Track, Vertex, times_covariance
from hepvertex._compute.jit import inline
from hepvertex._compute.momenta import mass_and_gradient, momentum_of
from hepvertex._compute.simd import (
    Lanes,
    Record,
    array,
    lanewise,
    number,
    outer,
    sqrt,
    tensor,
    where,
    wrap,
)

MASS, MOMENTUM, AZIMUTH, DIP = range(4)

# An exact equation keeps this share of its measured variance. Where the vertex alone
# can satisfy it (scenario A), that keeps the vertex covariance positive definite.
_SOFTNESS = 1e-8
_UNMET = 0.01  # in sigma
_ROUNDING = 1e-6  # relative; for an equation that no error can help to meet


class Definition(NamedTuple):
    """``quantity(sum of sign * track) = value``, to within a variance."""

    kind: float
    value: float
    least_tracks: float  # one more than the highest index that it names
    variance: float = 0.0
    kick: float = 0.0  # the spread of the tracks' momenta across their common direction
    x: float = 0.0  # MOMENTUM is this combination of px, py, pz and E
    y: float = 0.0
    z: float = 0.0
    energy: float = 0.0  # if not zero, the combination stands for the mass


class Equation(Record):
    momentum = array(4)  # the signed sums over its tracks
    angles = array(2)
    threshold = number()
    k_variance = number()  # zero if the fit cannot change their energy

    by_momentum = array(4)
    by_angles = array(2)
    violation = number()  # at the linearisation point
    measured_variance = number()
    lever = number()  # the angle that a unit kick opens
    leeway = number()  # the variance that the definition allows
    failed = number()

    # After a step of the vertex, the tracks would leave residual + by_position @ step.
    residual = number()
    by_position = array(3)
    variance = number()
    scale = number()  # that gave it unit variance
    overlap = number()  # with the equation that is being made orthonormal


class Daughter(Record):
    drift = array(3)  # the step of t that the track takes if the vertex stays
    measured = array(3)  # roughly the variances of t before the fit; only a scale
    force = array(3)  # of the equations, on t
    levers = array(2)  # 1 / pT and 1 / p


class Kinematics(NamedTuple):
    definitions: Any  # a row of `Definition` for each equation; empty if there is none
    signs: Any  # equations by tracks; zero for a track that is not involved
    equations: Any
    daughters: Any


@lanewise
def _prepare(track: Track, daughter: Daughter, settings: Settings) -> None:
    shift = -times_covariance(track.force, track, settings)
    daughters.set_parameters(track, shift)
    response = daughters.set_errors(track, settings)
    drift = -(response @ track.miss) - daughters.carry(track) @ shift
    drift[0] -= track.turn_rate * track.overshoot
    daughter.drift = drift
    daughter.measured = daughters.transport(track) ** 2 @ track.variances
    lever = 1 / momentum_of(track.parameters[2], track.charge)
    daughter.levers = lever / track.dip[0], lever


@lanewise
def _clear(equation: Equation) -> None:
    equation.momentum = equation.angles = equation.threshold = equation.lever = 0.0
    equation.by_position = equation.variance = equation.measured_variance = 0.0
    equation.k_variance = 0.0


@lanewise
def _sum(equation: Equation, track: Track, sign: Lanes) -> None:
    sign = where(track.present, sign, 0.0)
    equation.momentum += sign * track.momentum
    equation.angles += sign * track.fitted[:2]
    equation.threshold += sign * track.mass
    equation.k_variance += sign * track.variances[4]


@lanewise
def _evaluate(vertex: Vertex, equation: Equation, definition: Any) -> None:
    is_mass, is_momentum, is_azimuth, is_dip = (
        definition.kind.equals(kind) for kind in (MASS, MOMENTUM, AZIMUTH, DIP)
    )
    mass, mass_gradient = mass_and_gradient(equation.momentum)
    axis = tensor([definition.x, definition.y, definition.z, definition.energy])
    equation.by_momentum = where(is_mass, mass_gradient, axis)
    equation.by_angles = where(is_azimuth, 1.0, 0.0), where(is_dip, 1.0, 0.0)
    angle = wrap(equation.by_angles @ equation.angles)
    quantity = where(is_mass, mass, where(is_momentum, axis @ equation.momentum, angle))
    equation.residual = equation.violation = quantity - definition.value

    too_light = equation.threshold >= definition.value
    # A mass equal to a fixed energy is three equations in disguise: no momentum at all.
    too_heavy = equation.k_variance.equals(0) & (
        equation.momentum[3] < (1 + _ROUNDING) * definition.value
    )
    impossible = (
        (vertex.count < definition.least_tracks)
        | ((is_mass | (definition.energy > 0)) & too_light)
        | (is_mass & too_heavy)
    )
    equation.failed = where(impossible, 1.0, 0.0)
    vertex.active &= ~impossible


@lanewise
def _differentiate(
    equation: Equation, track: Track, daughter: Daughter, link: Link, sign: Lanes
) -> None:
    gradient = equation.by_momentum @ track.momentum_jacobian
    gradient[:2] += equation.by_angles
    gradient = where(track.present, sign * gradient, 0.0)
    link.gradient = gradient
    link.coupling = track.spread @ gradient
    equation.residual += gradient @ daughter.drift
    equation.by_position += gradient @ track.gain
    equation.variance += gradient @ link.coupling
    equation.measured_variance += gradient**2 @ daughter.measured
    equation.lever += abs(sign) * (equation.by_angles @ daughter.levers)


@lanewise
def _clear_overlap(earlier: Equation) -> None:
    earlier.overlap = 0.0


@lanewise
def _add_overlap(earlier: Equation, earlier_link: Link, link: Link) -> None:
    earlier.overlap += link.gradient @ earlier_link.coupling


@lanewise
def _subtract(equation: Equation, earlier: Equation) -> None:
    equation.residual -= earlier.overlap * earlier.residual
    equation.by_position -= earlier.overlap * earlier.by_position
    equation.variance -= earlier.overlap**2


@lanewise
def _subtract_link(link: Link, earlier: Equation, earlier_link: Link) -> None:
    link.gradient -= earlier.overlap * earlier_link.gradient
    link.coupling -= earlier.overlap * earlier_link.coupling


@lanewise
def _normalise(vertex: Vertex, equation: Equation, definition: Definition) -> None:
    equation.leeway = definition.variance + (definition.kick * equation.lever) ** 2
    softness = equation.leeway + _SOFTNESS * equation.measured_variance
    # An equation on exact parameters alone tells nothing: it just holds, or does not.
    idle = softness.equals(0)
    equation.scale = where(idle, 0.0, 1 / sqrt(equation.variance + softness))
    equation.residual *= equation.scale
    equation.by_position *= equation.scale
    vertex.information += outer(equation.by_position)
    vertex.gradient -= equation.residual * equation.by_position
    vertex.chi2_here += equation.residual**2
    vertex.ndf += where(idle, 0.0, 1.0)


@lanewise
def _normalise_link(link: Link, equation: Equation) -> None:
    link.gradient *= equation.scale
    link.coupling *= equation.scale


@inline
def _definition(kinematics: Kinematics, index: int) -> Definition:
    row = kinematics.definitions[index]
    return Definition(
        row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8]
    )


@inline
def _orthogonalise(index: int, count: int, equations: Any, links: Any) -> None:
    for j in range(index):
        _clear_overlap(equations[j])
        for i in range(count):
            _add_overlap(equations[j], links[j, i], links[index, i])
    for j in range(index):
        _subtract(equations[index], equations[j])
        for i in range(count):
            _subtract_link(links[index, i], equations[j], links[j, i])


@inline
def add(
    vertex: Any, tracks: Any, kinematics: Kinematics, links: Any, settings: Settings
) -> None:
    for i, track in enumerate(tracks):
        _prepare(track, kinematics.daughters[i], settings)
    for j, equation in enumerate(kinematics.equations):
        definition, signs = _definition(kinematics, j), kinematics.signs[j]
        _clear(equation)
        for i, track in enumerate(tracks):
            _sum(equation, track, signs[i])
        _evaluate(vertex, equation, definition)
        for i, track in enumerate(tracks):
            daughter = kinematics.daughters[i]
            _differentiate(equation, track, daughter, links[j, i], signs[i])
        _orthogonalise(j, len(tracks), kinematics.equations, links)
        _normalise(vertex, equation, definition)
        for i in range(len(tracks)):
            _normalise_link(links[j, i], equation)


@lanewise
def _clear_force(daughter: Daughter) -> None:
    daughter.force = 0.0


@lanewise
def _add_force(
    vertex: Vertex, daughter: Daughter, equation: Equation, link: Link
) -> None:
    multiplier = equation.residual + equation.by_position @ vertex.step
    daughter.force += multiplier * link.gradient


@lanewise
def _plan(vertex: Vertex, track: Track, daughter: Daughter, settings: Settings) -> None:
    nudge = daughter.force @ daughters.transport(track)
    step.plan_track_step(vertex, track, nudge, settings)


@inline
def plan_track_steps(
    vertex: Any, tracks: Any, kinematics: Kinematics, links: Any, settings: Settings
) -> None:
    for i, track in enumerate(tracks):
        daughter = kinematics.daughters[i]
        _clear_force(daughter)
        for j, equation in enumerate(kinematics.equations):
            _add_force(vertex, daughter, equation, links[j, i])
        _plan(vertex, track, daughter, settings)


@lanewise
def _check(
    vertex: Vertex, equation: Equation, definition: Any, settings: Settings
) -> None:
    allowed = (_UNMET + settings.tolerance) ** 2 * equation.measured_variance
    allowed += (_ROUNDING * definition.value) ** 2
    unmet = equation.leeway.equals(0) & ~(equation.violation**2 <= allowed)
    failed = (equation.failed > 0) | (unmet & vertex.status.equals(status.OK))
    vertex.status = where(failed, status.CONSTRAINT_FAILED, vertex.status)


@inline
def check(vertex: Any, kinematics: Kinematics, settings: Settings) -> None:
    for j, equation in enumerate(kinematics.equations):
        _check(vertex, equation, _definition(kinematics, j), settings)


@lanewise
def _redirect(track: Track, equation: Equation, link: Link) -> None:
    track.gain -= tensor([entry * equation.by_position for entry in link.coupling])


@inline
def adjust_gains(tracks: Any, kinematics: Kinematics, links: Any) -> None:
    """When the vertex moves, the tracks must move so that the equations still hold."""
    for j, equation in enumerate(kinematics.equations):
        for i, track in enumerate(tracks):
            _redirect(track, equation, links[j, i])
