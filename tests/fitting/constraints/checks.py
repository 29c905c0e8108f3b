"""Constraints as plain functions of the fit's parameters, and checks on samples."""

from functools import cache

import awkward as ak
import numpy as np
from support.helices import wrapped
from support.statistics import flat, half_width, kolmogorov_distance, median

import hepvertex as hv

MU3E = hv.Detector.mu3e()
MUON_MASS = 105.6583755
ON_TARGET = hv.OnTarget(MU3E.target)
MUON = hv.MassConstraint(MUON_MASS)
AT_REST = hv.MomentumConstraint((0, 0, 0))
EVERY_PULL = ("x", "y", "z", "phi", "lam", "k")


def fit(tracks, *constraints, kind=hv.BilloirFitter, **options):
    return kind(MU3E, constraints=constraints, **options).fit(tracks)


@cache
def mu3e_decays(errors="C"):
    """20,000 decays, and their model: a scenario, or a kind of Mu3e track."""
    if errors in ("short", "long"):
        return hv.simulate(MU3E, 20_000, momentum_resolution=errors, rng=1), None
    model = hv.MeasurementModel.scenario(errors)
    return hv.simulate(MU3E, 20_000, model=model, rng=1), model


def as_truth(points):
    return ak.zip(dict(zip("xyz", np.transpose(points), strict=True)))


def far_share(result, truth):
    """Of the valid fits, those with a pull beyond 5 in x, y or z."""
    pulls = result.pulls(truth)[result.is_valid]
    return np.mean(np.max([np.abs(flat(pulls[axis])) for axis in "xyz"], axis=0) > 5)


def four_momenta(parameters, columns):
    """A row of (px, py, pz, E) for each track."""
    phi, lam, k = parameters[3:].reshape(-1, 3).T
    p = np.abs(np.where(columns["charge"] == 0, 1, columns["charge"]) / k)
    pt, energy = p * np.cos(lam), np.hypot(p, columns["mass"])
    return np.column_stack(
        [pt * np.cos(phi), pt * np.sin(phi), p * np.sin(lam), energy]
    )


def mass_of(parameters, columns, tracks=None):
    chosen = slice(None) if tracks is None else list(tracks)
    total = four_momenta(parameters, columns)[chosen].sum(axis=0)
    return np.sqrt(total[3] ** 2 - total[:3] @ total[:3])


def as_condition(constraint, columns, side):
    """The (function, covariance) for `dense_fit`; ``side`` is the sign of z."""
    match constraint:
        case hv.VertexPrior():
            return lambda p: p[:3] - constraint.position, constraint.covariance
        case hv.OnTarget(target=cone):
            slant = np.hypot(cone.radius, cone.half_length)
            return (
                lambda p: (
                    (np.hypot(*p[:2]) - cone.radius) * cone.half_length / slant
                    + side * p[2] * cone.radius / slant
                ),
                cone.wall_thickness[int(side > 0)] ** 2 / 12,
            )
        case hv.MassConstraint(mass=mass, tracks=tracks):
            return lambda p: mass_of(p, columns, tracks) - mass, 0.0
        case hv.MomentumConstraint(momentum=total, covariance=spread):
            return (
                lambda p: four_momenta(p, columns)[:, :3].sum(axis=0) - total,
                np.array(spread or np.zeros((3, 3))),
            )
    pair = list(constraint.tracks)
    p = 1 / np.abs(columns["k"][pair])
    levers = [np.sum(1 / (p * np.cos(columns["lam"][pair]))), np.sum(1 / p)]
    return (
        lambda p: wrapped(np.subtract(*p[3:].reshape(-1, 3)[pair, :2])),
        np.diag(levers) ** 2 * constraint.pt_spread**2,
    )


def columns_of(tracks):
    return {name: ak.to_numpy(tracks[name]) for name in tracks.fields}


def resolution(result, truth):
    """The half-widths of x, y and z over the valid fits, added in quadrature."""
    misses = result.residuals(truth)[result.is_valid]
    return float(np.linalg.norm([half_width(misses[axis]) for axis in "xyz"]))


def pulls_of(estimate, truth):
    """Those of the valid fits."""
    pulls = flat((estimate.value - truth) / estimate.error)
    return pulls[np.isfinite(pulls)]


def assert_unit(pulls, name="pull"):
    """From 10,000 entries up, 0.05 is four standard errors or more."""
    assert len(flat(pulls)) >= 10_000
    width, centre = half_width(pulls), median(pulls)
    print(f"{name} {width:.3f} {centre:+.3f}", end=", ")
    assert abs(width - 1) < 0.05, name
    assert abs(centre) < 0.05, name


def assert_flat(probabilities):
    distance = kolmogorov_distance(probabilities)
    print(f"Kolmogorov distance {distance:.4f}")
    assert distance < 1.95 / np.sqrt(len(flat(probabilities)))


def assert_honest(result, truth, names="xyz"):
    """Nearly all are valid, with unit pulls and a flat chi2 probability."""
    assert ak.mean(result.is_valid) >= 0.995
    pulls = result.pulls(truth)[result.is_valid]
    for name in names:
        assert_unit(pulls[name], name)
    assert_flat(result.prob[result.is_valid])
