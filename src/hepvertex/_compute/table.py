"""The table of measured tracks: all the work that is done once for each track."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from hepvertex._compute import status
from hepvertex._compute.jit import inline, kernel
from hepvertex._compute.momenta import momentum_of
from hepvertex._compute.simd import (
    WIDTH,
    Record,
    Tensor,
    Uniform,
    array,
    choose,
    flag,
    is_finite,
    lanewise,
    maximum,
    number,
    row_numbers,
    sincos,
    sincos_of_dip,
    sqrt,
    tensor,
    where,
)

STRICTLY_LOWER = np.tril_indices(5, -1)

_LARGEST_ANGLE = 1e6  # `sincos` is accurate below this
_STEEPEST = math.pi / 2 - 1e-7  # a float32 pi/2 lies beyond this, however it is rounded
_GRAZING = 1e-3  # the least cosine of incidence: no sensor is endless


class Measured(Record):
    """What the fit needs to know of a track."""

    point = array(3)
    parameters = array(3)  # phi, lam, k
    heading = array(2)  # cos phi, sin phi
    dip = array(2)  # cos lam, sin lam
    axis = array(2)  # cos gamma, sin gamma
    charge = number()
    mass = number()
    on_ladder = flag()
    variances = array(5)  # of u, z, phi, lam, k
    covariances = array(10)  # the strict lower triangle; set only if a term has one


class Entry(Measured):
    """A measured track, and what the error terms need to know of its sensor."""

    status = number()
    ladder = row_numbers()
    momentum = number()
    inverse_beta = number()
    crossed_sensor = flag()
    obliquity = number()  # the path through the sensor over its thickness
    pitch = array(2)
    thickness = number()  # in radiation lengths
    electron_density = number()  # Z/A times the radiation length, in mol/cm^2


_ENTRY_SIZE = Entry.dtype.itemsize // 8  # in numbers


@inline
def place_of(row: int) -> int:
    """Where a track's first number lies in the table, for `Record.copy_from`."""
    return row // WIDTH * _ENTRY_SIZE + row % WIDTH


class Columns(NamedTuple):
    """One array for each track field. The last two are empty if not given."""

    x: Any
    y: Any
    z: Any
    phi: Any
    lam: Any
    k: Any
    charge: Any
    mass: Any
    gamma: Any
    composite: Any


class Sensors(NamedTuple):
    """Each track's nearest ladder. The arrays are empty without a detector."""

    ladder: Any
    distance: Any
    properties: Any  # a row a ladder: cos and sin of gamma, 2 pitches, X0, density
    max_hit_distance: float


def covariance_matrix(track: Measured) -> Tensor:
    matrix = np.diag(track.variances)
    matrix[STRICTLY_LOWER] = matrix.T[STRICTLY_LOWER] = track.covariances
    return matrix


def reject(entry: Entry, usable: Tensor, code: int) -> None:
    """Record a track's first fault."""
    entry.status = where(~usable & entry.status.equals(status.OK), code, entry.status)


def _optional(column: Any, first: Uniform, default: float) -> Tensor:
    return choose(column.length, lambda: column.load(first), lambda: default)


@lanewise
def _read_track(entry: Entry, columns: Columns, first: Uniform) -> None:
    x, y, z, phi, lam, k, charge, mass = (column.load(first) for column in columns[:8])
    entry.point = x, y, z
    entry.parameters = phi, lam, k
    entry.heading = sincos(phi)[::-1]
    entry.dip = sincos_of_dip(lam)[::-1]
    entry.charge = charge
    entry.mass = mass
    momentum = momentum_of(k, charge)
    entry.momentum = momentum
    entry.inverse_beta = sqrt(1 + (mass / momentum) ** 2)
    entry.variances = 0.0

    usable = (
        is_finite([x, y, z, k, charge, mass, momentum])
        & (abs(phi) < _LARGEST_ANGLE)
        & (abs(lam) < _STEEPEST)
        & (where(charge < 0, -k, k) > 0)
        & (mass >= 0)
    )
    entry.status = where(usable, status.OK, status.BAD_INPUT)


@lanewise
def _read_surface(
    entry: Entry, columns: Columns, sensors: Sensors, first: Uniform
) -> None:
    cos_phi, sin_phi = entry.heading
    # With no detector, the plane is the one that the track meets head-on in xy.
    distance, cos_ladder, sin_ladder, pitch_u, pitch_z, thickness, density = choose(
        sensors.properties.length,
        lambda: tensor(
            [sensors.distance.load(first), *sensors.properties.gather(entry.ladder, 6)]
        ),
        lambda: tensor([-1.0, -sin_phi, cos_phi, *[math.nan] * 4]),
    )
    near = distance <= sensors.max_hit_distance
    gamma = _optional(columns.gamma, first, math.nan)
    given = gamma.equals(gamma)
    axis = where(given, tensor(sincos(gamma)[::-1]), tensor([cos_ladder, sin_ladder]))
    reject(entry, ~given | (abs(gamma) < _LARGEST_ANGLE), status.BAD_INPUT)
    reject(entry, given | near, status.NO_LADDER)

    crossed_sensor = _optional(columns.composite, first, 0.0).equals(0)
    incidence = entry.dip[0] * abs(sin_phi * axis[0] - cos_phi * axis[1])
    entry.axis = axis
    entry.crossed_sensor = crossed_sensor
    entry.on_ladder = crossed_sensor & near & (distance >= 0)
    entry.obliquity = 1 / maximum(incidence, _GRAZING)
    entry.pitch = pitch_u, pitch_z
    entry.thickness = thickness
    entry.electron_density = density


@kernel
def fill_table(table: Any, columns: Columns, sensors: Sensors) -> None:
    """Enter the tracks, with no errors yet. Track ``i`` is lane ``i % WIDTH``."""
    last = len(sensors.ladder) - 1
    for index, entry in enumerate(table):
        first = index * WIDTH
        if last >= 0:
            for lane in range(WIDTH):
                entry.ladder[lane] = sensors.ladder[min(first + lane, last)]
        _read_track(entry, columns, first)
        _read_surface(entry, columns, sensors, first)
